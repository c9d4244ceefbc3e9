"""Running a plan's cells into a folder, and resuming or extending them."""
