"""The model-guided steps of a search for a front."""

import enum
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.front.local_model import LocalModel
from mulambda.strategies.front.measures import gains, non_dominated
from mulambda.strategies.front.mutator import FIRST_STEP, Mutator
from mulambda.strategies.front.population import Population

_REFERENCE = 1.3  # in the leaders' range; beyond their own, so that the front grows at its ends
_CANDIDATES, _ELITE, _ROUNDS = 48, 6, 5  # of the evolution on a model
_MOST_RIVALS = 60  # leaders that a candidate is measured against, beyond two objectives
_LONGER, _SHORTER, _LEAST_STEP = 1.2, 0.75, 1e-3
_SCOUTS = (0.08, 0.6)  # the least and the largest share of their steps
_SCOUT_FIRST, _SCOUT_SHORTER, _SCOUT_LAST = 0.15, 0.6, 0.01  # a scout's step
_APART = 0.03  # of the ranges, beyond which a scout has found a place of its own

Merit = Callable[[Matrix], Vector]  # of scaled objectives; larger is better


class Aim(enum.Enum):
    """What a step from a leader is for."""

    FILL = enum.auto()  # add the most hypervolume beside it
    END = enum.auto()  # lower one objective from its best leader
    MIDDLE = enum.auto()  # likewise, a weighted sum of all
    JUMP = enum.auto()  # change it blindly, where no model could tell


@dataclass(eq=False)
class Scout:
    """A descent of a weighted sum from a distant start, which may be far behind the front."""

    weights: Vector
    step: float = _SCOUT_FIRST
    point: Vector | None = None
    outputs: Matrix | None = None


@dataclass(eq=False, slots=True)
class Step:
    """A point to evaluate, with what its result will be judged by."""

    point: Vector
    size: float
    parent: int = -1  # the id of the member whose step size it tests
    weights: Vector | None = None  # of the sum that it should lower
    expected: Matrix | None = None  # its objectives, if it is expected to be feasible
    scout: Scout | None = None


class Guide:
    """Proposes the point that a local model rates best, near a leader or a scout.

    Scouts and jumps get more of the steps the more often a scout ends away from the front.
    """

    def __init__(self, population: Population, mutator: Mutator) -> None:
        self._population = population
        self._mutator = mutator
        self._rng = mutator.rng
        self._reference = np.full(population.objectives, _REFERENCE)
        self._out: list[Step] = []
        self._idle_scouts: list[Scout] = []
        self._ruggedness = 0.5  # the share of the latest scouts that found a place of their own

    def propose(self) -> Step:
        """The next step, however many are still out."""
        count = self._population.added
        n = self._mutator.domain.n
        least, most = _SCOUTS
        share = least + (most - least) * self._ruggedness**2 * count / (count + 100 * n)
        if count > 10 * n and self._rng.random() < share:
            step = self._scouting()
        else:
            odds = np.array([0.52, 0.15, 0.23, 0.05 + 0.25 * self._ruggedness])  # of each aim
            step = self._aiming(list(Aim)[self._rng.choice(len(Aim), p=odds / odds.sum())])
        self._out.append(step)
        return step

    def withdraw(self, step: Step) -> None:
        """Take back a step whose point is known already. Its scout, if any, has nothing to find."""
        self._out.remove(step)

    def learn(self, step: Step, outputs: Matrix) -> None:
        """Adapt a step size to a result, and add that to the population."""
        population = self._population
        self._out.remove(step)
        size = step.size
        if step.scout:
            size = self._move_scout(step.scout, step.point, outputs)
        elif step.parent >= 0:
            size *= _LONGER if self._has_succeeded(step, outputs) else _SHORTER
            size = FIRST_STEP if size < _LEAST_STEP else min(size, self._mutator.longest_step)
            (row,) = population.rows_of(np.array([step.parent]))
            if row >= 0:
                population.steps[row] = size
        population.add(step.point[None], outputs, np.array([size]))
        population.select()

    def _aiming(self, aim: Aim) -> Step:
        population = self._population
        weights = None
        if aim in (Aim.END, Aim.MIDDLE) or (aim is Aim.JUMP and self._rng.random() < 0.3):
            weights = self._weights(of_an_end=aim is not Aim.MIDDLE)
            row = population.leaders[(population.front @ weights).argmin()]
        else:
            (row,) = population.draw_leaders(1, self._rng)
        parent = population.points[row]
        size = float(population.steps[row])
        if aim is Aim.JUMP:
            return Step(self._jump(parent[None]), FIRST_STEP / 2)
        starts = np.tile(parent, (_CANDIDATES, 1))
        if weights is None:
            starts = self._towards_neighbours(starts)
            merit = self._gain_near(population.scaled(population.outputs[[row]]))
        else:
            merit = _lowering(weights)
        point, expected = self._best_by_model(parent, starts, size, merit)
        return Step(point, size, int(population.ids[row]), weights, expected)

    def _weights(self, *, of_an_end: bool) -> Vector:
        front = self._population.front
        count = self._population.objectives
        if not of_an_end:
            return self._rng.dirichlet(np.full(count, 3.0))
        # The others only break ties, on the scale of that end: a front may span many decades.
        objective = self._rng.integers(count)
        spans = np.ptp(front[np.argsort(front[:, objective])[:5]], axis=0)
        others = min(1.0, spans[objective] / spans.max()) if spans[objective] > 0 else 1.0
        weights: Vector = np.eye(count)[objective] + 1e-3 * others
        return weights

    def _jump(self, parent: Matrix) -> Vector:
        population = self._population
        mutator = self._mutator
        if self._rng.random() < 0.7:
            jumped = mutator.redrawn(parent)
        else:
            mate = population.points[[self._rng.choice(population.leaders)]]
            jumped = mutator.mutated(mutator.crossed(parent, mate), 0.01)
        point: Vector = mutator.allowed(jumped)[0]
        return point

    def _towards_neighbours(self, starts: Matrix) -> Matrix:
        leaders = self._population.points[self._population.leaders]
        nearest = np.argsort(self._mutator.distances(starts[:1], leaders)[0])[:6]
        ways = leaders[self._rng.choice(nearest, len(starts))] - starts
        return self._mutator.shifted(starts, self._rng.random((len(starts), 1)) * ways)

    def _gain_near(self, place: Matrix) -> Merit:
        """The gain of hypervolume, once the steps that are out have given what is expected."""
        population = self._population
        front = population.front
        if out := [step.expected for step in self._out if step.expected is not None]:
            front = np.vstack([front, population.scaled(np.vstack(out))])
            front = front[non_dominated(front)]
        if population.objectives > 2:
            front = front[np.argsort(((front - place) ** 2).sum(axis=1))[:_MOST_RIVALS]]
        return lambda scaled: gains(front, scaled, self._reference)

    def _best_by_model(
        self, centre: Vector, starts: Matrix, size: float, merit: Merit
    ) -> tuple[Vector, Matrix | None]:
        """The best point of a short evolution on the model, with its objectives if feasible."""
        population = self._population
        mutator = self._mutator
        rng = self._rng
        model = LocalModel(centre, population, mutator)
        points = mutator.mutated(starts, size)
        for shrinking in 0.5 ** np.arange(_ROUNDS):
            points = model.repaired(mutator.allowed(points), 2)
            values, violations = model.predict(points)
            violations[violations < 1e-2 * size * shrinking] = 0  # the last repair mends these
            merits = merit(population.scaled(values))
            best = np.lexsort((-merits, violations, model.likely_to_fail(points)))[:_ELITE]
            elite = points[best]
            parents, first, second = rng.integers(_ELITE, size=(3, _CANDIDATES - _ELITE))
            lengths, shares = rng.random((2, _CANDIDATES - _ELITE, 1))
            mixed = mutator.shifted(
                elite[parents // 2], 0.6 * shares * (elite[first] - elite[second])
            )
            points = np.vstack([elite, mutator.mutated(mixed, size * shrinking * lengths)])
        point = model.repaired(model.repaired(points[:1], 4), 4)
        taken = np.vstack([population.points, *(step.point for step in self._out)])
        if not mutator.distances(point, taken).min() > (1e-2 * size) ** 2:  # also if it is NaN
            point = mutator.mutated(point if np.isfinite(point).all() else centre[None], size)
            return model.repaired(mutator.allowed(point), 4)[0], None
        is_sound = not violations[best[0]] and np.isfinite(values[best[0]]).all()
        return point[0], values[best[:1]] if is_sound else None

    def _has_succeeded(self, step: Step, outputs: Matrix) -> bool:
        """Whether a step lowered the violation or its sum, or gained half of what was expected."""
        population = self._population
        (violation,) = population.violations(outputs)
        if violation != population.least_violation:
            return bool(violation < population.least_violation)
        scaled = population.scaled(outputs)
        if step.weights is not None:
            return bool(scaled[0] @ step.weights < (population.front @ step.weights).min())
        expected = scaled if step.expected is None else population.scaled(step.expected)
        gain, promise = gains(population.front, np.vstack([scaled, expected]), self._reference)
        return bool(gain > max(0, promise / 2))

    def _scouting(self) -> Step:
        if not self._idle_scouts:
            return self._new_scout()
        scout = self._idle_scouts.pop()
        assert scout.point is not None
        starts = np.tile(scout.point, (_CANDIDATES, 1))
        point, _ = self._best_by_model(scout.point, starts, scout.step, _lowering(scout.weights))
        return Step(point, scout.step, scout=scout)

    def _new_scout(self) -> Step:
        """A start far from all leaders: anywhere, or one variable away from its sum's best."""
        population = self._population
        mutator = self._mutator
        scout = Scout(self._weights(of_an_end=self._rng.random() < 0.7) + 1e-2)
        leaders = population.points[population.leaders]
        starts = mutator.anywhere(3)
        if self._rng.random() < 0.5:
            best = leaders[(population.front @ scout.weights).argmin()]
            starts = mutator.allowed(mutator.redrawn(np.tile(best, (3, 1))))
        farthest = starts[mutator.distances(starts, leaders).min(axis=1).argmax()]
        return Step(farthest, scout.step, scout=scout)

    def _move_scout(self, scout: Scout, point: Vector, outputs: Matrix) -> float:
        """Let a scout go on from the better of two points, or end. Returns its step size."""
        population = self._population
        is_better = True
        if scout.outputs is not None and scout.outputs.shape == outputs.shape:
            both = np.vstack([scout.outputs, outputs])
            order = np.lexsort(
                (population.scaled(both) @ scout.weights, population.violations(both))
            )
            is_better = bool(order[0])
            scout.step *= 1.1 if is_better else _SCOUT_SHORTER
            scout.step = min(scout.step, self._mutator.longest_step)
        if is_better:
            scout.point = point
            scout.outputs = outputs
        leaders = population.points[population.leaders]
        squared = self._mutator.distances(point[None], leaders).min()
        distance = np.sqrt(abs(squared) / len(point))
        has_arrived = is_better and distance < scout.step / 4
        if has_arrived or scout.step < _SCOUT_LAST:
            is_elsewhere = not has_arrived and distance > _APART
            self._ruggedness += 0.15 * (is_elsewhere - self._ruggedness)
        elif scout.outputs is not None and np.isfinite(scout.outputs).all():
            self._idle_scouts.append(scout)
        return scout.step


def _lowering(weights: Vector) -> Merit:
    return lambda scaled: -scaled @ weights
