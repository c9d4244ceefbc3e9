"""The command line's entry point, which turns errors into messages and exit codes."""

import atexit
import gc
import io
import logging
import os
import shlex
import signal
import sys
from collections.abc import Sequence

from mulambda._cli.exit_codes import DONE, INTERRUPTED, RUN_FAILED, WRONG_INPUT
from mulambda._cli.grammar import parser
from mulambda.strategies.common.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    argv = sys.argv[1:] if argv is None else list(argv)
    arguments, rest = (grammar := parser()).parse_known_args(argv)
    if flags := [word for word in rest if word.startswith("-")]:
        grammar.error(f"unknown option {flags[0]}; settings are written as key=value")
    if arguments.command is None:
        grammar.print_help()
        return DONE
    arguments.words += rest  # those after a flag
    arguments.typed = shlex.join(["mulambda", *argv])
    _prepare_process()
    own_argv, sys.argv = sys.argv, sys.argv[:1]  # a user's file may parse them
    try:
        from mulambda._cli import commands

        return int(getattr(commands, f"{arguments.command}_command")(arguments))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return WRONG_INPUT
    except KeyboardInterrupt as interrupt:
        print("\nInterrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # such as into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except OSError as error:  # such as a full disk
        print(f"Error: {error}.", *getattr(error, "__notes__", ()), file=sys.stderr)
        return RUN_FAILED
    finally:
        sys.argv = own_argv
        atexit.register(gc.freeze)  # or Python would search all objects for garbage as it ends


class _StderrLogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)  # looked up now: a progress bar replaces it


def _prepare_process() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    log = logging.getLogger("mulambda")
    log.handlers, log.propagate = [_StderrLogHandler()], False
    for ending in (signal.SIGINT, signal.SIGTERM):  # a scheduler's SIGTERM is as good as Ctrl-C
        signal.signal(ending, signal.default_int_handler)
