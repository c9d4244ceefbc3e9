"""This machine: child processes, temporary folders and the processor."""
