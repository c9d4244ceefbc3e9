"""From a kernel's Python to LLVM's intermediate form, with numba."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from mulambda.strategies.compiled import lowering
from mulambda.strategies.compiled.kernels import Kernel


class _Unoptimised(JITCodeLibrary):
    """Only gathers code. numba would optimise and assemble each helper, then each caller."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@global_compiler_lock
def linkable(kernel: Kernel) -> Any:
    """numba's result, for other kernels to call and LLVM to inline."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    flags.fastmath = {"reassoc", "contract"} if kernel.fast else False
    flags.nrt = not kernel.is_ours  # ours never allocate, so they need no reference counts
    arguments = tuple(map(lowering.numba_type, kernel.annotations[0]))
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _Unoptimised(contexts[1].codegen(), kernel.function.__qualname__)
    return compiler.compile_extra(*contexts, kernel.function, arguments, None, flags, {}, library)


@global_compiler_lock
def assembly(kernel: Kernel, entry: str) -> str:
    """A whole module, in which the C function `entry` calls one of our kernels."""
    context, compiled = cpu_target.target_context, kernel.linkable
    declared = lowering.signature(kernel)
    library = _Unoptimised(context.codegen(), entry)
    module = library.create_ir_module(entry)
    result, *arguments = map(context.get_value_type, (declared.return_type, *declared.args))
    function = ir.Function(module, ir.FunctionType(result, arguments), entry)
    builder = ir.IRBuilder(function.append_basic_block())
    found = compiled.signature
    _, value = context.call_internal_no_propagate(builder, compiled.fndesc, found, function.args)
    builder.ret(context.cast(builder, value, found.return_type, declared.return_type))
    library.add_ir_module(module)
    library.add_linking_library(compiled.library)
    library.finalize()
    return str(library.get_llvm_str())


def users_function(kernel: Kernel) -> Any:
    """A C function with all of numba's runtime, compiled anew in each process."""
    return numba.cfunc(lowering.signature(kernel), error_model="numpy")(kernel.function)
