"""Finding the scale of variables whose start and bounds leave it unclear."""

import math
from dataclasses import dataclass

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.space.space import Space

_VARIABLES_PER_ROUND = 64
_CLOSE_ENOUGH = 100  # a strategy soon corrects a step that is wrong by this factor
_LARGEST_STEP = 1e50


@dataclass
class _StepBracket:
    """The search for the shortest step along one axis over which the objective is not straight."""

    axis: int
    least: float
    trying: float
    long_enough: float
    step: float  # the answer so far
    too_short: float = 0.0

    @property
    def done(self) -> bool:
        return self.long_enough <= _CLOSE_ENOUGH * max(self.too_short, self.least)

    def learn(self, values: list[float], noise: float) -> None:
        """Take the values at three points, each `trying` beyond the last."""
        first, middle, last = values
        bend, slope = abs(first - 2 * middle + last), abs(last - first) / 2
        if not math.isfinite(bend):
            self.long_enough = self.step = self.trying
        elif bend > max(0.01 * slope, 1e-6 * max(map(abs, values)), 30 * noise):
            # A parabola through them has its vertex slope/bend steps away.
            self.step = min(self.trying * max(1, 0.3 * slope / bend), self.long_enough)
            self.long_enough = self.trying
        else:
            self.too_short = self.trying
        growth = max(_CLOSE_ENOUGH, self.too_short / self.least)
        self.trying = min(self.too_short * growth, math.sqrt(self.too_short * self.long_enough))


class ScaleProbe:
    """Finds the first step of each variable whose start and bounds suggest very different ones.

    A start of 1e-9 may be a capacitance or stand for 0, and a bound of 1e20 may mean no limit.
    Each round evaluates two points on each axis that is still in doubt.
    """

    def __init__(self, space: Space, start: Vector) -> None:
        assert space.local_steps is not None
        self._space, self._start = space, start
        most = np.minimum(space.sigma0, _LARGEST_STEP).tolist()
        self._brackets = [
            _StepBracket(axis, least, least, most[axis], most[axis])
            for axis, least in enumerate(space.local_steps.tolist())
            if least < space.sigma0[axis]
        ]
        self._at_start: list[float] = []  # twice, to learn of any noise
        self._round: list[tuple[_StepBracket, int]] = []  # each with the start's place of three

    def next_points(self) -> Matrix:
        """The next round's points; none once all steps are known."""
        undecided = [bracket for bracket in self._brackets if not bracket.done]
        points, self._round = [] if self._at_start else [self._start] * 2, []
        for bracket in undecided[:_VARIABLES_PER_ROUND]:
            axis, step, x = bracket.axis, bracket.trying, self._start[bracket.axis]
            place = 0 if x - step < self._space.lower[axis] else 1
            place = 2 if x + step > self._space.upper[axis] else place
            for other in {0, 1, 2} - {place}:
                points.append(self._start.copy())
                points[-1][axis] += (other - place) * step
            self._round.append((bracket, place))
        return np.array(points)

    def learn(self, scores: list[float]) -> None:
        if not self._at_start:
            self._at_start, scores = scores[:2], scores[2:]
        noise = abs(self._at_start[0] - self._at_start[1])
        for number, (bracket, place) in enumerate(self._round):
            values = scores[2 * number : 2 * number + 2]
            values.insert(place, self._at_start[0])
            bracket.learn(values, noise)

    def space(self) -> Space:
        """The space with the steps that were found."""
        steps = self._space.sigma0.copy()
        for bracket in self._brackets:
            steps[bracket.axis] = bracket.step
        return self._space.with_steps(steps)
