"""The child process that compiles the package's own kernels.

What it builds is cached for every later run, so it must not depend on the numba settings of one
caller. And a Ctrl-C ends it, where it would leave a compiler in this process half changed.
"""

import atexit
import contextlib
import functools
import gc
import importlib
import os
import pickle
import select
import signal
import subprocess
import sys
from pathlib import Path

from mulambda.strategies.compiled.definition import KernelDefinition

_IDLE_SECONDS = 30  # after which the child ends, and gives its memory back
_START = f"""import os, sys
if not os.fork():
    sys.path[:] = sys.argv[1:]
    import {__name__} as builder
    builder.serve()
"""
_CHILDREN: dict[int, "subprocess.Popen[bytes]"] = {}  # by the parent's id, for a fork has its own


def build_machine_code(kernel: KernelDefinition) -> bytes | None:
    """A built-in kernel as an object file.

    None if no child can start, or if the source on disk is no longer what this process imported.
    """
    request = (kernel.function.__module__, kernel.function.__qualname__, kernel.source_version)
    for _ in range(2):  # an idle child may just have ended
        try:
            child = _CHILDREN.get(os.getpid()) or _start_child()
            assert child.stdin and child.stdout
            pickle.dump(request, child.stdin)
            child.stdin.flush()
            answer: bytes | str | None = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _end_child()
            continue
        except BaseException:
            if busy := _CHILDREN.get(os.getpid()):
                with contextlib.suppress(OSError):
                    os.killpg(busy.pid, signal.SIGKILL)
            _end_child()
            raise
        if isinstance(answer, str):
            raise TypeError(f"Cannot compile {kernel.symbol}: {answer}")
        return answer
    return None


def _start_child() -> "subprocess.Popen[bytes]":
    ignored = ("NUMBA_", "MULAMBDA_INTERPRET")
    environment = {name: text for name, text in os.environ.items() if not name.startswith(ignored)}
    _CHILDREN[os.getpid()] = child = subprocess.Popen(
        [sys.executable or "", "-c", _START, *map(os.path.abspath, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=Path(__file__).parent,  # numba reads settings from the current folder too
        env=environment,
        start_new_session=True,
    )
    child.wait()  # it goes on as an orphan, so that a program that waits for its children need not
    return child


@atexit.register
def _end_child() -> None:
    if child := _CHILDREN.pop(os.getpid(), None):
        with contextlib.suppress(OSError), child:  # it ends when its input closes
            pass


def serve() -> None:
    """Answer each request on standard input with machine code, None or the compiler's message."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    gc.disable()  # it would spend a second on the compiler's objects
    while select.select([sys.stdin], [], [], _IDLE_SECONDS)[0]:
        kernel = _find_kernel(*pickle.load(sys.stdin.buffer))
        from mulambda.strategies.compiled.compiler import compile_to_object_file

        answer: bytes | str | None
        try:
            answer = compile_to_object_file(kernel) if kernel else None
        except Exception as error:
            answer = str(error)
        pickle.dump(answer, answers)
        answers.flush()


def _find_kernel(module: str, name: str, source_version: str) -> KernelDefinition | None:
    found: object = None
    with contextlib.suppress(Exception):
        found = functools.reduce(getattr, name.split("."), importlib.import_module(module))
    if isinstance(found, KernelDefinition) and found.source_version == source_version:
        return found
    return None
