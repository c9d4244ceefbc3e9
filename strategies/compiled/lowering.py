"""Teach numba about structs, kernels and foreign calls."""

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    type_callable,
    typeof_impl,
)

from mulambda.strategies.compiled.definition import KernelDefinition
from mulambda.strategies.compiled.fields import ArrayField, StructField
from mulambda.strategies.compiled.intrinsics import as_matrix, call_c, call_fortran
from mulambda.strategies.compiled.linking import compile_for_linking
from mulambda.strategies.compiled.numba_types import (
    StructType,
    field_type,
    signature,
)

_WORD, _FORTRAN_INTEGER = ir.IntType(64), ir.IntType(32)


@typeof_impl.register(KernelDefinition)
def _type_of_kernel(kernel: KernelDefinition, context: Any) -> Any:
    return _function_type(kernel)


@functools.cache
def _function_type(kernel: KernelDefinition) -> Any:
    class Call(templates.ConcreteTemplate):
        key = staticmethod(kernel.function)
        cases = (compile_for_linking(kernel).signature,)

    @lower_builtin(kernel.function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        return _call_directly(context, builder, kernel, arguments)

    cpu_target.target_context.refresh()
    return types.Function(Call)


def _call_directly(context: Any, builder: Any, kernel: KernelDefinition, arguments: Any) -> Any:
    compiled = compile_for_linking(kernel)
    context.add_linking_libs([compiled.library])
    return context.call_internal(builder, compiled.fndesc, compiled.signature, arguments)


def _field_pointer(builder: Any, struct: Any, offset: int, kind: Any = _WORD) -> Any:
    return builder.bitcast(builder.gep(struct, [_WORD(offset)], inbounds=True), kind.as_pointer())


@templates.infer_getattr
class _StructAttributes(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        if name in kind.struct._fields:
            return field_type(kind.struct._fields[name])
        method = getattr(kind.struct, name, None)
        if not isinstance(method, KernelDefinition):
            return None
        _register_method(name)
        if name in kind.struct._virtual_offsets:
            called = signature(method)
        else:
            called = compile_for_linking(method).signature

        class Method(templates.ConcreteTemplate):
            key = (StructType, name)
            cases = (called.return_type(*called.args[1:]).replace(recvr=kind),)

        return types.BoundFunction(Method, kind)


@functools.cache
def _register_method(name: str) -> None:
    @lower_builtin((StructType, name), StructType, types.VarArg(types.Any))
    def call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        struct = called.args[0].struct
        method = getattr(struct, name)
        if name not in struct._virtual_offsets:
            return _call_directly(context, builder, method, arguments)
        result = context.get_value_type(called.return_type)
        function = ir.FunctionType(result, [argument.type for argument in arguments])
        pointer = _field_pointer(
            builder, arguments[0], struct._virtual_offsets[name], function.as_pointer()
        )
        value = builder.call(builder.load(pointer), arguments)
        with builder.if_then(cgutils.is_not_null(builder, builder.load(arguments[0])), False):
            builder.store(_WORD(0), arguments[0])  # it raised: see `library_with_entry`
            context.call_conv.return_exc(builder)
        return value

    cpu_target.target_context.refresh()


@lower_getattr_generic(StructType)
def _lower_field_read(context: Any, builder: Any, kind: StructType, struct: Any, name: str) -> Any:
    field = kind.struct._fields[name]
    held = field_type(field)
    if not isinstance(field, ArrayField):
        pointer = _field_pointer(builder, struct, field.offset, context.get_data_type(held))
        value = context.unpack_value(builder, held, pointer)
        if isinstance(field, StructField) and context.enable_boundscheck:
            with builder.if_then(cgutils.is_null(builder, value), likely=False):
                message = f"{kind.struct.__name__}.{name} is not set: call super().__init__()"
                context.call_conv.return_user_exc(builder, AttributeError, (message,))
        return value
    shape = [
        builder.load(_field_pointer(builder, struct, field.offset + 1 + i))
        for i in range(held.ndim)
    ]
    pointer = context.get_data_type(held.dtype).as_pointer()
    data = builder.load(_field_pointer(builder, struct, field.offset, pointer))
    return _array_view(context, builder, held, data, shape)


def _array_view(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """An array over memory that it does not own."""
    array = context.make_array(kind)(context, builder)
    strides = [builder.mul(length, _WORD(8)) for length in shape[1:]] + [_WORD(8)]
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=_WORD(8), meminfo=None
    )
    return array._getvalue()


@lower_setattr_generic(StructType)
def _lower_field_write(context: Any, builder: Any, called: Any, arguments: Any, name: str) -> None:
    (kind, given), (struct, value) = called.args, arguments
    field = kind.struct._fields[name]
    if isinstance(field, ArrayField | StructField):
        raise TypeError(f"compiled code can change the contents of {name}, but not replace it")
    held = field_type(field)
    pointer = _field_pointer(builder, struct, field.offset, context.get_data_type(held))
    context.pack_value(builder, held, context.cast(builder, value, given, held), pointer)


@type_callable(call_c)
def _type_of_c_call(context: Any) -> Any:
    return lambda address, arguments, result_like: types.unliteral(result_like)


@lower_builtin(call_c, types.Integer, types.BaseTuple, types.Number)
def _lower_c_call(context: Any, builder: Any, called: Any, values: Any) -> Any:
    arguments = cgutils.unpack_tuple(builder, values[1])
    function = ir.FunctionType(values[2].type, [_WORD] * len(arguments))
    return builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)


@type_callable(call_fortran)
def _type_of_fortran_call(context: Any) -> Any:
    return lambda address, arguments: types.int64


@lower_builtin(call_fortran, types.Integer, types.BaseTuple)
def _lower_fortran_call(context: Any, builder: Any, called: Any, values: Any) -> Any:
    pointers = []
    for kind, value in zip(called.args[1], cgutils.unpack_tuple(builder, values[1]), strict=True):
        if isinstance(kind, types.Array):
            pointers.append(context.make_array(kind)(context, builder, value).data)
        else:
            narrow = builder.trunc(value, _FORTRAN_INTEGER) if value.type == _WORD else value
            pointers.append(cgutils.alloca_once_value(builder, narrow))
    function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
    builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)
    return builder.sext(builder.load(pointers[-1]), _WORD)


@type_callable(as_matrix)
def _type_of_matrix(context: Any) -> Any:
    return lambda vector, columns: types.Array(types.float64, 2, "C")


@lower_builtin(as_matrix, types.Array, types.Integer)
def _lower_as_matrix(context: Any, builder: Any, called: Any, values: Any) -> Any:
    flat = context.make_array(called.args[0])(context, builder, values[0])
    shape = [builder.sdiv(flat.nitems, values[1]), values[1]]
    return _array_view(context, builder, called.return_type, flat.data, shape)
