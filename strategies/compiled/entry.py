"""The C function through which Python, or a virtual call, enters a kernel."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target

from mulambda.strategies.compiled.definition import KernelDefinition
from mulambda.strategies.compiled.linking import compile_for_linking
from mulambda.strategies.compiled.numba_types import signature


def library_with_entry(
    kernel: KernelDefinition, kind: type, on_error: Callable[[Any, Any, Any], None] | None = None
) -> Any:
    """A finished code library whose C function `kernel.symbol` calls a method.

    If the method raises, the function sets the first word of its struct for the caller to see.
    """
    context, compiled = cpu_target.target_context, compile_for_linking(kernel)
    declared, found = signature(kernel), compiled.signature
    if found.return_type == types.none != declared.return_type:
        raise TypeError(f"{kernel.function.__qualname__} returns nothing: {kernel.declaration}")
    library = kind(context.codegen(), kernel.symbol)
    module = library.create_ir_module(kernel.symbol)
    result, *arguments = map(context.get_value_type, (declared.return_type, *declared.args))
    function = ir.Function(module, ir.FunctionType(result, arguments), kernel.symbol)
    builder = ir.IRBuilder(function.append_basic_block())
    status, value = context.call_internal_no_propagate(
        builder, compiled.fndesc, found, function.args
    )
    with builder.if_then(status.is_error, likely=False):
        if on_error:
            on_error(context, builder, status)
        builder.store(ir.IntType(64)(1), function.args[0])
        builder.ret(result(None))
    builder.ret(context.cast(builder, value, found.return_type, declared.return_type))
    library.add_ir_module(module)
    library.add_linking_library(compiled.library)
    library.finalize()
    return library
