"""Recombination and mutation, which all selection rules of the evolution strategy share."""

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Vector, kernel
from mulambda.strategies.compiled.vectors import add, argmin, copy, scale
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.contract.strategy import Migrants, Strategy
from mulambda.strategies.es.schemes.scheme import Scheme
from mulambda.strategies.es.settings import EsSettings
from mulambda.strategies.es.states import StatePool
from mulambda.strategies.operators.recombination import AS_STEPS, KINDS, Recombination
from mulambda.strategies.space.space import CATEGORY

NO_ROW = -1


class Variation(Strategy):
    """An evolution strategy without selection, which its two subclasses add."""

    per_slot = ("rows", "draws", "origins", "parent_scores")

    scheme: Scheme
    recombination: Recombination
    states: StatePool
    parent_rows: Indices  # each parent's row of `states`
    born: Indices  # when each parent joined, by the subclass's clock
    clock: int
    rows: Indices  # by slot: the offspring's row of `states`
    draws: Matrix  # by slot
    origins: Matrix  # by slot: the point before its step; kept only under `rescale`
    parent_scores: Vector  # by slot: the best score among its parents
    _own_state: bool
    _has_limits: bool
    _recombine_x: int
    _recombine_state: int
    _recombine_rest: int
    _other_state: Vector
    _in_order: Indices
    _categories: Indices
    _step: Vector
    _unmoved: int  # offspring in a row whose step was lost to rounding

    def __init__(self, settings: EsSettings, start: Start) -> None:
        mu, n = settings.mu, start.n
        self.scheme = scheme = settings.scheme(settings, start)
        scheme.check_setup()
        state_size, draws_size = scheme.sizes(settings, n)
        first = np.zeros((mu, max(1, state_size)))  # the base's `step_size` reads one number
        if scheme.overrides(Scheme, "first_state"):
            for state in first:
                scheme.first_state(state, start.generator)
        else:  # making a generator is a tenth of a run's set-up
            first[:] = scheme.sigma0
        self._kind = f"{settings.adaptation} {state_size}"
        self.states, self._own_state = StatePool(first), scheme.recombinable
        self.recombination = Recombination(mu, settings.rho or 1, n, start.rng)
        self._recombine_x = KINDS.index(settings.recombine_x)
        self._recombine_state = KINDS.index(settings.recombine_steps)
        self._recombine_rest = KINDS.index(scheme.recombine_rest)
        self._other_state = np.zeros(0 if self._recombine_rest == AS_STEPS else state_size)
        self.parent_rows, self._in_order = np.arange(mu), np.arange(mu)
        self.born, self.rows = np.zeros(mu, np.int64), np.zeros(0, np.int64)
        self.draws, self.parent_scores = np.zeros((0, draws_size)), np.zeros(0)
        self.origins = np.zeros((0, n if scheme.rescale != 1 else 0))
        self._categories, self._step = np.flatnonzero(start.box.kinds == CATEGORY), np.zeros(n)
        parents = start.spread_points(mu) if scheme.needs_spread else start.points(mu)
        steady = settings.can_async
        self.begin(start, parents, mu if steady else settings.lambda_, steady=steady)
        scheme.parents, self._has_limits = self.parents, start.step_limits.min() < np.inf
        self._reserve_states(0)

    def reserve(self, slots: int) -> None:
        held = len(self.rows)
        super().reserve(slots)
        self._reserve_states(held)

    def _reserve_states(self, held: int) -> None:
        self.rows[held:] = NO_ROW
        in_flight = len(self.rows) if self._own_state or self.steady else 0
        self.states.reserve(2 * len(self.values) + in_flight)

    def step_shape(self) -> StepShape:
        """That of the best parent."""
        if self.scheme.needs_spread:
            return super().step_shape()
        state = self.states.table[self.parent_rows[self.values.argmin()]]
        return self.scheme.step_shape(state) or StepShape.of_steps(
            np.full(self.n, self.step_size())
        )

    def emigrants(self, count: int) -> Migrants:
        best = np.argsort(self.values, kind="stable")[:count]
        states = self.states.table[self.parent_rows[best]]
        return Migrants(self.parents[best], self.values[best], states, self._kind)

    def place_migrant(self, place: int, migrants: Migrants, index: int) -> None:
        super().place_migrant(place, migrants, index)
        self.born[place] = self.clock
        if migrants.kind == self._kind:  # otherwise it takes over the state that it finds
            self.parent_rows[place] = row = self.states.make_exclusive(int(self.parent_rows[place]))
            self.states.table[row] = migrants.states[index]

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        scheme, recombination, states, origin = (
            self.scheme,
            self.recombination,
            self.states,
            self.scheme.origin,
        )
        self.release_state(slot)
        recombination.draw_mates()
        scheme.parent = recombination.mates[0]
        recombination.recombine(self._recombine_x, self.parents, self._in_order, origin)
        for i in self._categories:  # no category lies between two others
            origin[i] = self.parents[recombination.mates[self.rng.below(recombination.rho)], i]
        if self._own_state:
            row = states.take()
            recombination.recombine(
                self._recombine_state, states.table, self.parent_rows, states.table[row]
            )
            if self._recombine_rest != AS_STEPS:
                other = self._other_state
                recombination.recombine(self._recombine_rest, states.table, self.parent_rows, other)
                copy(other[self.n :], states.table[row][self.n :])
        else:
            row = states.share(self.parent_rows[scheme.parent])
        self.rows[slot] = row
        rival = np.inf
        for k in range(recombination.rho):
            rival = min(rival, self.values[recombination.mates[k]])
        self.parent_scores[slot] = rival
        step, rescale, moved = self._step, scheme.rescale, False
        scheme.mutate(states.table[row], self.draws[slot], step)
        for i in range(len(point)):
            point[i] = origin[i] + rescale * step[i]
            moved |= point[i] != origin[i]
        self._unmoved = 0 if moved else self._unmoved + 1
        if rescale != 1:
            copy(origin, self.origins[slot])

    @kernel
    def release_state(self, slot: int) -> None:
        """Release the adaptation state that an offspring holds."""
        if self.rows[slot] != NO_ROW:
            self.states.release(self.rows[slot])
            self.rows[slot] = NO_ROW

    @kernel
    def review(self, slot: int) -> None:
        """Tell the scheme whether an offspring beat its parents, and stop if steps vanished."""
        self.scheme.review(self.scores[slot] < self.parent_scores[slot])
        if self._unmoved > 200 + self.batch:
            self.halt = StopReason.COLLAPSED

    @kernel
    def inherit(self, slot: int, row: int, point: Vector) -> int:
        """Turn a survivor that holds `row` into a parent: write its point, return its own row."""
        row, rescale = self.states.make_exclusive(row), self.scheme.rescale
        state = self.states.table[row]
        self.scheme.inherit(state, self.draws[slot], self.repairs[slot])
        if self._has_limits:
            self.scheme.cap_step_sizes(state, self._step_limits, self._longest_step)
        scale(1 / rescale, self.points[slot], point)
        if rescale != 1:
            add(1 - 1 / rescale, self.origins[slot], point)
        return row

    @kernel
    def step_size(self) -> float:
        return self.scheme.step_size(self.states.table[self.parent_rows[argmin(self.values)]])
