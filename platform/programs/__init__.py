"""An external program as an objective: its input files, its call, and reading its output."""
