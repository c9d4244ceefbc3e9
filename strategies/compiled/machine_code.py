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


def kernel_address(kernel: KernelDefinition) -> int:
    """The address of a C function that calls the kernel."""
    function = kernel.function
    entry = f"{function.__module__}.{function.__qualname__}".replace(".", "_")
    path = _cache_folder() / f"{entry}.{_hash_sources(Path(function.__code__.co_filename))}.o"
    with _LOCK:
        code = _read_cached_code(path)
        if code is None:
            with _build_lock(path), _garbage_collection_paused():
                code = _read_cached_code(path) or _compile_and_cache(kernel, entry, path)
        engine = _execution_engine()
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return int(engine.get_function_address(entry))


def _compile_and_cache(kernel: KernelDefinition, entry: str, path: Path) -> bytes:
    _warn_once("Compiling for this machine; later runs reuse the result.")
    from mulambda.strategies.compiled.compiler import llvm_module_text

    module, machine = llvm.parse_assembly(llvm_module_text(kernel, entry)), _target_machine()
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
        _warn_once(f"Cannot write to {path.parents[1]}: set MULAMBDA_CACHE to keep compiled code.")
    return code


def _read_cached_code(path: Path) -> bytes | None:
    """The machine code in a cache file; None if that is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == checksum else None


@contextlib.contextmanager
def _build_lock(path: Path) -> Iterator[None]:
    """Lock a cache file, so that a node's workers compile each kernel once between them."""
    from filelock import FileLock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        yield


@contextlib.contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Pause the cycle collector, which would spend a second on the compiler's objects."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _cpu_features() -> tuple[str, str]:
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), _cpu_features()
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


@functools.cache
def _execution_engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())


@functools.cache
def _hash_sources(*paths: Path) -> str:
    contents = [
        repr((llvmlite.__version__, _cpu_features())).encode(),
        *map(Path.read_bytes, paths),
    ]
    return hashlib.sha256(b"".join(contents)).hexdigest()[:16]


@functools.cache
def _cache_folder() -> Path:
    """The folder of cached machine code, named after the processor and all of strategies/."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = Path(os.environ.get("MULAMBDA_CACHE") or Path(home, "mulambda"))
    return root / _hash_sources(*sorted(Path(__file__).parents[1].rglob("*.py")))


@functools.cache
def _warn_once(message: str) -> None:
    _LOG.warning(message)
