"""What the ledger adds to each call of an optimiser in plain Python."""

from typing import Any

import numpy as np

import mulambda
from benchmarks.harness import microseconds, rounded
from mulambda.experiments.outputs.tables.markdown import markdown_table
from mulambda.extend import register_optimizer

_CALLS, _START = 20_000, np.ones(10)


def _objective(x: Any) -> float:
    return 1.0


def _loop(f: Any, task: Any) -> None:
    for _ in range(_CALLS):
        f(_START)


class _Generations:
    def __init__(self, task: Any, size: int = 10) -> None:
        self._points = np.ones((size, len(_START)))

    def ask(self) -> Any:
        return self._points

    def tell(self, points: Any, values: Any) -> None:
        pass


def ledger_cost() -> str:
    register_optimizer("loop")(_loop)
    register_optimizer("generations")(_Generations)

    def through_us(name: str, **options: int) -> Any:
        given: Any = {"strategy": name, "options": options, "budget": _CALLS}
        return lambda seed: mulambda.minimize(_objective, _START, seed=seed, **given).nfev

    def directly(seed: int) -> int:
        _loop(_objective, None)
        return _CALLS

    contenders = {"directly": directly, "a function that owns its loop": through_us("loop")}
    for size in (50, 10, 1):
        contenders[f"a class, with {size} in each `ask`"] = through_us("generations", size=size)
    times = microseconds(contenders)
    bare = times.pop("directly")
    rows = [[name, rounded(time - bare)] for name, time in times.items()]
    return markdown_table(["", "µs added to each call"], rows, "lr")
