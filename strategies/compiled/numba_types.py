"""The numba types of structs, fields and kernels' signatures."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import (
    lower_cast,
    models,
    register_model,
)

from mulambda.strategies.compiled.definition import KernelDefinition
from mulambda.strategies.compiled.fields import StructField, StructLayout, layout_of


class StructType(types.Type):
    """A pointer to a struct."""

    def __init__(self, struct: type[StructLayout]) -> None:
        self.struct = struct
        super().__init__(struct.__name__)

    @property
    def key(self) -> type[StructLayout]:
        return self.struct

    def can_convert_to(self, context: Any, other: Any) -> Any:
        upcast = isinstance(other, StructType) and issubclass(self.struct, other.struct)
        return Conversion.safe if upcast else None


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, ir.IntType(64).as_pointer())


@lower_cast(StructType, StructType)
def _upcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return value


def numba_type(annotation: Any) -> Any:
    """The numba type that an annotation stands for."""
    if annotation is type(None):
        return types.void
    if isinstance(annotation, type) and issubclass(annotation, StructLayout):
        return StructType(annotation)
    layout = layout_of(annotation)
    if layout is None:
        raise TypeError(f"compiled code cannot take a {annotation}")
    return _layout_type(layout)


def signature(kernel: KernelDefinition) -> Any:
    """A kernel's numba signature."""
    arguments, result = kernel.annotations
    return numba_type(result)(*map(numba_type, arguments))


def _layout_type(layout: Any) -> Any:
    number = getattr(types, layout.dtype)
    if layout.members:
        return types.IntEnumMember(layout.members, number)
    return types.Array(number, layout.ndim, "C") if layout.ndim else number


def field_type(field: Any) -> Any:
    return numba_type(field.kind) if isinstance(field, StructField) else _layout_type(field.layout)
