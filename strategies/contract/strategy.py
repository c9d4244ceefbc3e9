"""The contract between a strategy and everything else.

A strategy writes candidates in `draw`. A generational one learns in `update`, once the whole
generation's scores are in; a steady one in `absorb`, result by result and in any order. This
base hands out slots, evaluates the first parents and applies the bounds.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mulambda.strategies.common.interrupts import deferring_ctrl_c
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Indices, Matrix, Struct, Vector, kernel, virtual
from mulambda.strategies.compiled.kernels import declaration_of
from mulambda.strategies.compiled.random import Random
from mulambda.strategies.compiled.vectors import (
    copy,
    fill,
    root_mean_square,
    spread_of_rows,
    with_rows,
)
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.space.box import NONE, RESAMPLE, RESAMPLE_TRIES, WRAP, Box, shared_box
from mulambda.strategies.space.space import CATEGORY, Space

WAIT = -1


@dataclass(frozen=True)
class Migrants:
    """Individuals on their way to another population, best first."""

    points: Matrix
    values: Vector
    states: Matrix  # one row each, or a single row that they share
    kind: str = ""  # states pass only between populations of one kind

    def __len__(self) -> int:
        return len(self.values)


class Strategy(Struct):
    """The base of all strategies; an instance is one population's state.

    Scores are minimised, and +inf stands for NaN.
    """

    Settings: ClassVar[type[StrategySettings]] = StrategySettings
    about: ClassVar[About] = About("")
    migrates: ClassVar[bool] = False  # whether it can live on an island
    smooths_bounds: ClassVar[bool] = True  # see `Box`
    tries_start: ClassVar[bool] = False  # it draws a given start, instead of making it a parent
    steps_can_grow: ClassVar[bool] = True  # so that `Start.step_limits` matter
    per_slot: ClassVar[tuple[str, ...]] = ()  # a subclass's arrays with one row for each slot

    n: int
    sigma0: float
    rng: Random
    box: Box
    steady: bool
    batch: int  # the results that make a generation
    generations: int
    accepted: int  # offspring that took a parent's place; 0 for good if it does not count them
    halt: StopReason  # set by a strategy that can get no further
    parents: Matrix
    values: Vector  # the parents' scores
    points: Matrix  # by slot
    scores: Vector  # by slot
    repairs: Matrix  # by slot: what the bounds added to the drawn point
    keeps_drawn: bool  # leave points outside the box, for `Box.to_outer` to fold
    _step_limits: Vector
    _longest_step: float  # the largest of them
    _first_parents: int  # parents that are evaluated before anything is drawn
    _first_parents_asked: int
    _first_parents_told: int
    _first_parent_of: Indices  # by slot; −1 for a drawn point
    _asked: int
    _told: int
    _free_slots: Indices
    _free_count: int

    def __init__(self, settings: Any, start: Start) -> None:
        raise NotImplementedError(f"{type(self).__name__} needs an __init__ that calls begin()")

    @classmethod
    def build(cls, settings: Any, start: Start) -> "Strategy":
        """Make the strategy for a new run. One with several forms picks its class here."""
        return cls(settings, start)

    @classmethod
    def box_for(cls, space: Space) -> Box:
        """The map from its coordinates to the objective's."""
        return shared_box(space, smooth=cls.smooths_bounds)

    def begin(
        self,
        start: Start,
        parents: Matrix,
        batch: int,
        *,
        steady: bool = False,
        evaluate_parents: bool = True,
    ) -> None:
        """Set up the shared state; every `__init__` calls this, after making its slot arrays."""
        self.n = start.n
        self.sigma0 = start.sigma0
        self.rng = start.rng
        self.box = start.box
        self.steady = steady
        self.batch = batch
        self._step_limits = start.step_limits
        self._longest_step = start.step_limits.max()
        self.parents = parents
        self.values = np.full(len(parents), np.inf)
        self._first_parents = len(parents) if evaluate_parents else 0
        slots = 1 if steady else max(batch, self._first_parents)
        self.points = np.zeros((slots, start.n))
        self.repairs = np.zeros((slots, start.n))
        self.scores = np.zeros(slots)
        self._first_parent_of = np.zeros(slots, np.int64)
        self._free_slots = np.zeros(1, np.int64)
        self._free_count = 1
        for name in self.per_slot:
            setattr(self, name, with_rows(getattr(self, name), slots))

    def check_setup(self) -> None:
        """Raise for a subclass's mistake that would crash the base's kernels, or go unnoticed."""
        name = type(self).__name__
        if "points" not in vars(self):
            raise TypeError(f"{name}.__init__ must call self.begin()")
        (rows, columns) = self.parents.shape
        n = len(self.box.free)
        read = self._first_parents or not self.overrides(Strategy, "step_size")
        if (read and columns != n) or min(rows, len(self.values)) < max(1, self._first_parents):
            raise ValueError(
                f"{name} needs a value and {n} coordinates for each parent, but has "
                f"{len(self.values)} values, and parents of the shape {self.parents.shape}"
            )
        if self.batch < 1 or (self.batch > len(self.scores) and not self.steady):
            raise ValueError(f"{name} must give begin() its batch, which must be at least 1")
        if not self.overrides(Strategy, "draw"):
            raise TypeError(f"{name} needs the kernel {declaration_of(Strategy.draw)}")
        used, unused = ("absorb", "update") if self.steady else ("update", "absorb")
        if self.overrides(Strategy, unused) and not self.overrides(Strategy, used):
            raise TypeError(f"With steady={self.steady}, {name} learns in {used}, not in {unused}")

    def evaluates_first(self, point: Vector) -> bool:
        """Whether this start point, in its own coordinates, is the first that it asks for."""
        if self._first_parents:
            return bool((self.parents[0] == point).all())
        return self.tries_start

    def reserve(self, slots: int) -> None:
        """Make room for this many points in flight."""
        held = len(self.scores)
        if slots <= held:
            return
        for name in ("points", "scores", "repairs", "_first_parent_of", *self.per_slot):
            setattr(self, name, with_rows(getattr(self, name), slots))
        free = np.concatenate([np.arange(held, slots)[::-1], self._free_slots[: self._free_count]])
        self._free_slots = with_rows(free, slots)
        self._free_count = len(free)

    def withhold_first_slot(self) -> None:
        """Keep slot 0 of a new steady strategy for its own use."""
        self._free_count = 0
        self.reserve(2)

    def ensure_free_slots(self, count: int) -> None:
        """Ensure that a steady strategy can hand out this many more points."""
        if count > self._free_count:
            held = len(self.scores)
            with deferring_ctrl_c():  # arrays of unequal lengths would be overrun
                self.reserve(held + max(count - self._free_count, held // 2))

    @kernel
    def points_to_ask(self) -> int:
        """How many points make up the rest of the generation: one, in a steady state."""
        if self._first_parents_asked < self._first_parents:
            return self._first_parents - self._first_parents_asked
        if self.steady:
            return 1
        return 0 if self._first_parents_told < self._first_parents else self.batch - self._asked

    @property
    def restarts(self) -> bool:
        """Whether it starts afresh, rather than stopping, once it has converged."""
        return False

    def restart(self, evaluations: int, *, open_ended: bool) -> bool:
        """Start afresh after a halt, if that is this strategy's way."""
        return False

    def fit_workers(self, workers: int) -> None:
        """Adapt to more asynchronous workers than it has had so far."""

    def widen(self, most: int) -> None:
        """Between generations: search more widely against noise, with up to `most` offspring."""

    def search_centre(self) -> Vector | None:
        """The point round which it searches, if it has one: by default, the parents' mean."""
        parents = self.parents
        known = np.flatnonzero(self.values[: len(self.parents)] < np.inf)
        if not len(known) or parents.shape[1] != self.n:
            return None
        best = parents[known[self.values[known].argmin()]]
        centre: Vector = np.where(self.box.kinds == CATEGORY, best, parents[known].mean(axis=0))
        return centre

    def step_shape(self) -> StepShape:
        """The shape of its steps: by default, the spread of its parents."""
        if len(self.parents) < 2 or self.parents.shape[1] != self.n:
            return StepShape()
        return StepShape.of_steps(self.parents.std(axis=0))

    def population(self) -> tuple[Matrix, Vector]:
        """Points with their scores: its parents or, if it keeps none, the last generation."""
        if self._first_parents:
            return self.parents, self.values[: len(self.parents)]
        return self.last_generation()

    def last_generation(self) -> tuple[Matrix, Vector]:
        """The generation that has just ended, with its scores. In a steady state, the parents."""
        if self.steady and self._first_parents:
            return self.parents, self.values[: len(self.parents)]
        count = 0 if self.steady else self.batch
        return self.points[:count], self.scores[:count]

    def add_result(self, point: Vector, score: float, *, is_best: bool) -> None:
        """Learn from a result that was never asked for: by default, as from a migrant."""
        if self.migrates and score < self.values.max():
            self.immigrate(Migrants(point[None], np.array([score]), np.zeros((1, 0))))

    def replace_point(self, slot: int, point: Vector) -> None:
        """Put a repaired point in the place of one that is out."""
        self.repairs[slot] += point - self.points[slot]
        self.points[slot] = point

    def reseed(self, seed: Seed) -> None:
        """Give a copied strategy a random stream of its own."""
        self.rng.reseed(seed.child(0))

    def emigrants(self, count: int) -> Migrants:
        """Copies of the best parents."""
        best = np.argsort(self.values, kind="stable")[:count]
        return Migrants(self.parents[best], self.values[best], np.zeros((len(best), 0)))

    def immigrate(self, migrants: Migrants) -> None:
        """Let migrants replace the worst parents, but never the best."""
        worst = np.argsort(self.values, kind="stable")[:0:-1]
        if len(self.values) == 1 and migrants.values[0] < self.values[0]:
            worst = np.zeros(1, np.int64)
        for index, place in enumerate(worst[: len(migrants)]):
            self.place_migrant(int(place), migrants, index)

    def repopulate(self, groups: list[Migrants], generator: np.random.Generator) -> None:
        """Replace the population by individuals drawn from several others."""
        pooled = [(group, index) for group in groups for index in range(len(group))]
        for place, drawn in enumerate(generator.permutation(len(pooled))[: len(self.values)]):
            self.place_migrant(place, *pooled[drawn])

    def place_migrant(self, place: int, migrants: Migrants, index: int) -> None:
        """Put one migrant in a parent's place."""
        self.parents[place] = migrants.points[index]
        self.values[place] = migrants.values[index]

    @virtual
    def draw(self, slot: int, point: Vector) -> None:
        """Write a candidate. Under `bounds=resample` this may be asked again for the same slot."""

    @virtual
    def update(self) -> None:
        """Learn from `points[:batch]` and `scores[:batch]`."""

    @virtual
    def absorb(self, slot: int) -> None:
        """Learn from `points[slot]` and `scores[slot]`."""

    @virtual
    def step_size(self) -> float:
        """The typical length of a step in one coordinate: by default, the parents' spread."""
        return spread_of_rows(self.parents, self.n)

    @kernel
    def is_negligible_step(self, step: float, point: Vector) -> bool:
        """Whether rounding would swallow a step of this size."""
        return step <= max(1e-17 * root_mean_square(point), 1e-150)

    @kernel
    def propose(self) -> int:
        """Fill a slot with the next point and return it, or WAIT until more results are in."""
        first_parent_due = self._first_parents_asked < self._first_parents
        if self.steady:
            self._free_count -= 1
            slot = self._free_slots[self._free_count]
        elif first_parent_due:
            slot = self._first_parents_asked
        elif self._first_parents_told < self._first_parents or self._asked == self.batch:
            return WAIT
        else:
            slot = self._asked
            self._asked += 1
        point = self.points[slot]
        if first_parent_due:
            self._first_parent_of[slot] = self._first_parents_asked
            copy(self.parents[self._first_parents_asked], point)
            self._first_parents_asked += 1
        else:
            self._first_parent_of[slot] = -1
            self.draw(slot, point)
            if self.box.mode != NONE:
                self._keep_in_bounds(slot, point)
        return int(slot)

    @kernel
    def _keep_in_bounds(self, slot: int, point: Vector) -> None:
        box = self.box
        repair = self.repairs[slot]
        for _ in range(RESAMPLE_TRIES if box.mode == RESAMPLE else 0):
            if box.contains(point):
                break
            self.draw(slot, point)
        if self.keeps_drawn:
            return
        if box.contains(point):
            fill(repair, 0.0)
            return
        for i in range(len(point)):
            inside = box.repair_coordinate(i, point[i])
            # Wrapping leaves a step as it was, on a space without ends.
            repair[i] = 0.0 if box.mode == WRAP else inside - point[i]
            point[i] = inside

    @kernel
    def observe(self, slot: int, score: float) -> None:
        """Take one point's score, and update the population if that is due."""
        self.scores[slot] = score
        first_parent = self._first_parent_of[slot]
        if first_parent >= 0:
            self._first_parents_told += 1
            if score <= self.values[first_parent]:  # a quicker offspring may have taken its place
                copy(self.points[slot], self.parents[first_parent])
                self.values[first_parent] = score
        else:
            self._told += 1
            if self.steady:
                self.absorb(slot)
            if self._told >= self.batch:
                if not self.steady:
                    self.update()
                    if not 0 < self.batch <= len(self.scores):  # a plugin has changed it
                        self.halt = StopReason.ERROR
                self._asked = self._told = 0
                self.generations += 1
        if self.steady:
            self._free_slots[self._free_count] = slot
            self._free_count += 1
