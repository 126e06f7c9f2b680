"""Files of imputations, as other programs write them."""
