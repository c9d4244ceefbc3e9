"""Finding the scale of variables whose start and bounds leave it unclear."""

import math
from dataclasses import dataclass

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.guided.settings import ModelSettings
from mulambda.strategies.search.task import SearchTask
from mulambda.strategies.space.space import Space

_VARIABLES_PER_ROUND = 64
_CLOSE_ENOUGH = 100  # a strategy soon corrects a step that is wrong by this factor
_LARGEST_STEP = 1e50
_NOTICEABLE = 0.03
_MOST_WIDENING = 30  # since a constant added to the objective widens it too


@dataclass
class _StepBracket:
    """The search for the shortest step along one axis over which some output is not straight."""

    axis: int
    least: float
    trying: float
    long_enough: float
    step: float  # the answer so far
    noticeable: float  # the share of an output that a step should change
    too_short: float = 0.0

    @property
    def done(self) -> bool:
        if not self.too_short:
            return self.long_enough <= self.least
        return self.long_enough <= _CLOSE_ENOUGH * self.too_short

    def learn(self, outputs: Matrix, noise: Vector) -> None:
        """Take the outputs at three points, each `trying` beyond the last, as rows."""
        first, middle, last = outputs
        bends = np.abs(first - 2 * middle + last)
        slopes = np.abs(last - first) / 2
        sizes = np.abs(outputs).max(axis=0)
        rounding = np.maximum(1e-6 * sizes, 30 * noise)
        is_bent = bends > np.fmax(0.01 * slopes, rounding)
        if not np.isfinite(bends).all():
            self.long_enough = self.step = self.trying
        elif is_bent.any():
            # A parabola through them has its vertex slope/bend steps away.
            to_vertex = 0.3 * slopes / bends
            # A start at the vertex says nothing of the scale, but the parabola's width does.
            width = np.minimum(np.sqrt(self.noticeable * sizes / bends), _MOST_WIDENING)
            way = float(np.maximum(to_vertex, width)[is_bent].min())
            self.step = min(self.trying * max(1, way), self.long_enough)
            self.long_enough = self.trying
        else:
            self.too_short = self.trying
        growth = max(_CLOSE_ENOUGH, self.too_short / self.least)
        self.trying = min(self.too_short * growth, math.sqrt(self.too_short * self.long_enough))


def closely_probed(task: SearchTask, settings: StrategySettings) -> Space | None:
    """The task's space with each small start in doubt, if it has any and they are to be probed."""
    applies = task.user_defined and isinstance(settings, ModelSettings) and not settings.sigma0
    if not (applies and task.settings.probe_closely):
        return None
    space = task.space.with_local_steps(closely=True)
    return None if space.local_steps is None else space


class ScaleProbe:
    """Finds the first step of each variable whose start and bounds suggest very different ones.

    A start of 1e-9 may be a capacitance or stand for 0, and a bound of 1e20 may mean no limit.
    Each round evaluates two points on each axis that is still in doubt.
    """

    def __init__(self, space: Space, start: Vector, *, closely: bool) -> None:
        assert space.local_steps is not None
        self._space, self._start = space, start
        most = np.minimum(space.sigma0, _LARGEST_STEP).tolist()
        noticeable = _NOTICEABLE if closely else 0.0
        self._brackets = [
            _StepBracket(axis, least, least, most[axis], most[axis], noticeable)
            for axis, least in enumerate(space.local_steps.tolist())
            if least < space.sigma0[axis]
        ]
        self._at_start = np.zeros((0, 0))  # twice, to learn of any noise
        self._round: list[tuple[_StepBracket, int]] = []  # each with the start's place of three

    def next_points(self) -> Matrix:
        """The next round's points; none once all steps are known."""
        undecided = [bracket for bracket in self._brackets if not bracket.done]
        points, self._round = [] if len(self._at_start) else [self._start] * 2, []
        for bracket in undecided[:_VARIABLES_PER_ROUND]:
            axis, step, x = bracket.axis, bracket.trying, self._start[bracket.axis]
            place = 0 if x - step < self._space.lower[axis] else 1
            place = 2 if x + step > self._space.upper[axis] else place
            for other in {0, 1, 2} - {place}:
                points.append(self._start.copy())
                points[-1][axis] += (other - place) * step
            self._round.append((bracket, place))
        return np.array(points)

    def learn(self, outputs: Matrix) -> None:
        """Take the round's results: a row for each point, and a column for each output."""
        if not len(self._at_start):
            self._at_start, outputs = outputs[:2], outputs[2:]
        if outputs.shape[1] != self._at_start.shape[1]:  # one round has failed altogether
            outputs = np.full((len(outputs), self._at_start.shape[1]), np.inf)
        with np.errstate(all="ignore"):
            noise = np.abs(self._at_start[0] - self._at_start[1])
            for number, (bracket, place) in enumerate(self._round):
                pair = outputs[2 * number : 2 * number + 2]
                bracket.learn(np.insert(pair, place, self._at_start[0], axis=0), noise)

    def space(self) -> Space:
        """The space with the steps that were found."""
        steps = self._space.sigma0.copy()
        for bracket in self._brackets:
            # A range also says where to look for other optima, so a small difference leaves it be.
            is_near = bracket.step * _MOST_WIDENING > steps[bracket.axis]
            if not (bracket.noticeable and is_near and self._space.ranged[bracket.axis]):
                steps[bracket.axis] = bracket.step
        return self._space.with_steps(steps)
