"""What each column is for, which rows count, and which of them are one subject or one cluster."""
