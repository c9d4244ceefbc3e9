"""Our kernels as machine code: built once, kept on disk, and loaded without importing numba."""

import contextlib
import functools
import gc
import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from mulambda.strategies.compiled.definition import KernelDefinition

_LOG = logging.getLogger("mulambda")
_LOCK = threading.RLock()
_CHECKSUM_BYTES = 32


def address_of(kernel: KernelDefinition) -> int:
    """The address of a C function that calls the kernel."""
    function = kernel.function
    entry = f"{function.__module__}.{function.__qualname__}".replace(".", "_")
    path = _cache_folder() / f"{entry}.{_digest(Path(function.__code__.co_filename))}.o"
    with _LOCK:
        code = _read(path)
        if code is None:
            with _sole_builder(path), _without_collection():
                code = _read(path) or _build(kernel, entry, path)
        engine = _engine()
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return int(engine.get_function_address(entry))


def _build(kernel: KernelDefinition, entry: str, path: Path) -> bytes:
    _say_once("Compiling for this machine; later runs reuse the result.")
    from mulambda.strategies.compiled.compiler import assembly

    module, machine = llvm.parse_assembly(assembly(kernel, entry)), _machine()
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != entry:
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = True
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    if needed := [f.name for f in module.functions if f.name.startswith(("numba", "NRT"))]:
        raise TypeError(f"{entry} calls {needed[0]}, which exists only once numba is imported")
    code = bytes(machine.emit_object(module))
    try:
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(hashlib.sha256(code).digest() + code)
        Path(draft.name).replace(path)
    except OSError:
        _say_once(f"Cannot write to {path.parents[1]}: set MULAMBDA_CACHE to keep compiled code.")
    return code


def _read(path: Path) -> bytes | None:
    """None if it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == checksum else None


@contextlib.contextmanager
def _sole_builder(path: Path) -> Iterator[None]:
    """So that a node's workers build each kernel once between them."""
    from filelock import FileLock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        yield


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Compiling makes so many objects that looking for cycles among them takes a second."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _processor() -> tuple[str, str]:
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), _processor()
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


@functools.cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())


@functools.cache
def _digest(*paths: Path) -> str:
    contents = [repr((llvmlite.__version__, _processor())).encode(), *map(Path.read_bytes, paths)]
    return hashlib.sha256(b"".join(contents)).hexdigest()[:16]


@functools.cache
def _cache_folder() -> Path:
    """Named after the processor and all of strategies/, since any callee may have changed."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = Path(os.environ.get("MULAMBDA_CACHE") or Path(home, "mulambda"))
    return root / _digest(*sorted(Path(__file__).parents[1].rglob("*.py")))


@functools.cache
def _say_once(message: str) -> None:
    _LOG.warning(message)
