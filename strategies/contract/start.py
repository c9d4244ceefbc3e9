"""What a strategy is given to begin a run."""

from functools import cached_property

import numpy as np

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.compiled.random import Random
from mulambda.strategies.space.box import NONE, Box
from mulambda.strategies.space.space import REAL, Space


class Start:
    """What a strategy is given at the start of a run: its box, random streams and start points."""

    budget: int | None = None
    constrained = False
    is_fit = False  # results come with residuals
    open_ended = False  # the run has no budget of any kind
    user_defined = False  # the problem is a user's own, and no benchmark
    # See `SearchSettings`:
    fair_peers = use_late_results = False
    steep_constraints = survey_choices = look_elsewhere = update_model = False
    worst_of_interest: Vector | None = None  # of each objective, if there are several

    def __init__(
        self,
        space: Space,
        box: Box,
        sigma0: float,
        seed: Seed,
        workers: int,
        *,
        limit_steps: bool = False,
    ) -> None:
        self.space = space
        self.box = box
        self.n = len(box.free)
        self.sigma0 = sigma0
        self.workers = workers  # asynchronous evaluators; 0 when results come in order
        self._seed = seed.child(0)
        self._start_seed = seed.child(1)
        self.step_limits = box.step_limits(sigma0) if limit_steps else np.full(self.n, np.inf)
        self.rng = Random(self._seed.child(0))

    @cached_property
    def generator(self) -> np.random.Generator:
        """The NumPy generator for what a strategy draws in Python."""
        return self._seed.child(1).generator()

    @cached_property
    def _start_generator(self) -> np.random.Generator:
        """The generator of start points: a stream of its own, so that all variants share them."""
        return self._start_seed.generator()

    def reseed(self, seed: Seed) -> None:
        """Give a copied search new random streams for its later restarts."""
        self.generator = self._start_generator = seed.generator()

    @property
    def is_given(self) -> bool:
        """Whether the first of `points` is the user's, and must be evaluated as it is."""
        space = self.space
        return space.known is not None or space.exact_start or space.initialise is not None

    def points(self, count: int, *, known: bool = True) -> Matrix:
        """Start points: any known ones, else the user's own draws, ours, or copies of the start."""
        space = self.space
        if known and space.known is not None:
            return self.box.inner(space.known[np.arange(count) % len(space.known)])
        if space.initialise:
            return self._initialised(count, with_start=known)
        return self.box.inner(self._draw_uniform(space.start_lower, space.start_upper, count))

    def spread_points(self, count: int) -> Matrix:
        """Start points that all differ: any known ones or the start, then draws from `range`."""
        space = self.space
        if space.initialise and space.known is None:
            return self._initialised(count, with_start=True)
        points = self._draw_uniform(*self._outer_range(), count)
        if space.known is not None:
            points[: len(space.known)] = space.known[:count]
        elif (space.start_lower == space.start_upper).all():
            points[0] = self._draw_uniform(space.start_lower, space.start_upper, 1)[0]
        return self.box.inner(points)

    def range(self) -> tuple[Vector, Vector]:
        """The region to sample: the start range, else the bounds, else the start ± 3·sigma0."""
        low, high = self._outer_range()
        if self.space.rotation is not None:  # the same size, round the turned centre
            centre = (low + high) / 2
            shift = centre @ self.space.rotation - centre
            low = low + shift
            high = high + shift
        inner = self.box.inner(np.array([low, high]))
        if self.box.mode != NONE:  # whole numbers at the ends get their full share
            whole = self.box.kinds != REAL
            inner = np.where(whole, [self.box.lower, self.box.upper], inner)
        return inner[0], inner[1]

    def _initialised(self, count: int, *, with_start: bool) -> Matrix:
        """Points from the user's `initialise`, after any start that they have given."""
        space = self.space
        assert space.initialise is not None
        first = [space.start_point] if with_start and space.exact_start else []
        drawn = [space.initialise(self._start_generator) for _ in range(count - len(first))]
        return self.box.inner(np.array([*first, *drawn]))

    def _outer_range(self) -> tuple[Vector, Vector]:
        return self.space.usual_region(3 * self.space.sigma0 * (self.sigma0 / self.box.sigma0))

    def _draw_uniform(self, low: Vector, high: Vector, count: int) -> Matrix:
        space = self.space
        points: Matrix = low[None].repeat(count, axis=0)
        if low is not high:
            shares = self._start_generator.random(points.shape)
            points += shares * (high - low)
            if space.kinds.any():
                whole = np.floor(np.ceil(low) + shares * (np.floor(high) - np.ceil(low) + 1))
                points = np.where(space.kinds != REAL, whole, points)
        return points if space.rotation is None else points @ space.rotation
