"""Compiling a kernel into a form that other kernels can call."""

import contextlib
from collections.abc import Iterator
from typing import Any

from numba.core import compiler, config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from mulambda.strategies.compiled.definition import KernelDefinition
from mulambda.strategies.compiled.numba_types import numba_type
from mulambda.strategies.compiled.tracebacks import LineNotingCompiler

COMPILED: dict[KernelDefinition, Any] = {}


class UnoptimisedLibrary(JITCodeLibrary):
    """A numba code library that skips optimisation, which LLVM later does once for all."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@contextlib.contextmanager
def compiling(*, checked: bool) -> Iterator[None]:
    """Hold numba's lock, and set aside the user's settings that would stop or uncheck kernels.

    All kernels that one process compiles are checked, or none: only the builder's are not.
    """
    with global_compiler_lock:
        config.reload_config()
        before = config.DISABLE_JIT, config.BOUNDSCHECK
        config.DISABLE_JIT, config.BOUNDSCHECK = 0, None if checked else 0
        try:
            yield
        finally:
            config.DISABLE_JIT, config.BOUNDSCHECK = before


def compile_for_linking(kernel: KernelDefinition) -> Any:
    """Compile a kernel with numba, once, for other kernels to call and LLVM to inline."""
    if kernel not in COMPILED:
        COMPILED[kernel] = _compile(kernel)
    return COMPILED[kernel]


def _compile(kernel: KernelDefinition) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    flags.fastmath = {"reassoc", "contract"} if kernel.fast else False
    flags.boundscheck = checked = config.BOUNDSCHECK != 0
    flags.nrt = checked  # ours never allocate, so they need no reference counts
    arguments = tuple(map(numba_type, kernel.annotations[0]))
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = UnoptimisedLibrary(contexts[1].codegen(), kernel.function.__qualname__)
    pipeline = LineNotingCompiler if checked else compiler.Compiler
    return compiler.compile_extra(
        *contexts, kernel.function, arguments, None, flags, {}, library, pipeline
    )
