"""The reference of the Python API, made from its docstrings."""

import functools
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from mulambda.experiments.outputs.tables.markdown import markdown_table
from mulambda.strategies.compiled.kernels import kernel_of

MODULES = ("mulambda", "mulambda.integrations", "mulambda.extend")
# Of the classes in `mulambda.extend`, only these members are public.
EXTENDED = {
    "About": "use cost source",
    "Benchmark": "title function dimension target budget lower upper start start_range sigma0 "
    "objective constraints bounds optimum optimal_value",
    "OptimizerTask": "n x0 sigma0 steps lower upper bounded region integers categories constrained "
    "budget workers rng seed",
    "Function": "value",
    "Scheme": "Settings about recombinable sizes first_state mutate inherit review step_size "
    "n sigma0 rng",
    "Start": "n sigma0 points spread_points range generator",
    "Strategy": "Settings about begin draw update absorb step_size "
    "n sigma0 rng batch generations parents values points scores",
    "StrategySettings": "resolved can_sync can_async",
}
_ARRAYS = {
    "Indices": "vector of int64",
    "Matrix": "matrix of float64",
    "Vector": "vector of float64",
}
_ARGUMENTS = re.compile(r"^(\w+(?:, \w+)*): (.*(?:\n +.*)*)", re.MULTILINE)


def api_reference() -> str:
    return "\n\n".join(block.strip() for name in MODULES for block in _module(name))


def _module(name: str) -> Iterator[str]:
    module = importlib.import_module(name)
    yield f"## {name}"
    for each in sorted(module.__all__, key=lambda each: each[0].isupper()):
        value = getattr(module, each)
        yield f"### {each}"
        if each in _ARRAYS:
            yield f"The annotation of a NumPy {_ARRAYS[each]}, for a kernel's arguments and fields."
            continue
        if inspect.isfunction(value) or name == "mulambda.integrations":
            call = textwrap.fill(_call(f"{name}.{each}", value), 96, subsequent_indent="    ")
            yield f"```text\n{call}\n```"
        yield from _docstring(value)
        if each in EXTENDED:
            yield from _members(value, EXTENDED[each].split())
        elif name == "mulambda" and inspect.isclass(value):
            public = [member for member in vars(value) if not member.startswith("_")]
            yield from _members(value, [] if issubclass(value, Exception) else public)


def _call(name: str, function: Any) -> str:
    """A function's name and parameters, without their types."""
    parameters = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return f"{name}{inspect.Signature(plain)}"


def _docstring(value: Any) -> Iterator[str]:
    """Its paragraphs: prose, examples after >>>, and arguments as `name: meaning`."""
    text = inspect.getdoc(
        value if inspect.isroutine(value) or inspect.isclass(value) else type(value)
    )
    for paragraph in (text or "").split("\n\n"):
        if paragraph.startswith(">>>"):
            yield f"```text\n{paragraph}\n```"
        elif _ARGUMENTS.match(paragraph):
            rows = [
                [", ".join(f"`{name}`" for name in names.split(", ")), _cell(meaning)]
                for names, meaning in _ARGUMENTS.findall(paragraph)
            ]
            yield markdown_table(["argument", "meaning"], rows)
        else:
            yield paragraph.replace("|", r"\|")


def _members(kind: type, names: list[str]) -> Iterator[str]:
    """A table of the methods and properties, and a list of the other attributes."""
    rows, others = [], []
    for name in names:
        member = inspect.getattr_static(kind, name, None)
        compiled = kernel_of(member)
        member = compiled.function if compiled else getattr(member, "__func__", member)
        if inspect.isfunction(member):
            rows.append(
                [
                    f"`{_call(name, getattr(kind, name) if not compiled else member)}`",
                    _cell(member.__doc__ or ""),
                ]
            )
        elif type(member) in (property, functools.cached_property):
            rows.append([f"`{name}`", _cell(member.__doc__ or "")])
        else:
            others.append(f"`{name}`")
    if missing := [name for name, meaning in rows if not meaning]:
        raise LookupError(f"{kind.__name__} lacks a docstring for {', '.join(missing)}")
    if rows:
        yield markdown_table(["member", "meaning"], rows)
    if others:
        yield textwrap.fill(f"Attributes: {', '.join(others)}.", 100)


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")
