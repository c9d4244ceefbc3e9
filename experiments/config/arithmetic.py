"""Arithmetic in a setting, such as 7*${strategy.mu}. It is parsed, and never run as code."""

import ast
import functools
import math
import operator
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

MAX_CHARACTERS = 500
_INTERPOLATION = re.compile(r"\$\{(?:[^${}]|\$\{[^${}]*\})*\}")
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,  # in floats, which overflow at once where whole numbers would fill memory
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{function.__name__: function for function in (abs, min, max)},
    **{name: getattr(math, name) for name in "ceil exp floor log log2 log10 sqrt".split()},  # noqa: SIM905
    "round": lambda value: round(value),
}


@dataclass(frozen=True)
class Formula:
    """Numbers and interpolations, joined by operators and a few functions."""

    operands: tuple[str, ...]  # each ${...}, as it was written
    _tree: ast.expr

    def value(self, operands: Sequence[float]) -> float:
        """Its value, which is an int if it is whole. Raises ValueError if it has none."""
        try:
            result = _evaluate(self._tree, operands)
        except ZeroDivisionError:
            raise ValueError("it divides by zero") from None
        except (OverflowError, TypeError, ValueError):
            result = math.nan
        if abs(result) < 2**53:
            result = result if result == int(result) else float(f"{result:.15g}")  # 0.1*30 is 3
            return int(result) if result == int(result) else result
        if not math.isfinite(result):
            raise ValueError("it has no finite value")
        return result


@functools.lru_cache(maxsize=1024)
def parse_formula(text: str) -> Formula | None:
    """The formula in a text. None for any other text, a bare number or a bare ${...}."""
    operands = _INTERPOLATION.findall(text)
    numbers = iter(range(len(operands)))
    source = _INTERPOLATION.sub(lambda _: f" _{next(numbers)} ", text).strip()
    if len(text) > MAX_CHARACTERS or not re.fullmatch(r"[\w .,()+*/%-]+", source, re.ASCII):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        return None
    is_bare = isinstance(tree, ast.Constant | ast.Name) and not source.startswith("(")
    names = {f"_{number}" for number in range(len(operands))}
    return Formula(tuple(operands), tree) if not is_bare and _is_allowed(tree, names) else None


def _is_allowed(node: ast.expr, names: set[str]) -> bool:
    match node:
        case ast.Constant(value):
            return type(value) in (int, float)
        case ast.Name(name):
            return name in names
        case ast.UnaryOp(sign, operand):
            return type(sign) in _OPERATORS and _is_allowed(operand, names)
        case ast.BinOp(left, sign, right):
            return type(sign) in _OPERATORS and all(_is_allowed(n, names) for n in (left, right))
        case ast.Call(ast.Name(name), arguments, []):
            return name in _FUNCTIONS and all(_is_allowed(n, names) for n in arguments)
    return False


def _evaluate(node: Any, operands: Sequence[float]) -> float:
    def of(*nodes: ast.expr) -> list[float]:
        return [_evaluate(each, operands) for each in nodes]

    if isinstance(node, ast.Constant):
        return float(node.value)  # type: ignore[arg-type]
    if isinstance(node, ast.Name):
        return operands[int(node.id[1:])]
    if isinstance(node, ast.UnaryOp):
        return _OPERATORS[type(node.op)](*of(node.operand))
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](*of(node.left, node.right))
    return float(_FUNCTIONS[node.func.id](*of(*node.args)))
