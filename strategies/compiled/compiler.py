"""From a kernel's Python to LLVM's intermediate form, with numba."""

from typing import Any

import numba
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from mulambda.strategies.compiled import lowering  # noqa: F401 (registers itself with numba)
from mulambda.strategies.compiled.definition import KernelDefinition
from mulambda.strategies.compiled.linking import UnoptimisedLibrary, compile_for_linking
from mulambda.strategies.compiled.numba_types import signature


@global_compiler_lock
def llvm_module_text(kernel: KernelDefinition, entry: str) -> str:
    """The LLVM source of a module in which the C function `entry` calls a built-in kernel."""
    context, compiled = cpu_target.target_context, compile_for_linking(kernel)
    declared = signature(kernel)
    library = UnoptimisedLibrary(context.codegen(), entry)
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


def compile_plugin_kernel(kernel: KernelDefinition) -> Any:
    """Compile a user's kernel to a C function with all of numba's runtime. It is not cached."""
    return numba.cfunc(signature(kernel), error_model="numpy")(kernel.function)
