"""The result of one run."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import numpy as np

from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.random_streams import warn_if_repeated
from mulambda.platform.runs.fit import RunFit
from mulambda.platform.runs.front import RunFront
from mulambda.platform.runs.status import why_infeasible
from mulambda.strategies.common.objective_errors import (
    ObjectiveError,
    describe_error,
    picklable_error,
)
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.evaluation import Evaluation, OutputValues
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.fit.uncertainty import Uncertainty, Verdict, uncertainty_at
from mulambda.strategies.front.measures import Indicator, knee
from mulambda.strategies.search.front import Front, trace_of
from mulambda.strategies.search.generation_trace import Columns
from mulambda.strategies.search.history import History
from mulambda.strategies.search.observation import Observation

# The hits that a trace holds besides its checkpoints: of the levels, or of all values.
Traced = Literal["", "levels", "all"]
_KEPT_ERRORS = 3
_NO_LEVELS = np.zeros(0)
_NEED_NO_WARNING = (StopReason.RUNNING, StopReason.TARGET, StopReason.ERROR)


class SearchState(Protocol):
    """How far one population, or several together, have got. Values are minimised."""

    @property
    def reason(self) -> StopReason: ...

    @property
    def evaluations(self) -> int: ...

    @property
    def generations(self) -> int: ...

    @property
    def best_f(self) -> float:
        """The best value, which is infinite until a feasible point has had one."""

    @property
    def best(self) -> Observation | None:
        """The point with that value, and its result."""

    @property
    def history(self) -> History: ...

    @property
    def indicator(self) -> Indicator | None:
        """The rule for its front's value, if it has several objectives."""

    @property
    def standard_error(self) -> float:
        """That of `best_f` if it is the mean of several measurements, and else NaN."""

    @property
    def error(self) -> Exception | None:
        """What a plugin's kernel raised, if that ended it."""

    def warning(self) -> str:
        """Why its best point may be no optimum, as a key of `WARNINGS`; else empty."""

    @property
    def trace_length(self) -> int:
        """The number of rows that have been sampled."""

    def trace(self) -> Matrix:
        """Rows of evaluations, best value and step size, ending with the present."""

    def generation_trace(self, sign: float) -> Columns:
        """What `trace=full` has sampled; of several populations, in the one with the best point."""


class UserUnits(Protocol):
    """The way back from a search's minimised values and coordinates to the user's."""

    @property
    def sign(self) -> float: ...

    @property
    def may_be_infeasible(self) -> bool: ...

    @property
    def is_gap(self) -> bool: ...

    @property
    def named_outputs(self) -> NamedOutputs | None: ...

    def user_point(self, x: Vector) -> Any: ...


def user_point_of(observation: Observation, units: UserUnits) -> Any:
    """An observation's point in the user's form: as the user gave it, or else decoded."""
    if observation.point is None:
        return units.user_point(observation.x)
    return observation.point.copy()


def run_front_of(front: Front, units: UserUnits, indicator: Indicator) -> RunFront:
    """A search's front in the user's names and units."""
    assert units.named_outputs
    assert units.named_outputs.several
    signs = units.named_outputs.several.signs
    order = np.argsort(front.values[:, 0] * next(iter(signs.values())), kind="stable")
    members = list(map(front.members.__getitem__, order.tolist()))
    return RunFront(
        signs,
        [user_point_of(each, units) for each in members],
        [each.evaluation.outputs or {} for each in members],
        front.counts[order].astype(int).tolist(),
        indicator,
        front.growth,
        front.is_thinned,
    )


@dataclass(slots=True)
class RunResult:
    """What a run found and spent, in the user's sign and units.

    It counts the objective's calls while the run goes on, and takes the search's figures at the
    end. The same object is saved as a record, and read back for the tables.
    """

    cell: str = ""  # empty outside a campaign
    run: int = 0
    stop_reason: StopReason = StopReason.RUNNING
    evaluations: int = 0  # those that count against the budget
    known: int = 0  # the results that it began with
    generations: int = 0
    best_f: float = math.nan
    standard_error: float = math.nan  # of best_f, if noise was found and it was measured again
    best_x: Any = None  # a list, or a dict by name
    outputs: OutputValues = field(default_factory=dict)  # at best_x, if they have names
    trace: Matrix = field(default_factory=lambda: np.zeros((0, 3)))  # see `SearchState.trace`
    trace_seconds: Vector | None = None  # on workers: when the run learnt each row's result
    traced: Traced = ""
    generation_trace: Columns = field(default_factory=dict)  # with `trace=full`
    penalised_trace: list[list[float]] = field(default_factory=list)  # see `PenalisedTrace`
    calls: int = 0
    exception: Exception | None = None  # the error that ended it
    errors: int = 0  # points that were ranked last for an error
    first_errors: list[str] = field(default_factory=list)
    warning: str = ""  # see `SearchState.warning`
    migrations: int = 0
    seconds: float = 0.0
    simulated_seconds: float | None = None
    workers: int | None = None
    utilisation: float | None = None
    nodes: dict[str, float] = field(default_factory=dict)  # busy seconds, summed over its workers
    cpu: str = ""
    details: dict[str, Any] = field(default_factory=dict)  # what else `minimize` returns
    valueless: int = 0  # evaluations without a result, counted while it runs
    refused: int = 0  # likewise, the points that `feasible` refused
    history: History | None = None  # of its searches while none has a best point
    why_infeasible: str = ""
    # With several objectives. `best_f` is then its value, and `best_x` its knee.
    front: RunFront | None = None
    fit: RunFit | None = None  # the errors of `best_x`, if that is a fit's
    rounding: list[str] = field(default_factory=list)  # if it was cut: what its trace cannot tell

    def count(self, evaluations: Iterable[Evaluation]) -> None:
        """Count the calls and errors of these evaluations."""
        for evaluation in evaluations:
            if evaluation.constraints or evaluation.refused or not evaluation.value < math.inf:
                self.count_outcome(evaluation)
            self.calls += evaluation.calls
            self.exception = self.exception or evaluation.exception
            if evaluation.streams:
                warn_if_repeated(evaluation.streams)
            if evaluation.error is not None:
                self._add_errors(1, [evaluation.error])

    def count_outcome(self, evaluation: Evaluation) -> None:
        self.refused += evaluation.refused
        self.valueless += evaluation.violation == math.inf and not evaluation.refused

    def add_counts(self, part: "RunResult") -> None:
        """Add the calls and errors of a part of the run that a worker did."""
        self.calls += part.calls
        self.valueless += part.valueless
        self.refused += part.refused
        self.exception = self.exception or part.exception
        self._add_errors(part.errors, part.first_errors)

    def add_search(self, search: SearchState, units: UserUnits) -> None:
        """Add a search's evaluations, best point and trace to those of any earlier one."""
        trace = search.trace()
        sign = units.sign
        self.exception = self.exception or search.error
        if self.evaluations:
            trace[:, 0] += self.evaluations
            trace[:, 1] = np.fmin(trace[:, 1], sign * self.best_f)
        elif units.is_gap:
            self.penalised_trace = search.history.penalised.rows(search.evaluations)
        trace[:, 1] *= sign
        self.trace = np.vstack([self.trace, trace]) if self.evaluations else trace
        self.generation_trace = search.generation_trace(sign)
        is_measured = not math.isnan(search.standard_error)  # and so worth more than any draw
        best = search.best
        if best and (front := search.history.front) and search.indicator:
            found = run_front_of(front, units, search.indicator)
            self.take_front(found.after(self.front, self.evaluations), sign)
        elif best and (is_measured or not sign * self.best_f < best.evaluation.value):
            self.take_best(best, units)
            self.standard_error = search.standard_error
            self.warning = search.warning() if search.reason not in _NEED_NO_WARNING else ""
            self._take_fit(best, search, units)
        elif math.isnan(self.best_f) and units.may_be_infeasible:
            has_results = search.evaluations > self.valueless or search.history.nearest
            self.best_f = sign * math.inf if has_results else math.nan
        self.why_infeasible = ""
        if self.best_x is None:
            self.history = self.history or History()
            self.history.merge(search.history)
            self.why_infeasible = why_infeasible(
                self.history, self.refused, units.named_outputs, units.user_point
            )
        self.evaluations += search.evaluations
        self.generations += search.generations
        self.stop_reason = StopReason.ERROR if self.exception else search.reason

    @property
    def is_noisy(self) -> bool:
        """Whether the run found noise: its best value is then a mean, or a lucky draw."""
        return self.standard_error >= 0 or self.warning == "lucky"

    def take_best(self, best: Observation, units: UserUnits) -> None:
        """Make an observation the run's best point, in the user's sign and units."""
        if units.named_outputs and not units.named_outputs.has_value(best.evaluation):
            self.best_f = self.trace[:, 1] = units.sign * math.inf
            return
        self.best_f = units.sign * best.evaluation.value
        self.best_x = user_point_of(best, units)
        self.outputs = best.evaluation.outputs or {}
        self.fit = None

    def _take_fit(self, best: Observation, search: SearchState, units: UserUnits) -> None:
        """Add a fit's errors. Its slopes show better than any steps whether it has converged."""
        fit = units.named_outputs and units.named_outputs.fit
        near = search.history.neighbourhood
        if not (fit and near) or (residuals := best.evaluation.residuals) is None:
            return
        found = uncertainty_at(best.x, residuals, near, has_absolute_sigma=fit.has_absolute_sigma)
        self.fit = RunFit(list(self.named_point()), found, fit.has_absolute_sigma)
        if self.warning == "lucky" or search.reason in _NEED_NO_WARNING:
            return
        if found.verdict == "optimum" and np.isfinite(self.fit.errors[near.is_free]).any():
            self.warning = ""
        elif found.verdict == "unconverged":
            self.warning = "unconverged"

    def parameter_errors(self) -> RunFit:
        """Its fit's errors. An unfinished run has none, nor has a point without residuals."""
        verdict: Verdict = "unexplored" if self.stop_reason and not self.failed else "unfinished"
        return self.fit or RunFit(list(self.named_point()), Uncertainty(verdict), False)

    def take_front(self, front: RunFront, sign: float) -> None:
        """Make a front the run's result, with its value and its knee."""
        values = front.values
        self.front = replace(front, indicator=front.indicator.completed([values]))
        self.best_f = sign * self.front.indicator(values) + 0.0
        self.best_x = front.points[row := knee(values)]
        self.outputs = front.outputs[row]
        self.why_infeasible = ""

    def measure_front(self, indicator: Indicator, sign: float, levels: Vector = _NO_LEVELS) -> None:
        """Give its trace and its value from its front's growth. Levels are minimised."""
        counts = np.unique(np.append(self.trace[:, 0], self.evaluations))
        growth = np.zeros((0, 1 + len(indicator.reference)))
        if self.front:
            indicator = indicator.completed([self.front.values])
            self.front = replace(self.front, indicator=indicator)
            growth = self.front.growth.copy()
        np.minimum(growth[:, 0], self.evaluations, out=growth[:, 0])  # some came after the stop
        rows = trace_of(growth, indicator, counts, levels)
        steps = dict(self.trace[:, ::2].tolist())
        if self.trace_seconds is not None:
            times = np.append(0, self.trace[:, 0]), np.append(0, self.trace_seconds)
            self.trace_seconds = np.interp(rows[:, 0], *times)
        known = [steps.get(count, math.nan) for count in rows[:, 0].tolist()]
        self.trace = np.column_stack([rows[:, 0], sign * rows[:, 1] + 0.0, known])
        if self.front:
            self.best_f = float(self.trace[-1, 1])

    def end_at_hit(self, target: float) -> None:
        """End a minimising run at its trace's first hit, which it has noticed only later."""
        if not len(hits := np.flatnonzero(self.trace[:, 1] <= target)) or self.failed:
            return
        self.trace = self.trace[: hits[0] + 1]
        if self.trace_seconds is not None:
            self.trace_seconds = self.trace_seconds[: len(self.trace)]
        self.evaluations = int(self.trace[-1, 0])
        self.best_f = float(self.trace[-1, 1])
        self.stop_reason = StopReason.TARGET

    @property
    def duration(self) -> float:
        """Its seconds: virtual ones if it was simulated."""
        return self.seconds if self.simulated_seconds is None else self.simulated_seconds

    @property
    def setbacks(self) -> dict[str, int]:
        return {"failed": self.valueless, "refused": self.refused}

    @property
    def extra_evaluations(self) -> int:
        return max(0, self.calls - self.evaluations)

    @property
    def reached_target(self) -> bool:
        return self.stop_reason == StopReason.TARGET

    @property
    def failed(self) -> bool:
        """Whether an error ended it, or no point had a value."""
        return self.exception is not None or math.isnan(self.best_f)

    @property
    def status(self) -> str:
        return "failed" if self.failed else "done"

    @property
    def failure(self) -> Exception | None:
        """The exception that says why it failed."""
        if self.exception or not self.failed:
            return self.exception
        cause = f"No feasible point with a finite value in {self.evaluations} evaluations."
        if self.stop_reason == StopReason.DIVERGED:
            cause += " The optimiser proposed a point that is NaN or infinite."
        cause += f"\n{self.why_infeasible}" * bool(self.why_infeasible)
        return ObjectiveError("\nThe first error: ".join([cause, *self.first_errors[:1]]))

    @property
    def error(self) -> str:
        """The text that says why it failed; empty if it did not."""
        return describe_error(failure) if (failure := self.failure) else ""

    def named_point(self) -> dict[str, Any]:
        """The best point by its variables' names, or as x1, x2, …"""
        if isinstance(self.best_x, dict):
            return self.best_x
        return {
            f"x{i}": value for i, value in enumerate(() if self.best_x is None else self.best_x, 1)
        }

    def _add_errors(self, count: int, texts: list[str]) -> None:
        self.errors += count
        self.first_errors = (self.first_errors + texts)[:_KEPT_ERRORS]

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        fields = {name: getattr(self, name) for name in self.__slots__}
        return None, fields | {"exception": picklable_error(self.exception)}


def best_result(results: Iterable[RunResult], sign: float) -> RunResult | None:
    """The best of those that have a point. A lucky draw ranks behind every measured value."""
    found = (result for result in results if result.best_x is not None)
    return min(found, key=lambda each: (each.warning == "lucky", sign * each.best_f), default=None)
