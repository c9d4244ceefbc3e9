"""State with named fields that Python and compiled code both read and write."""

import ctypes
import difflib
import functools
import inspect
import logging
from typing import Any, Self, cast

import numpy as np

from mulambda.strategies.compiled.fields import (
    ArrayField,
    Field,
    NumberField,
    StructField,
    StructLayout,
    layout_of,
)
from mulambda.strategies.compiled.interpreter import INTERPRETING
from mulambda.strategies.compiled.kernels import Kernel, kernel_of

_LOG = logging.getLogger("mulambda")
_MEMORY = ("_memory", "_numbers", "_address", "_as_parameter_")


class Struct(StructLayout):
    """The base of objects whose annotated fields both Python and kernels read and write.

    Fields annotated `int`, `float`, `bool`, `Vector`, `Matrix`, `Indices`, with an `IntEnum` or
    with another struct are visible to kernels; any other attribute is Python's alone. A subclass
    appends its fields, so code compiled for a base class serves them all. Python owns every array,
    which spares kernels all reference counting and lets a struct be pickled. Two fields may hold
    the same array, but not views of one: a pickle would separate them.
    """

    _memory: bytearray
    _numbers: Any
    _address: int
    _as_parameter_: ctypes.c_void_p

    def __init_subclass__(cls) -> None:
        cls._fields, cls._virtual_offsets = dict(cls._fields), dict(cls._virtual_offsets)
        for name, annotation in inspect.get_annotations(cls, eval_str=True).items():
            cls._add_field(name, annotation)
        for name, member in list(vars(cls).items()):
            method = kernel_of(member)
            if method and INTERPRETING:
                method.owner = cls
            cls._check_override(name, method)
            if method and method.virtual and name not in cls._virtual_offsets:
                cls._virtual_offsets[name] = cls._size
                cls._size += 1

    @classmethod
    @functools.cache
    def overrides(cls, base: type, name: str) -> bool:
        """Whether this class has its own version of a base's method."""
        return getattr(cls, name) is not getattr(base, name)

    @classmethod
    def _check_override(cls, name: str, method: Kernel | None) -> None:
        base = kernel_of(getattr(super(cls, cls), name, None))
        if base is None:
            if method and not method.is_built_in:
                left = [virtual for virtual in cls._virtual_offsets if virtual not in vars(cls)]
                for meant in difflib.get_close_matches(name, left, 1, cutoff=0.87):
                    _LOG.warning("%s.%s overrides nothing: is it %s?", cls.__name__, name, meant)
            return
        if name not in cls._virtual_offsets:
            _LOG.warning("%s.%s is ignored: the base keeps its own.", cls.__name__, name)
        elif method is None:
            raise TypeError(f"{cls.__name__}.{name} must be decorated with @kernel")
        elif not method.is_built_in:  # mypy holds ours
            method.check_overrides(base)

    @classmethod
    def _add_field(cls, name: str, annotation: Any) -> None:
        field: Field
        layout = layout_of(annotation)
        if layout is not None and layout.ndim:
            field = ArrayField(name, cls._size, layout)
        elif layout is not None:
            field = NumberField(name, cls._size, layout)
        elif isinstance(annotation, type) and issubclass(annotation, Struct):
            field = StructField(name, cls._size, annotation)
        else:
            return
        if name in cls._fields or name in vars(cls):
            raise TypeError(f"the field {cls.__name__}.{name} is declared twice or has a default")
        cls._size += 1 + (layout.ndim if layout else 0)
        cls._fields[name] = field
        setattr(cls, name, field)

    def __new__(cls, *_args: Any, **_kwargs: Any) -> Self:
        self = super().__new__(cls)
        blank, numbers = _memory_template(cast(type, cls))
        self._memory = memory = bytearray(blank)
        self._numbers = view = numbers.from_buffer(memory)
        self._address = ctypes.addressof(view)
        self._as_parameter_ = ctypes.c_void_p(self._address)  # what ctypes passes
        return self

    def __getstate__(self) -> dict[str, Any]:
        numbers = [name for name, field in self._fields.items() if isinstance(field, NumberField)]
        owned = {name: value for name, value in vars(self).items() if name not in _MEMORY}
        return owned | {name: getattr(self, name) for name in numbers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)


@functools.cache
def _memory_template(kind: Any) -> tuple[bytes, Any]:
    """A new instance's memory, with its virtual methods, and a ctypes view of its numbers."""
    words = np.zeros(kind._size, np.uint64)
    for name, offset in kind._virtual_offsets.items():
        words[offset] = 0 if INTERPRETING else getattr(kind, name).address
    members, end = list[tuple[str, Any]](), 0
    for name, field in kind._fields.items():
        if isinstance(field, NumberField):
            members += [("", ctypes.c_char * (8 * field.offset - end)), (name, field.c_type)]
            end = 8 * field.offset + ctypes.sizeof(field.c_type)
    return words.tobytes(), type("Numbers", (ctypes.Structure,), {"_fields_": members})
