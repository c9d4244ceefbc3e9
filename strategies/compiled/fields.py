"""The field types of a `Struct`, and how Python reads and writes each."""

import ctypes
import enum
import operator
import struct
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mulambda.strategies.compiled.interpreter import INTERPRETING


@dataclass(frozen=True)
class Layout:
    """How a field is stored: as a number, or as a C-ordered array's address and shape."""

    dtype: str
    ndim: int = 0
    members: type[enum.IntEnum] | None = None  # the enum that the number stands for


Vector: TypeAlias = Annotated[NDArray[np.float64], Layout("float64", 1)]
Matrix: TypeAlias = Annotated[NDArray[np.float64], Layout("float64", 2)]
Indices: TypeAlias = Annotated[NDArray[np.int64], Layout("int64", 1)]
Word: TypeAlias = Annotated[np.uint64, Layout("uint64")]

_NUMBERS = {int: Layout("int64"), float: Layout("float64"), bool: Layout("boolean")}
_C_TYPES: dict[str, Any] = {
    "int64": ctypes.c_int64,
    "uint64": ctypes.c_uint64,
    "float64": ctypes.c_double,
    "boolean": ctypes.c_bool,
}
_NO_BYTES: Any = ctypes.c_char * 0
_view, _address = _NO_BYTES.from_buffer, ctypes.addressof


def layout_of(annotation: Any) -> Layout | None:
    """The layout that an annotation stands for, if compiled code can hold it."""
    for mark in getattr(annotation, "__metadata__", ()):
        if isinstance(mark, Layout):
            return mark
    if not isinstance(annotation, type):
        return None
    if issubclass(annotation, enum.IntEnum):
        return Layout("int64", members=annotation)
    return _NUMBERS.get(annotation)


def type_name(annotation: Any) -> str:
    """An annotation as a kernel's source writes it."""
    names = {Vector: "Vector", Matrix: "Matrix", Indices: "Indices", type(None): "None"}
    return names.get(annotation) or str(getattr(annotation, "__name__", annotation))


class NumberField(property):
    """A struct's numeric field, which lives in the struct's memory alone."""

    def __init__(self, name: str, offset: int, layout: Layout) -> None:
        self.offset, self.layout = offset, layout
        self.c_type = _C_TYPES[layout.dtype]
        number = float if layout.dtype == "float64" else int

        def write(instance: Any, value: Any) -> None:
            if (held := number(value)) != value and number is int:
                raise TypeError(f"{name} is declared as a whole number, and cannot hold {value}")
            setattr(instance._numbers, name, held)

        read = operator.attrgetter(f"_numbers.{name}")
        if layout.members:
            members = {member.value: member for member in layout.members}
            super().__init__(lambda instance: members[read(instance)], write)
        elif INTERPRETING and layout.dtype in ("float64", "uint64"):  # they overflow in silence
            scalar = np.dtype(layout.dtype).type
            super().__init__(lambda instance: scalar(read(instance)), write)
        else:
            super().__init__(read, write)


class ArrayField:
    """A struct's array field. Python owns the array, and reads it as a plain attribute."""

    def __init__(self, name: str, offset: int, layout: Layout) -> None:
        self.name, self.offset, self.layout = name, offset, layout
        self._dtype, self._start = np.dtype(layout.dtype), 8 * offset
        self._write = struct.Struct(f"{1 + layout.ndim}Q").pack_into

    def __set__(self, instance: Any, value: Any) -> None:
        array, held = np.asarray(value, self._dtype, "C"), instance.__dict__
        try:
            self._write(held["_memory"], self._start, _address(_view(array)), *array.shape)
        except TypeError:  # it is read-only
            return self.__set__(instance, array.copy())
        except struct.error:
            message = f"{self.name} needs {self.layout.ndim} axes, not {array.ndim}"
            raise TypeError(message) from None
        held[self.name] = array


class StructField:
    """A field that holds another struct, which compiled code reaches by its address."""

    def __init__(self, name: str, offset: int, kind: type) -> None:
        self.name, self.offset, self.kind = name, offset, kind

    def __set__(self, instance: Any, value: Any) -> None:
        if not isinstance(value, self.kind):
            raise TypeError(f"{self.name} must be a {self.kind.__name__}, not {value!r}")
        instance.__dict__[self.name] = value
        struct.pack_into("Q", instance._memory, 8 * self.offset, value.__dict__["_address"])


Field: TypeAlias = NumberField | ArrayField | StructField


class StructLayout:
    """The base of `Struct` that tells the compiler where each field and virtual method lies."""

    _fields: ClassVar[dict[str, Field]] = {}
    _virtual_offsets: ClassVar[dict[str, int]] = {}
    _size: ClassVar[int] = 1  # in words; the first is set while an exception leaves a method
