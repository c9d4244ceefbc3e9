"""The points that the guided search may evaluate."""

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.start import Start
from mulambda.strategies.python.task import OptimizerTask
from mulambda.strategies.space.box import shared_box
from mulambda.strategies.space.polytope import Polytope
from mulambda.strategies.space.space import INTEGER, Space


class Domain:
    """The bounds, whole numbers, categories and linear constraints of the free variables."""

    def __init__(
        self, task: OptimizerTask, polytope: Polytope | None, start: Start | None = None
    ) -> None:
        """`start` has the conditions, if any variable may be inactive."""
        self._start = start if start and start.space.conditions else None
        self.n, self.polytope, self.region = task.n, polytope, task.region
        self.lower = task.lower if task.bounded else np.full(task.n, -np.inf)
        self.upper = task.upper if task.bounded else np.full(task.n, np.inf)
        self.integers, self.reals = task.integers, ~(task.integers | task.categories)
        self.categories = np.flatnonzero(task.categories)
        self.numeric = numeric = np.flatnonzero(~task.categories)
        self.choices = (task.upper[self.categories] + 1).astype(int)  # of each category
        if len(numeric):
            origin, kinds = np.zeros(len(numeric)), INTEGER * task.integers[numeric]
            ends = (self.lower[numeric], self.upper[numeric])
            self.box = shared_box(
                Space(*ends, origin, origin, origin + 1, kinds, "clip"), smooth=False
            )

    def inside(self, points: Matrix) -> Matrix:
        """The nearest points within the bounds and the linear constraints."""
        if (polytope := self.polytope) is None:
            return np.minimum(np.maximum(points, self.lower), self.upper)
        points = np.clip(points, self.lower, self.upper)
        found = map(polytope.project, points)
        return np.array(
            [x if near is None else near for x, near in zip(points, found, strict=True)]
        )

    def rounded(self, points: Matrix) -> Matrix:
        """The points with whole numbers and choices, and with inactive variables at rest."""
        if not self.reals.all():
            points = np.where(self.reals, points, np.floor(points + 0.5))
        if (start := self._start) is None:
            return points
        whole = np.broadcast_to(
            start.space.lower, (*points.shape[:-1], start.space.dimension)
        ).copy()
        whole[..., start.box.free] = points
        return start.space.at_rest(whole)[..., start.box.free]

    def neighbours(self, point: Vector) -> Matrix:
        """The points that differ in one category, or by 1 in one integer."""
        found = []
        for i in np.flatnonzero(~self.reals):
            values = (
                point[i] + np.array([-1, 1]) if self.integers[i] else np.arange(self.upper[i] + 1)
            )
            allowed = (self.lower[i] <= values) & (values <= self.upper[i]) & (values != point[i])
            found += [np.where(np.arange(self.n) == i, value, point) for value in values[allowed]]
        return self.rounded(np.array(found).reshape(-1, self.n))

    def draw(self, count: int, rng: np.random.Generator) -> Matrix:
        """Points spread over the region, with one in each of `count` slices of every variable."""
        low, high = self.region
        low, high = low - 0.5 * ~self.reals, high + 0.5 * ~self.reals
        slices = rng.permuted(np.tile(np.arange(count), (self.n, 1)), axis=1).T
        shares = (slices + rng.random(slices.shape)) / count
        return self.rounded(self.inside((1 - shares) * low + shares * high))


def first_point(task: OptimizerTask, start: Start) -> Vector:
    """Where a descent begins. Without a start, the middle of a user's range is their best guess."""
    space = start.space
    if not start.user_defined or space.initialise or space.known is not None:
        return task.x0
    is_drawn = (space.start_lower < space.start_upper)[start.box.free]
    middle = (space.start_lower / 2 + space.start_upper / 2)[start.box.free]
    return np.where(is_drawn & ~task.categories, middle, task.x0)
