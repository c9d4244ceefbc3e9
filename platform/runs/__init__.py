"""A run's result, and advancing a search in this process."""
