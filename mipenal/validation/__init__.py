"""What repeats a whole analysis on other rows, and how well a model predicts."""
