"""What a run's evaluations hold besides their values."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from mulambda.platform.objectives.errors import POINT_NOTE
from mulambda.platform.objectives.evaluation import Evaluation, OutputValues
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.objective import mean_outputs
from mulambda.strategies.common.words import first_few
from mulambda.strategies.compiled import Vector


class EvaluationTally:
    """Counts failures, and keeps the outputs of the best points and the point nearest to feasible.

    A search names its best point only at the end: one of the last that led, or under noise the one
    that it measured last.
    """

    def __init__(self) -> None:
        self.failed = self.spared = 0
        self.nearest: tuple[Vector, Evaluation] | None = None  # of the infeasible ones with values
        self._least_violation, self._lead = math.inf, (math.inf, math.inf)
        self._leaders: deque[tuple[Vector, OutputValues]] = deque(maxlen=1024)
        self._latest: deque[tuple[Vector, Evaluation]] = deque(maxlen=128)
        self._met: set[int] = set()  # the constraints that some infeasible point has met

    def add(self, x: Vector, trial: int, evaluation: Evaluation) -> None:
        violation = evaluation.violation
        self.spared += evaluation.spared
        self.failed += violation == math.inf and not evaluation.spared
        if 0 < violation < math.inf and self._lead[0] == math.inf:
            self._met.update(j for j, g in enumerate(evaluation.constraints or ()) if g <= 0)
            if violation < self._least_violation:
                self._least_violation, self.nearest = violation, (x.copy(), evaluation)
        leads = violation == 0 and (evaluation.value, trial) < self._lead
        if leads:
            self._lead = evaluation.value, trial
        if evaluation.outputs is not None and violation < math.inf:
            self._latest.append((x.copy(), evaluation))
            self._leaders.extend([(x.copy(), evaluation.outputs)] if leads else [])

    def merge(self, other: "EvaluationTally") -> None:
        """Add the tally of a part of the run that a worker did."""
        self.failed, self.spared = self.failed + other.failed, self.spared + other.spared
        self._met |= other._met
        if other._least_violation < self._least_violation:
            self._least_violation, self.nearest = other._least_violation, other.nearest
        if other._lead[0] <= self._lead[0]:
            self._lead = other._lead
            self._leaders += other._leaders

    def outputs_at(self, x: Vector, mean: float | None = None) -> OutputValues:
        """The outputs of the best point; under noise, the means of the calls behind its `mean`."""
        if mean is not None and (found := [each for at, each in self._latest if (at == x).all()]):
            latest = np.array([each.value for each in reversed(found)])
            count = 1 + np.abs(latest.cumsum() / np.arange(1, len(latest) + 1) - mean).argmin()
            return mean_outputs([each.outputs or {} for each in found[-count:]])
        return next((outputs for at, outputs in reversed(self._leaders) if (at == x).all()), {})

    def why_infeasible(self, named: NamedOutputs | None, as_user: Callable[[Vector], Any]) -> str:
        """Sentences on a run that has found no feasible point."""
        sentences = [f"{self.spared:,} points were refused before any call."] * bool(self.spared)
        if self.nearest:
            limits = named.limits.items() if named else ()
            owners = [name for name, limit in limits for _ in limit.constraints(0)]
            if never := dict.fromkeys(name for j, name in enumerate(owners) if j not in self._met):
                sentences.append(f"No point met the limit on {' or on '.join(never)}.")
            sentences.append(f"At the nearest point, {violation_text(named, self.nearest[1])}.")
            sentences.append(f"{POINT_NOTE} {as_user(self.nearest[0])}")
        return "\n".join(sentences)


def violation_text(named: NamedOutputs | None, evaluation: Evaluation) -> str:
    """What a point fails to meet, in words."""
    limited = len(named.constraints({})) if named else 0
    others = enumerate((evaluation.constraints or [])[limited:], 1)
    broken = [f"constraint {j} is {g:.6g}, not ≤ 0" for j, g in others if g > 0]
    words = [named.shortfall(evaluation.outputs or {}) if named else "", first_few(broken, 8)]
    return "; ".join(filter(None, words))


def progress_text(
    evaluations: int, best: float, tally: EvaluationTally | None, named: NamedOutputs | None
) -> str:
    """A run's state for a progress bar: its best value, or else what keeps it from having one."""
    if not (evaluations or tally):
        return ""
    if math.isfinite(best):
        text = f"best {best:.6g} after {evaluations:,}"
    elif tally and tally.nearest:
        text = f"none feasible after {evaluations:,}: {violation_text(named, tally.nearest[1])}"
    else:
        text = f"no value after {evaluations:,}"
    counts = {"failed": tally.failed, "refused": tally.spared} if tally else {}
    return "; ".join([text, *(f"{count:,} {word}" for word, count in counts.items() if count)])
