"""What the evaluations of one of the user's own problems show."""

import functools
import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.studies import identity_without_stop
from mulambda.experiments.problems.journalled import EvaluatedPoint, JournalDecoder
from mulambda.experiments.results.fits import FittedCurve, fitted_curves
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.journal import read_points
from mulambda.platform.runs.fit import RunFit
from mulambda.platform.runs.front import RunFront
from mulambda.platform.runs.result import RunResult, best_result
from mulambda.platform.runs.status import limits_never_met
from mulambda.strategies.common.objective_errors import FILES_NOTE
from mulambda.strategies.common.values import abridged
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.front.measures import Indicator
from mulambda.strategies.search.history import History
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.space.space import CATEGORY

_MOST_KEPT = 100_000  # evaluations
_MOST_NUMBERS = 2_000_000
_APART = 0.2  # of some variable's range, by which two points really differ
_VARYING = re.compile(r"((?<![\w.])(?<!code )(?<!signal )[-+]?\.?\d[\w.+-]*|/\S+)")
_MOST_CAUSES = 200
_AT_BOUND = 1e-3  # of the range that was searched
_FRAME = re.compile(r"(?m)^Traceback \(most recent call last\):\n(?: .*\n)*")


@dataclass
class FailureGroup:
    """The failed evaluations with one cause."""

    cause: str  # with … where their numbers or paths differ
    first: EvaluatedPoint
    count: int = 0
    _varying: set[int] = field(default_factory=set)

    def add(self, cause: str) -> None:
        self.count += 1
        if self.count > 1 and cause != self.cause:
            ours = _VARYING.split(cause_of(self.first.error))
            self._varying |= {
                k
                for k, pair in enumerate(zip(ours, _VARYING.split(cause), strict=False))
                if pair[0] != pair[1]
            }
            self.cause = "".join("…" if k in self._varying else part for k, part in enumerate(ours))


class SampledPoint(NamedTuple):
    """An evaluation, with where it comes from."""

    point: EvaluatedPoint
    place: int  # in its run, from 1
    variant: str
    run: int
    campaign: str
    leads: bool  # it was its run's best so far

    @property
    def origin(self) -> str:
        return f"trial {self.point.trial} of run {self.run} of {self.variant}, in {self.campaign}"


class ProblemStudy:
    """One problem's best point, counts and failures, over all of its cells and runs."""

    def __init__(self, label: str, cells: list[Cell], results: CampaignResults) -> None:
        self.label = label
        self.cells = cells
        self.problem = results.labels.problem[cells[0].id]  # its label in any campaign
        decoder = JournalDecoder(cells[0].settings)
        self.sign = decoder.sign
        self.named = decoder.named_outputs
        self.variables = decoder.by_name
        self.counts = Counter[str]()  # feasible, infeasible, failed and refused
        self._decoder = decoder
        self._variants = results.labels.variant
        self._name = results.folder.path.name
        self._history = History()
        self.sample: list[SampledPoint] = []  # all, up to a limit
        self.runs = 0
        self._stride = 1
        self._groups = dict[str, FailureGroup]()
        for cell in cells:
            for run, path in results.journals(cell):
                record = results.records.record(cell.id, run)
                campaign = (record.details if record else {}).get("campaign") or cell.campaign
                source = self._variants[cell.id], run, campaign or self._name
                history = History(each.entry.observation for each in self._read(path, *source))
                self._history.merge(history)
        records = [*itertools.chain(*map(results.of, cells), *map(results.unrecorded, cells))]
        self.best = best_result(records, self.sign)
        self.front: RunFront | None = None  # of all runs together
        if self.best and self.best.front:
            self._take_fronts(self.best, records, results.indicator(cells[0]))
        self.fit: RunFit | None = None
        self.curves: list[FittedCurve] = []
        if self.best and cells[0].is_fit:
            self.fit = self.best.parameter_errors()
            self.curves = fitted_curves(results, self.best)
        self.known = max((record.known for record in records), default=0)

    def _take_fronts(self, best: RunResult, records: list[RunResult], indicator: Indicator) -> None:
        """Put the front of all runs in the place of the best run's."""
        front = functools.reduce(RunFront.joined, (each.front for each in records if each.front))
        best.take_front(replace(front, indicator=indicator), self.sign)
        self.front = best.front

    @property
    def lacks_objective(self) -> bool:
        """Whether no one output is its objective: it has several, or is a design without any."""
        has_none = bool(self.named and not self.named.objective)
        return has_none and all(math.isnan(each.point.value) for each in self.sample)

    @property
    def is_noisy(self) -> bool:
        """Whether a run found noise, so that a single value may be luck."""
        return bool(self.best and self.best.is_noisy)

    @property
    def nearest(self) -> Observation | None:
        """The point with the least violation, if none is feasible."""
        return self._history.nearest

    @property
    def never_met(self) -> list[str]:
        return limits_never_met(self._history, self.named)

    @property
    def objective(self) -> str:
        return (self.named.objective if self.named else "") or "f"

    @property
    def evaluations(self) -> int:
        return self.counts.total() - self.counts["refused"]

    @property
    def failures(self) -> list[FailureGroup]:
        return sorted(self._groups.values(), key=lambda group: -group.count)

    @property
    def shown_point(self) -> tuple[dict[str, Any], dict[str, Any]] | None:
        """The variables and outputs of the best point or, with none, of the nearest."""
        if self.best:
            return self.best.named_point(), self.best.outputs
        if self.nearest is None:
            return None
        shown = RunResult()
        shown.take_best(self.nearest, self._decoder)
        return shown.named_point(), shown.outputs

    @cached_property
    def at_bounds(self) -> dict[str, str]:
        """The variables of that point that sit at a bound, each with `lower` or `upper`."""
        found = {}
        point = self.shown_point[0] if self.shown_point else {}
        tried = self._tried
        spreads = np.ptp(tried, axis=0) if len(tried) else np.zeros(len(self.variables))
        for (name, variable), spread in zip(self.variables.items(), spreads, strict=True):
            low, high = variable.range()
            if name not in point or variable.kind == CATEGORY or low == high:
                continue
            if variable.type == "integer" and variable.log:
                (low, high) = variable.ends()
                x = point[name]
                slack = 0.0
            else:
                x = variable.encode(point[name])
                slack = _AT_BOUND * min(spread, high - low)
            if min(x - low, high - x) <= slack:
                found[name] = "lower" if x - low < high - x else "upper"
        return found

    @cached_property
    def origin(self) -> str:
        """Where the point that is shown comes from, in words."""
        point = self.shown_point[0] if self.shown_point else None
        own = [each for each in self.sample if each.point.named_point == point]
        if best := self.best:
            variant = self._variants[best.cell]
            own.sort(key=lambda each: (each.variant, each.run) != (variant, best.run))
            if not own:
                kind = "a known result of" if best.known or self.cells[0].study else "from"
                campaign = best.details.get("campaign", self._name)
                return f"{kind} run {best.run} of {variant}, in {campaign}"
        return own[0].origin if own else ""

    def distinct_best(self, most: int) -> list[SampledPoint]:
        """The best feasible evaluations that really differ from each better one among them."""
        feasible = [e for e in self.sample if not (e.point.violation or math.isnan(e.point.value))]
        feasible.sort(key=lambda each: self.sign * each.point.value)
        variables = self.variables.values()
        points = self.coordinates(feasible)
        widths = np.array([high - low for low, high in (each.range() for each in variables)])
        widths = np.where(
            np.isfinite(widths), widths, np.ptp(self._tried, axis=0) if feasible else 0
        )
        least = np.where([each.kind == CATEGORY for each in variables], 0, _APART * widths)
        found: list[SampledPoint] = []
        is_left = np.ones(len(feasible), bool)
        while is_left.any() and len(found) < most:
            found.append(feasible[best := int(is_left.argmax())])
            is_left &= (np.abs(points - points[best]) > least).any(axis=1)
        return found

    @cached_property
    def _tried(self) -> Matrix:
        return self.coordinates(self.sample)

    def coordinates(self, sample: list[SampledPoint]) -> Matrix:
        """A row for each point, in which inactive variables are at rest."""
        points = np.array([each.point.entry.x for each in sample]).reshape(-1, len(self.variables))
        conditions = self._decoder.variables and self._decoder.variables.conditions
        return conditions.at_rest(points) if conditions else points

    def _read(self, path: Path, variant: str, run: int, campaign: str) -> Iterator[EvaluatedPoint]:
        """A run's evaluations, which are counted and sampled as they pass."""
        self.runs = self.runs + 1
        number = 0
        best = math.inf
        most = min(_MOST_KEPT, _MOST_NUMBERS // len(self.variables))
        for each in map(self._decoder.decode, read_points(path)):
            if each is None:
                self.counts["refused"] += 1
                continue
            number += 1
            each.outputs.update({name: abridged(value) for name, value in each.outputs.items()})
            self._count(each)
            if leads := not each.violation and self.sign * each.value < best:
                best = self.sign * each.value
            if leads or self.evaluations % self._stride == 0:
                self.sample.append(SampledPoint(each, number, variant, run, campaign, leads))
            if len(self.sample) > most:
                is_rare = 4 * sum(kept.leads for kept in self.sample) < most
                self.sample = [
                    e
                    for k, e in enumerate(self.sample)
                    if k % 2 == most % 2 or (e.leads and is_rare)
                ]
                self._stride = 2 * self._stride
            yield each

    def _count(self, each: EvaluatedPoint) -> None:
        self.counts[status_of(each)] += 1
        if each.error:
            cause = cause_of(each.error)
            kind = _VARYING.sub("#", cause)
            if kind in self._groups or len(self._groups) < _MOST_CAUSES:
                self._groups.setdefault(kind, FailureGroup(cause, each)).add(cause)
            else:
                self._groups.setdefault("", FailureGroup("Further causes", each)).count += 1


def status_of(each: EvaluatedPoint) -> str:
    return "failed" if each.error else "infeasible" if each.violation else "feasible"


def cause_of(error: str) -> str:
    """An error in one line: the exception, or our message and the program's last words."""
    lines = [line for line in _FRAME.split(error)[-1].split("\n") if line.strip()] or [error]
    lines = [line for line in lines if not line.startswith(f"{FILES_NOTE} ")]
    is_quoted = lines[0].startswith("The program ") and lines[1:2] and lines[1].endswith("with:")
    is_exit = is_quoted and " exited with code " in lines[0]
    return (f"{lines[0]} {lines[-1].strip()}" if is_exit else lines[0])[:200]


def studies_of(results: CampaignResults, *, current: bool = False) -> Iterator[ProblemStudy]:
    """A study of each of the user's own problems, made when it is reached. Closed ones are last.

    The `current` ones are those that ask an open cell's question, under whatever stop rules.
    """
    cells = defaultdict(list)
    own = [cell for cell in results.cells if cell.user_defined]
    if current:
        asked = {identity_without_stop(cell) for cell in own if not cell.closed}
        own = [cell for cell in own if identity_without_stop(cell) in asked]
    for cell in sorted(own, key=lambda cell: cell.closed):
        cells[results.labels.problem[cell.id] + f" ({cell.campaign})" * bool(cell.campaign)].append(
            cell
        )
    return (ProblemStudy(label, same, results) for label, same in cells.items())
