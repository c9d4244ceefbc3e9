"""A run on a noisy benchmark, judged by the values without noise, as COCO judges one."""

import math
from collections.abc import Callable
from dataclasses import replace

from mulambda.platform.objectives.objective import Objective
from mulambda.platform.parallel.in_process import run_serially
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.stop import StopReason, StopSettings
from mulambda.strategies.search.ledger import Ledger

_SOLVED = -1.0  # below any measured gap, so that no lucky draw ends the search


class NoisyObjective(Objective):
    """An objective that knows the true gap behind each measured one. Neither is negative."""

    def measure(self, x: Vector) -> tuple[float, float]:
        """A point's measured value, and its true one."""
        raise NotImplementedError

    def call(self, x: Vector, number: int) -> Evaluation:
        return Evaluation(self.measure(x)[0])


class _Judge(Objective):
    """Gives a search the measured values, and counts the true ones in a ledger of its own."""

    def __init__(self, objective: NoisyObjective, ledger: Ledger) -> None:
        self._objective = objective
        self._ledger = ledger

    def call(self, x: Vector, number: int) -> Evaluation:
        ledger = self._ledger
        measured, true = self._objective.measure(x)
        if ledger.reason != StopReason.TARGET:
            ledger.count(true, true if true == true else math.inf, math.nan)
            if ledger.has_improved:
                ledger.best_x[:] = x
        return Evaluation(_SOLVED if ledger.reason == StopReason.TARGET else measured)


def run_by_true_values(spec: RunSpec, on_step: Callable[[], None] | None = None) -> RunResult:
    """Do a serial run, whose hit, trace and best point are those of the true values."""
    assert isinstance(spec.objective, NoisyObjective)
    task = spec.task
    ledger = Ledger(replace(task, stop=StopSettings(target=task.stop.target)))
    blind = replace(task, stop=task.stop.model_copy(update={"target": _SOLVED}))
    judge = _Judge(spec.objective, ledger)
    result = run_serially(replace(spec, task=blind, objective=judge), on_step)
    if ledger.best_f < math.inf:
        result.trace = ledger.trace_until_now(math.nan)
        result.best_f = ledger.best_f
        result.best_x = ledger.best_x.tolist()
        result.standard_error = math.nan
        result.warning = ""
    if ledger.reason == StopReason.TARGET and not result.failed:
        result.stop_reason = StopReason.TARGET
        result.evaluations = result.calls = ledger.evaluations
    return result
