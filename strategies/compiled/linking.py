"""Compiling a kernel into a form that other kernels can call."""

import functools
from typing import Any

from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from mulambda.strategies.compiled.definition import KernelDefinition
from mulambda.strategies.compiled.numba_types import numba_type


class UnoptimisedLibrary(JITCodeLibrary):
    """A numba code library that skips optimisation, which LLVM later does once for all."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@global_compiler_lock
@functools.cache
def compile_for_linking(kernel: KernelDefinition) -> Any:
    """Compile a kernel with numba, for other kernels to call and LLVM to inline."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    flags.fastmath = {"reassoc", "contract"} if kernel.fast else False
    flags.nrt = not kernel.is_built_in  # ours never allocate, so they need no reference counts
    arguments = tuple(map(numba_type, kernel.annotations[0]))
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = UnoptimisedLibrary(contexts[1].codegen(), kernel.function.__qualname__)
    return compiler.compile_extra(*contexts, kernel.function, arguments, None, flags, {}, library)
