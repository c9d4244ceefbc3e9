"""The results from which a search for a front goes on, and those of them that lead."""

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Vector
from mulambda.strategies.front.measures import MARGIN, contributions, non_dominated
from mulambda.strategies.guided.surrogate import usual_sizes

_MOST_LEADERS = (1000, 500, 250, 250)  # for two to five objectives


class Population:
    """The latest results and the *leaders*: the front, or else the least infeasible results.

    A row of `outputs` holds the objectives and then the constraints, and is not finite if the
    evaluation failed. Each member has a step size of its own, as a share of the variables' ranges.
    Objectives are `scaled` to the leaders' range, so the search needs no units.
    """

    def __init__(self, n: int, worst_of_interest: Vector) -> None:
        self.objectives = len(worst_of_interest)
        self.points: Matrix = np.zeros((0, n))
        self.outputs: Matrix = np.zeros((0, self.objectives))
        self.steps: Vector = np.zeros(0)
        self.ids: Indices = np.zeros(0, np.int64)  # rising
        self.leaders: Indices = np.zeros(0, np.int64)
        self.front: Matrix = np.zeros((0, self.objectives))  # the leaders' scaled objectives
        self.worths: Vector = np.zeros(0)  # and their contributions to its hypervolume
        self.added = 0
        self._is_outside = np.zeros(0, bool)  # of today's space, and so only for the models
        self._limited = np.flatnonzero(worst_of_interest < np.inf)
        self._worst = worst_of_interest[self._limited]

    def __len__(self) -> int:
        return len(self.points)

    def outputs_of(self, values: Matrix, constraints: Matrix) -> Matrix:
        """Results as rows of outputs. A worst value of interest acts as a further constraint."""
        outputs = np.hstack([values, values[:, self._limited] - self._worst, constraints])
        lacking = self.outputs.shape[1] - outputs.shape[1]
        return np.full((len(values), self.outputs.shape[1]), np.nan) if lacking > 0 else outputs

    def add(
        self, points: Matrix, outputs: Matrix, steps: Vector, *, is_outside: bool = False
    ) -> None:
        """Take results, for which `select` must follow."""
        if outputs.shape[1] > self.outputs.shape[1]:  # until now, no result had its constraints
            self.outputs = np.full((len(self), outputs.shape[1]), np.nan)
        self.points = np.concatenate([self.points, points])
        self.outputs = np.concatenate([self.outputs, outputs])
        self.steps = np.concatenate([self.steps, steps])
        self.ids = np.concatenate([self.ids, self.added + np.arange(len(points))])
        self._is_outside = np.concatenate([self._is_outside, np.full(len(points), is_outside)])
        self.added += len(points)

    def select(self) -> None:
        """Find the leaders and their worths."""
        count = self.objectives
        succeeded = np.isfinite(self.outputs).all(axis=1)
        rows = np.flatnonzero(succeeded & ~self._is_outside)
        if not len(rows):
            return
        outputs = self.outputs[rows]
        self._sizes = usual_sizes(outputs[:, count:])
        violations = self.violations(outputs)
        self.least_violation = violations.min()
        least = rows[violations == self.least_violation]
        self.leaders = least[non_dominated(self.outputs[least, :count])]
        values = self.outputs[self.leaders, :count]
        self._low = values.min(axis=0)
        spans = np.ptp(values, axis=0) * (len(values) > count)
        if not spans.all():  # too few to show a range
            lately = outputs[-3 * self.points.shape[1] :, :count].std(axis=0)
            spans = np.where(spans > 0, spans, np.maximum(lately, np.ptp(values, axis=0)))
        self._spans = np.where(spans > 0, spans, 1.0)
        self.front = self.scaled(values)
        self.worths = contributions(self.front, np.full(count, 1 + MARGIN)) + 1e-300

    def prune(self, latest: int, rng: np.random.Generator) -> None:
        """Keep this many of the latest results, and a bounded number of leaders."""
        most = _MOST_LEADERS[self.objectives - 2]
        is_kept = np.arange(len(self)) >= len(self) - latest
        # By chance, or two close neighbours would both go for being worth little.
        chances = self.worths * rng.exponential(size=len(self.worths))
        if len(chances):
            chances[self.front.argmin(axis=0)] = np.inf
        staying = np.sort(np.argsort(-chances)[:most])
        is_kept[self.leaders] = False
        is_kept[self.leaders[staying]] = True
        self.leaders = (is_kept.cumsum() - 1)[self.leaders[staying]]
        self.front = self.front[staying]
        self.worths = self.worths[staying]
        self.points = self.points[is_kept]
        self.outputs = self.outputs[is_kept]
        self.steps = self.steps[is_kept]
        self.ids = self.ids[is_kept]
        self._is_outside = self._is_outside[is_kept]

    def scaled(self, outputs: Matrix) -> Matrix:
        scaled: Matrix = (outputs[:, : self.objectives] - self._low) / self._spans
        return scaled

    def violations(self, outputs: Matrix) -> Vector:
        """The sum of each result's violations, in usual sizes; infinite if it failed."""
        total = np.maximum(outputs[:, self.objectives :] / self._sizes, 0).sum(axis=1)
        return np.where(np.isfinite(outputs).all(axis=1), total, np.inf)

    def draw_leaders(self, count: int, rng: np.random.Generator) -> Indices:
        """The rows of some leaders. Those with the most room beside them are the likeliest."""
        sums = ((self.worths / self.worths.max()) ** 2).cumsum()
        rows: Indices = self.leaders[sums.searchsorted(sums[-1] * rng.random(count))]
        return rows

    def rows_of(self, ids: Indices) -> Indices:
        """The rows of the members with these ids; −1 for one that has been pruned."""
        rows = np.minimum(self.ids.searchsorted(ids), len(self) - 1)
        return np.where(self.ids[rows] == ids, rows, -1)
