"""The command line's exit codes."""

DONE, RUN_FAILED, WRONG_INPUT, INTERRUPTED = 0, 1, 2, 130
