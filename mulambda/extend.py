"""For writing an adaptation scheme, a strategy or a benchmark of your own.

Register it in a file, and name that file with `plugins=FILE.py`.
"""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from mulambda.experiments.problems.built_in import BuiltInProblem
from mulambda.experiments.problems.catalogue import BENCHMARKS, Benchmark
from mulambda.experiments.problems.registry import PROBLEMS
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.common.settings import Settings
from mulambda.strategies.compiled import Indices, Matrix, Vector, kernel
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.function import Function
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.es.schemes.registry import SCHEMES
from mulambda.strategies.es.schemes.scheme import Scheme
from mulambda.strategies.search.registry import STRATEGIES

__all__ = [
    "About",
    "Benchmark",
    "Function",
    "Impossible",
    "Indices",
    "Matrix",
    "Scheme",
    "Settings",
    "Start",
    "Strategy",
    "StrategySettings",
    "Vector",
    "kernel",
    "register_benchmark",
    "register_scheme",
    "register_strategy",
]

_Scheme = TypeVar("_Scheme", bound=type[Scheme])
_Strategy = TypeVar("_Strategy", bound=type[Strategy])
_BUILT_IN = {id(registry): set(registry) for registry in (SCHEMES, STRATEGIES, PROBLEMS)}


def register_scheme(name: str) -> Callable[[_Scheme], _Scheme]:
    """A class decorator that offers a scheme as `strategy.adaptation=NAME`."""
    return lambda scheme: _register(SCHEMES, name, scheme)


def register_strategy(name: str) -> Callable[[_Strategy], _Strategy]:
    """A class decorator that offers a strategy as `strategy=NAME`."""
    return lambda strategy: _register(STRATEGIES, name, strategy)


def register_benchmark(name: str, benchmark: Benchmark) -> None:
    """Offer a compiled function as `problem=NAME`."""
    _register(PROBLEMS, name, BuiltInProblem)
    BENCHMARKS[name] = benchmark


_Entry = TypeVar("_Entry")


def _register(registry: dict[str, Any], name: str, entry: _Entry) -> _Entry:
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(f"Cannot register '{name}': use lower-case letters, digits and _.")
    if name in _BUILT_IN[id(registry)]:
        raise InputError(f"Cannot register '{name}': a built-in one has that name.")
    registry[name] = entry
    return entry
