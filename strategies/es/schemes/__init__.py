"""The adaptation schemes, one in each file."""
