"""A campaign folder read back, with its statistics."""
