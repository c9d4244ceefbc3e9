"""Our kernels as machine code: built once, kept on disk, and loaded without importing numba."""

import contextlib
import functools
import hashlib
import logging
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mulambda.strategies.common.interrupts import deferring_ctrl_c
from mulambda.strategies.compiled.definition import KernelDefinition

with deferring_ctrl_c():  # an import that is cut short cannot be repeated
    from llvmlite import binding as llvm

    from mulambda.strategies.compiled.target import target_machine, target_version

_LOG = logging.getLogger("mulambda")
_CHECKSUM_BYTES = 32


def load_machine_code(kernel: KernelDefinition) -> int | None:
    """The address of a C function that calls a built-in kernel; None if it cannot be built."""
    folder = cache_folder() / f"{target_version()}-{kernel.source_version}"
    path = folder / f"{kernel.symbol}.o"
    code = _read_cached_code(path)
    if code is None:
        with _build_lock(path):
            code = _read_cached_code(path) or _build_and_cache(kernel, path)
    if code is None:
        return None
    with deferring_ctrl_c():
        engine = _execution_engine()
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return int(engine.get_function_address(kernel.symbol))


def _build_and_cache(kernel: KernelDefinition, path: Path) -> bytes | None:
    from mulambda.strategies.compiled.builder import build_machine_code

    _warn_once("Compiling for this machine; later runs reuse the result.")
    if (code := build_machine_code(kernel)) is None:
        return None
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(path)
    except OSError:
        _warn_once(f"Cannot write to {path.parents[1]}: set MULAMBDA_CACHE to keep compiled code.")
    return code


def _read_cached_code(path: Path) -> bytes | None:
    """The machine code in a cache file; None if that is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum = stored[:_CHECKSUM_BYTES]
    code = stored[_CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == checksum else None


@contextlib.contextmanager
def _build_lock(path: Path) -> Iterator[None]:
    """Lock a cache file, so that a node's workers compile each kernel once between them."""
    with deferring_ctrl_c():
        from mulambda.strategies.common.locks import holding_lock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(holding_lock(path.with_suffix(".lock")))
        yield


@functools.cache
def _execution_engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


@functools.cache
def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("MULAMBDA_CACHE") or Path(home, "mulambda")).absolute()


@functools.cache
def _warn_once(message: str) -> None:
    _LOG.warning(message)
