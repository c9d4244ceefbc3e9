"""The contract between a strategy and everything else.

A strategy writes candidates in `draw`. A generational one learns in `update`, once the whole
generation's scores are in; a steady one in `absorb`, result by result and in any order. This
base hands out slots, evaluates the first parents and applies the bounds.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Indices, Matrix, Struct, Vector, kernel, virtual
from mulambda.strategies.compiled.random import Random
from mulambda.strategies.compiled.vectors import copy, fill, grown, root_mean_square
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.space.box import NONE, RESAMPLE, RESAMPLE_TRIES, WRAP, Box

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
    """One run's state. Scores are minimised, and +inf stands for NaN."""

    Settings: ClassVar[type[StrategySettings]] = StrategySettings
    about: ClassVar[About] = About("")
    migrates: ClassVar[bool] = False  # whether it can live on an island
    eases_faces: ClassVar[bool] = True  # see `Box`
    per_slot: ClassVar[tuple[str, ...]] = ()  # a subclass's arrays with one row for each slot

    n: int
    sigma0: float
    rng: Random
    box: Box
    steady: bool
    batch: int  # the results that make a generation
    generations: int
    halt: StopReason  # set by a strategy that can get no further
    parents: Matrix
    values: Vector  # the parents' scores
    points: Matrix  # by slot
    scores: Vector  # by slot
    repairs: Matrix  # by slot: what the bounds added to the drawn point
    keeps_drawn: bool  # leave points outside the box, for `Box.express` to fold
    _founders: int  # parents that are evaluated before anything is drawn
    _founders_asked: int
    _founders_told: int
    _founder_of: Indices  # by slot; −1 for a drawn point
    _asked: int
    _told: int
    _free_slots: Indices
    _free_count: int

    def __init__(self, settings: Any, start: Start) -> None:
        raise NotImplementedError(f"{type(self).__name__} needs an __init__ that calls begin()")

    @classmethod
    def build(cls, settings: Any, start: Start) -> "Strategy":
        """A new run. A strategy with several forms picks its class here."""
        return cls(settings, start)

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
        self.n, self.sigma0, self.rng, self.box = start.n, start.sigma0, start.rng, start.box
        self.steady, self.batch = steady, batch
        self.parents, self.values = parents, np.full(len(parents), np.inf)
        self._founders = len(parents) if evaluate_parents else 0
        slots = 1 if steady else max(batch, self._founders)
        self.points, self.repairs = np.zeros((slots, start.n)), np.zeros((slots, start.n))
        self.scores, self._founder_of = np.zeros(slots), np.zeros(slots, np.int64)
        self._free_slots, self._free_count = np.zeros(1, np.int64), 1
        for name in self.per_slot:
            setattr(self, name, grown(getattr(self, name), slots))

    def reserve(self, slots: int) -> None:
        """Make room for this many points in flight."""
        held = len(self.scores)
        if slots <= held:
            return
        for name in ("points", "scores", "repairs", "_founder_of", *self.per_slot):
            setattr(self, name, grown(getattr(self, name), slots))
        free = np.concatenate([np.arange(held, slots)[::-1], self._free_slots[: self._free_count]])
        self._free_slots, self._free_count = grown(free, slots), len(free)

    def withhold_first_slot(self) -> None:
        """Keep slot 0 of a new steady strategy for its own use."""
        self._free_count = 0
        self.reserve(2)

    def make_room(self, count: int) -> None:
        """Ensure that a steady strategy can hand out this many more points."""
        if count > self._free_count:
            self.reserve(len(self.scores) + max(count - self._free_count, len(self.scores) // 2))

    @kernel
    def owed(self) -> int:
        """How many points make up the rest of the generation: one, in a steady state."""
        if self._founders_asked < self._founders:
            return self._founders - self._founders_asked
        if self.steady:
            return 1
        return 0 if self._founders_told < self._founders else self.batch - self._asked

    @property
    def restarts(self) -> bool:
        """Whether it starts afresh, rather than stopping, once it has converged."""
        return False

    def restart(self, evaluations: int, *, open_ended: bool) -> bool:
        """Start afresh after a halt, if that is this strategy's way."""
        return False

    def reseed(self, seed: Seed) -> None:
        """Part a copy's random stream from its original's."""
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
            self.settle(int(place), migrants, index)

    def refound(self, groups: list[Migrants], generator: np.random.Generator) -> None:
        """Replace the population by individuals drawn from several others."""
        pooled = [(group, index) for group in groups for index in range(len(group))]
        for place, drawn in enumerate(generator.permutation(len(pooled))[: len(self.values)]):
            self.settle(place, *pooled[drawn])

    def settle(self, place: int, migrants: Migrants, index: int) -> None:
        """Put one migrant in a parent's place."""
        self.parents[place], self.values[place] = migrants.points[index], migrants.values[index]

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
        parents, total = self.parents, 0.0
        for k in range(1, len(parents)):
            for i in range(self.n):
                total += (parents[k, i] - parents[0, i]) ** 2
        return math.sqrt(total / (2 * self.n * max(1, len(parents) - 1)))

    @kernel
    def negligible(self, step: float, point: Vector) -> bool:
        """Whether rounding would swallow a step of this size."""
        return step <= max(1e-17 * root_mean_square(point), 1e-150)

    @kernel
    def propose(self) -> int:
        """Fill a slot with the next point and return it, or WAIT until more results are in."""
        founding = self._founders_asked < self._founders
        if self.steady:
            self._free_count -= 1
            slot = self._free_slots[self._free_count]
        elif founding:
            slot = self._founders_asked
        elif self._founders_told < self._founders or self._asked == self.batch:
            return WAIT
        else:
            slot = self._asked
            self._asked += 1
        point = self.points[slot]
        if founding:
            self._founder_of[slot] = self._founders_asked
            copy(self.parents[self._founders_asked], point)
            self._founders_asked += 1
        else:
            self._founder_of[slot] = -1
            self.draw(slot, point)
            if self.box.mode != NONE:
                self._keep_in_bounds(slot, point)
        return int(slot)

    @kernel
    def _keep_in_bounds(self, slot: int, point: Vector) -> None:
        box, repair = self.box, self.repairs[slot]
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
            inside = box.inside(i, point[i])
            # Wrapping leaves a step as it was, on a space without ends.
            repair[i] = 0.0 if box.mode == WRAP else inside - point[i]
            point[i] = inside

    @kernel
    def observe(self, slot: int, score: float) -> None:
        """Take one result."""
        self.scores[slot] = score
        founder = self._founder_of[slot]
        if founder >= 0:
            self._founders_told += 1
            if score <= self.values[founder]:  # a quicker offspring may have taken its place
                copy(self.points[slot], self.parents[founder])
                self.values[founder] = score
        else:
            self._told += 1
            if self.steady:
                self.absorb(slot)
            if self._told >= self.batch:
                if not self.steady:
                    self.update()
                self._asked = self._told = 0
                self.generations += 1
        if self.steady:
            self._free_slots[self._free_count] = slot
            self._free_count += 1
