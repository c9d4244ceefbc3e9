"""For writing an optimiser, a compiled strategy, an adaptation scheme or benchmarks of your own.

Register it in a file, and name that file with `plugins=FILE.py`.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from mulambda.experiments.problems.built_in import BuiltInProblem
from mulambda.experiments.problems.catalogue import BENCHMARKS, SUITES, Benchmark
from mulambda.experiments.problems.plain_benchmark import InstancedBenchmark, PlainBenchmark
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
from mulambda.strategies.python.registration import strategy_from
from mulambda.strategies.python.task import OptimizerTask
from mulambda.strategies.search.registry import STRATEGIES

__all__ = [
    "About",
    "Benchmark",
    "Function",
    "Impossible",
    "Indices",
    "Matrix",
    "OptimizerTask",
    "Scheme",
    "Settings",
    "Start",
    "Strategy",
    "StrategySettings",
    "Vector",
    "kernel",
    "register_benchmark",
    "register_optimizer",
    "register_scheme",
    "register_strategy",
    "register_suite",
]

_Scheme = TypeVar("_Scheme", bound=type[Scheme])
_Strategy = TypeVar("_Strategy", bound=type[Strategy])
_Optimizer = TypeVar("_Optimizer", bound=Callable[..., Any])
# A plugin may take any name that was free in the first release, since an old one may have done so.
_ADDED_SINCE = re.compile(
    r"auto|guided|lmmaes|lshade|moes|scipy|pycma|pymoo|optuna|design|by_hand|g\d+|"
    r"(bbob_[a-z]+|cec2022|pbo)_f\d+|(zdt|dtlz)\d|bnh|tnk|osy|kursawe|welded_beam|truss2d|carside"
)
_RESERVED = {
    id(registry): {name for name in registry if not _ADDED_SINCE.fullmatch(name)}
    for registry in (SCHEMES, STRATEGIES, PROBLEMS)
}


def register_optimizer(name: str) -> Callable[[_Optimizer], _Optimizer]:
    """A decorator that offers an optimiser in plain Python as `strategy=NAME`.

    It is a class with `__init__(task, ...)`, `ask()` and `tell(points, values)`, or a function
    `(f, task, ...)` that owns its loop. The further arguments become the keys `strategy.*`.
    """

    _check_name(STRATEGIES, name)

    def register(definition: _Optimizer) -> _Optimizer:
        _register(STRATEGIES, name, strategy_from(name, definition))
        return definition

    return register


def register_scheme(name: str) -> Callable[[_Scheme], _Scheme]:
    """A class decorator that offers a scheme as `strategy.adaptation=NAME`."""
    return lambda scheme: _register(SCHEMES, name, scheme)


def register_strategy(name: str) -> Callable[[_Strategy], _Strategy]:
    """A class decorator that offers a strategy as `strategy=NAME`."""
    return lambda strategy: _register(STRATEGIES, name, strategy)


def register_benchmark(name: str, benchmark: Benchmark) -> None:
    """Offer a compiled `function` or a plain `objective` as `problem=NAME`."""
    plain = InstancedBenchmark if benchmark.instance else PlainBenchmark
    _register(PROBLEMS, name, BuiltInProblem if benchmark.function else plain)
    BENCHMARKS[name] = benchmark


def register_suite(name: str, problems: Iterable[str | Mapping[str, Any]]) -> None:
    """Offer some problems as `suite=NAME`. Each is a name, or a mapping as in `suite.problems`."""
    if not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9_-]*", name)):
        raise InputError(f"Cannot register '{name}': use lower-case letters, digits, _ and -.")
    entries = [] if isinstance(problems, str) else list(problems)
    if not entries or not all(isinstance(entry, str | Mapping) for entry in entries):
        raise InputError(
            f"The suite {name} needs a list of problems by name, such as ['f2', 'f6']."
        )
    SUITES[name] = [entry if isinstance(entry, str) else dict(entry) for entry in entries]


_Entry = TypeVar("_Entry")


def _register(registry: dict[str, Any], name: str, entry: _Entry) -> _Entry:
    _check_name(registry, name)
    registry[name] = entry
    return entry


def _check_name(registry: dict[str, Any], name: str) -> None:
    if not isinstance(name, str):
        raise InputError('Give the decorator a name, as in @register_optimizer("mine").')
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(f"Cannot register '{name}': use lower-case letters, digits and _.")
    if name in _RESERVED[id(registry)]:
        raise InputError(f"Cannot register '{name}': a built-in one has that name.")
