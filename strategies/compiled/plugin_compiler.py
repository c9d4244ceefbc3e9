"""Compiling a user's kernel in this process, with its indices checked and its exceptions kept."""

import ctypes
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from mulambda.strategies.compiled import failures, lowering  # noqa: F401 (registers with numba)
from mulambda.strategies.compiled.definition import KernelDefinition
from mulambda.strategies.compiled.entry import library_with_entry
from mulambda.strategies.compiled.linking import COMPILED, compiling

_LIBRARIES: list[Any] = []  # structs hold addresses within them for good


def compile_checked(kernel: KernelDefinition) -> int:
    """The address of a C function that calls the kernel with all of numba's runtime."""
    with compiling(checked=True):
        library = library_with_entry(kernel, JITCodeLibrary, _keep_exception)
        _LIBRARIES.append(library)
        address = int(library.get_pointer_to_function(kernel.symbol))
        # An exception's arguments and `print` make Python objects, for which code needs these.
        context, codegen = cpu_target.target_context, library.codegen
        for compiled in COMPILED.values():
            name = context.get_env_name(compiled.fndesc)
            if codegen._engine.get_global_value_address(name):
                codegen.set_env(name, compiled.environment)
        return address


def _keep_exception(context: Any, builder: Any, status: Any) -> None:
    """Emit the code that hands a kernel's exception to `failures.keep_exception`."""
    # With this status, a kernel further in has handed it over already.
    with builder.if_then(builder.not_(status.is_python_exc)):
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        builder.call(
            _define_raise(context, builder.module, status), [status.code, status.excinfoptr]
        )
        parts = [cgutils.alloca_once(builder, python.pyobj, zfill=True) for _ in range(3)]
        python.err_fetch(*parts)
        normalise = ir.FunctionType(ir.VoidType(), [part.type for part in parts])
        address = ctypes.cast(ctypes.pythonapi.PyErr_NormalizeException, ctypes.c_void_p).value
        builder.call(builder.inttoptr(cgutils.intp_t(address), normalise.as_pointer()), parts)
        keep = builder.inttoptr(cgutils.intp_t(id(failures.keep_exception)), python.pyobj)
        python.decref(python.call_function_objargs(keep, [builder.load(parts[1])]))
        for part in parts:
            python.decref(builder.load(part))
        python.gil_release(gil)


def _define_raise(context: Any, module: Any, status: Any) -> Any:
    """A function that sets Python's error. Inlined, numba's code could return with the GIL held."""
    kind = ir.FunctionType(ir.VoidType(), [status.code.type, status.excinfoptr.type])
    function = ir.Function(module, kind, "raise_in_python")
    function.linkage, builder = "internal", ir.IRBuilder(function.append_basic_block())
    status = context.call_conv._get_return_status(builder, *function.args)
    context.call_conv.raise_error(builder, context.get_python_api(builder), status)
    builder.ret_void()
    return function
