"""One start of the guided search: which point comes next, and when a generation ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mulambda.strategies.compiled import Indices, Matrix, Vector
from mulambda.strategies.constraints.lagrangian import AugmentedLagrangian, ConstraintRanges
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.guided.archive import Archive
from mulambda.strategies.guided.domain import Domain
from mulambda.strategies.guided.progress import Progress, violation
from mulambda.strategies.guided.sampler import MixedDistribution
from mulambda.strategies.guided.stride import GROWTH, Stride
from mulambda.strategies.guided.surrogate import Surrogate
from mulambda.strategies.guided.trust_region import model_optimum

# Kendall's τ between the latest values and their predictions, from which the model ...
RANKS = 0.3  # ranks the rest of a generation
RANKS_CONSTRAINED = 0.4
LEADS = 0.6  # ranks a larger generation, and the centre moves to the best point
LARGER = 4  # times as many candidates
MOVE = 0.5  # of the way
MOST_POINTS = 330  # of a model
LARGE_MODEL = 100  # points. In a smaller one, each result may change which kernel and scale suit
MOST_ADDED = 3  # results at once, beyond which a new fit is no slower
LEAST_RADIUS = 0.1  # of the trust region, in typical steps


@dataclass(eq=False, slots=True)
class Candidate:
    """A point to evaluate, with what its result will be needed for."""

    point: Vector
    drawn: Vector  # before it was brought within the bounds, and rounded
    generation: int
    rival: Vector | None = None  # of the model's optimum: the result that it should beat
    reach: float = 0.0  # and how much of the trust region's radius it went
    is_given: bool = False  # it was not drawn
    residuals: Vector | None = None  # of a fit, once its result has come


class Descent:
    """CMA-ES from one start, in which a model stands in for the evaluations that it can spare.

    Each generation tries the model's optimum, and then its candidates, best predicted first. It
    ends as soon as the model ranks well. With a poor model, all are evaluated, as in plain CMA-ES.
    """

    _drawn: Matrix | None  # this generation's candidates that have not been proposed
    _inside: Matrix  # the same within the bounds
    _wants_optimum: bool

    def __init__(
        self,
        domain: Domain,
        distribution: MixedDistribution,
        progress: Progress,
        size: int,
        rng: np.random.Generator,
        *,
        is_steep: bool = False,
        updates_in_place: bool = False,
    ) -> None:
        """`is_steep` allows for constraints that change by many orders of magnitude.

        With `updates_in_place`, a large model is fitted anew only once in each generation.
        """
        self.distribution = distribution
        self.progress = progress
        self.size = size
        self._domain = domain
        self._rng = rng
        n = domain.n
        terms = (n + 1) * (n + 2) / 2
        self._model_size = int(min(max(3 * terms, 20), max(12 * n, terms * 1.5), MOST_POINTS))
        self.archive = Archive(n, 4 * self._model_size, is_steep=is_steep)
        self._stride = None
        if is_steep:
            self._stride = Stride(domain, distribution.mean, distribution.deviations, progress)
        self.model: Surrogate | None = None
        self.noisy = False
        self._lagrangian: AugmentedLagrangian | None = None
        self._generation = self._misses = 0
        self._updates_in_place = updates_in_place
        self._fitted_in = 0  # the generation of the model's last fit
        self._modelled = 0  # the results that it has been offered
        self._radius = 2.0
        self._optimum_is_out = False
        self._overshoot: Vector | float = 0.0  # of the last optimum's constraints
        self._begin_generation()

    @property
    def evaluated(self) -> int:
        """The results of this generation so far."""
        return len(self._results)

    @property
    def points_wanted(self) -> int:
        """Several points at once, until there is a model and while that ranks badly."""
        unmodelled = min(self._domain.n + 2, self.size) - len(self.archive)
        return max(unmodelled, (self.evaluated + 1) // 3)

    def stop_reason(self, in_flight: int) -> StopReason:
        if self.distribution.has_collapsed:
            return StopReason.COLLAPSED
        return self.progress.stop_reason(self.size + in_flight // 10)

    def widen(self) -> None:
        self.distribution.widen(2.0)
        self.progress.excuse_stall()

    def given(self, point: Vector) -> Candidate:
        return Candidate(point, point, self._generation, is_given=True)

    def propose(self) -> Candidate:
        """The next point, however many are still out."""
        if self._stride and (further := self._stride.next_point()) is not None:
            return self.given(further)
        if (model := self.model) and self._wants_optimum and not self._optimum_is_out:
            self._wants_optimum = False
            if self._rng.random() < 1 / (1 + self._misses / 3) and (found := self._optimum(model)):
                self._optimum_is_out = True
                return found
        if self._drawn is None:
            self._draw_generation()
        assert self._drawn is not None
        if not len(self._drawn):  # all are out: draw more, and let a good model pick
            drawn = self.distribution.sample(
                self.size if model and model.tau > RANKS else 1, self._rng
            )
            inside = self._domain.inside(drawn)
            best = self._order(drawn, inside)[0]
        else:
            drawn = self._drawn
            inside = self._inside
            best = self._order(drawn, inside)[0]
            self._drawn = np.delete(drawn, best, 0)
            self._inside = np.delete(inside, best, 0)
        return Candidate(self._domain.rounded(inside[best]), drawn[best], self._generation)

    def add(self, known: Candidate, outputs: Vector, *, is_outside: bool) -> None:
        """Learn a result that it never asked for, and go there if it is the best."""
        point = known.point
        self.archive.add(point, outputs, is_outside=is_outside)
        if not is_outside:
            self.progress.add(point, outputs)
        if self.progress.best_point is point:
            self.distribution.move_towards(point, 1.0)
            self._begin_generation()
        self._fit()

    def take_over(self, results: Sequence[tuple[Candidate, Vector]]) -> None:
        """Begin with a model of results that its progress has counted already."""
        for candidate, outputs in results:
            self.archive.add(candidate.point, outputs)
        self._fit()

    def recall(self, candidate: Candidate, outputs: Vector | None) -> None:
        """Take back a candidate that was proposed before, with its result if that has come."""
        is_new = not (self.archive.points == candidate.point).all(axis=1).any()
        # An optimum beyond the model's own points would gain, and be proposed, again and again.
        if outputs is None or (candidate.rival is not None and not is_new):
            self._optimum_is_out &= candidate.rival is None
            return
        self.record(candidate, outputs, is_new=is_new)
        if is_new:
            self._fit()
        if self.evaluated >= self.size:
            self._end_generation()

    def record(self, candidate: Candidate, outputs: Vector, *, is_new: bool = True) -> None:
        """Keep a result. `learn` follows, after one or several."""
        if is_new:
            self.archive.add(candidate.point, outputs)
        self.progress.add(candidate.point, outputs)
        if self._stride and candidate.point is self._stride.point:
            self._follow_stride(candidate.point)
            return
        if candidate.rival is not None:
            self._judge_optimum(candidate, outputs)
        else:
            self._may_end = True
        if candidate.rival is not None or candidate.generation >= self._generation - 1:
            self._results.append((candidate, outputs))

    def learn(self) -> None:
        """Bring the model up to date, and end the generation if enough is known of it."""
        if not self._update_model():
            self._fit()
        model = self.model
        enough = RANKS_CONSTRAINED if self._lagrangian else RANKS
        trusted = model and model.tau >= enough and len(model.points) > self._domain.n + 3
        if self.evaluated >= self.size or (
            trusted and self._results and self._may_end and not self._wants_optimum
        ):
            self._end_generation()

    def _follow_stride(self, point: Vector) -> None:
        if self.progress.best_point is point:
            self.distribution.move_towards(point, 1.0)
            self.distribution.widen(GROWTH)
            self._begin_generation()

    def _begin_generation(self) -> None:
        self._results: list[tuple[Candidate, Vector]] = []
        self._drawn = None
        self._wants_optimum = True
        self._may_end = False

    def _draw_generation(self) -> None:
        self._drawn = self.distribution.sample(
            self.size * (LARGER if self._leads else 1), self._rng
        )
        self._inside = self._domain.inside(self._drawn)

    @property
    def _leads(self) -> bool:
        model = self.model
        return bool(model and model.tau >= LEADS and 3 * len(model.points) > self._model_size)

    def _update_model(self) -> bool:
        """Add the latest results to this generation's model; false if that needs a new fit."""
        archive = self.archive
        model = self.model
        new = archive.total - self._modelled
        is_current = self._updates_in_place and self._fitted_in == self._generation
        is_plain = not self._lagrangian and archive.succeeded.all()
        if not (model and is_current and is_plain):
            return False
        if len(model.points) < LARGE_MODEL or new > MOST_ADDED:
            return False
        self._modelled = archive.total
        return all(model.add(archive.points[k], archive.outputs[k]) for k in range(-new, 0))

    def _fit(self) -> None:
        self._modelled = self.archive.total
        self._fitted_in = self._generation
        outputs = self.archive.outputs[self.archive.succeeded]
        if len(outputs) < min(self._domain.n + 2, self.size):
            self.model = None
            return
        lagrangian = self._lagrangian
        if outputs.shape[1] > 1 and not (lagrangian and lagrangian.ranges.fits(outputs[-9:, 1:])):
            self._lagrangian = AugmentedLagrangian(ConstraintRanges.of(outputs[:, 1:]))
            self._overshoot = 0.0
        level = self.model.level if self.model else None
        arguments = (self.archive, self._model_size, self._lagrangian, level, self.noisy)
        self.model = Surrogate(self._domain, self.distribution, *arguments)

    def _optimum(self, model: Surrogate) -> Candidate | None:
        """The model's optimum near its best point, unless that is known or likely to fail."""
        best = model.best(smoothed=self.noisy)
        domain = self._domain
        coordinates = model.coordinates
        if model.is_outside[best]:
            return None
        centre = model.points[best]
        radius = self._radius * math.sqrt(domain.n) * coordinates.deviation
        if lagrangian := model.lagrangian:
            spreads = model.spreads[1:]
            lagrangian.keep_inside(np.clip(self._overshoot, 1e-6 * spreads, 0.1 * spreads))
        step = model_optimum(model, domain, centre, radius) - centre
        tried = domain.rounded(centre + 0.5 ** np.arange(5)[:, None] * step)
        safe = np.flatnonzero(~model.likely_to_fail(tried))
        if not (np.isfinite(step).all() and len(safe)):
            return None
        point = domain.inside(tried[safe[:1]])
        distances = np.linalg.norm(model.located - coordinates.of(point), axis=1)
        if distances.min() < 1e-7:
            if not model.lagrangian or (model.outputs_at(best)[1:] <= 0).all():
                self.progress.note_optimum(0.0, distances[best] / radius)
            return None
        if lagrangian:
            self._predicted = model.unscaled(model.regression(coordinates.of(point)))[0, 1:]
        reach = distances[best] / radius
        return Candidate(point[0], point[0], self._generation, model.outputs_at(best), reach)

    def _judge_optimum(self, candidate: Candidate, outputs: Vector) -> None:
        """Adapt the trust region. After a long step that gained, another follows at once."""
        self._optimum_is_out = False
        rival = candidate.rival
        gain = -math.inf
        assert rival is not None
        outputs = self.archive.as_modelled(outputs)
        if self.model and len(outputs) == len(rival) and np.isfinite(outputs).all():
            gain = rival[0] - outputs[0]
            if (outputs[1:] <= 0).all():
                self.progress.note_optimum(gain, candidate.reach)
            if lagrangian := self.model.lagrangian:
                gain = -np.diff(self.model.merits_of_results(np.array([rival, outputs])))[0]
                if len(self._predicted) == len(columns := lagrangian.ranges.columns):
                    self._overshoot = np.abs(outputs[1:][columns] - self._predicted)
        if gain > 0:
            self._misses = 0
            self._may_end = True
            self._wants_optimum = candidate.reach > (0.0 if self._lagrangian else 0.5)
            self._radius = min(self._radius * (2 if candidate.reach > 0.9 else 1), 100)
        else:
            self._misses += 1
            self._radius = max(self._radius * max(candidate.reach, 0.2) / 2, LEAST_RADIUS)

    def _end_generation(self) -> None:
        """Rank by results where there are any, and by the model elsewhere."""
        if self._drawn is None:
            self._draw_generation()
        assert self._drawn is not None
        model = self.model
        results = self._results[-LARGER * self.size :]
        rest = len(self._drawn) if model else 0
        size = self.size * (LARGER if rest > self.size else 1)
        rest = max(0, size - len(results))
        drawn = self._drawn[-rest:][:rest]
        inside = self._inside[-rest:][:rest]
        if rest > len(drawn):
            drawn = np.vstack([drawn, self.distribution.sample(rest - len(drawn), self._rng)])
            inside = self._domain.inside(drawn)
        own = np.array([candidate.drawn for candidate, _ in results])
        drawn = np.vstack([own, drawn])
        inside = np.vstack([self._domain.inside(own), inside])
        order = self._order(drawn, inside, [outputs for _, outputs in results])
        self.distribution.update(drawn[order[:size]])
        if model and self._leads:
            best = model.best(smoothed=self.noisy)
            if not model.is_outside[best]:
                self.distribution.move_towards(model.points[best], MOVE)
        if len(results) >= self.size and len({outputs.tobytes() for _, outputs in results}) == 1:
            self.distribution.widen(1.4)  # a plateau, or no value anywhere: look further
        self._generation += 1
        self._begin_generation()

    def _order(self, drawn: Matrix, inside: Matrix, results: Sequence[Vector] = ()) -> Indices:
        """The indices of points, best first. The first ones may have results."""
        model = self.model
        violations = np.zeros(len(drawn))
        violations[: len(results)] = [violation(row) for row in results]
        results = [self.archive.as_modelled(row) for row in results]
        merits = np.zeros(len(drawn))
        fails = np.zeros(len(drawn), bool)
        if model:
            points = self._domain.rounded(inside)
            merits = model.merits(points)
            fails = model.likely_to_fail(points)
        width = self.archive.outputs.shape[1]
        fails[: len(results)] = [len(row) < width or not np.isfinite(row).all() for row in results]
        known = np.flatnonzero(~fails[: len(results)])
        if len(known) and not (model and self.noisy):
            outputs = np.array([results[k] for k in known])
            merits[known] = model.merits_of_results(outputs) if model else _plain_ranks(outputs)
        # A point beyond the bounds is evaluated on them, and pays for the distance.
        outside = (((drawn - inside) / self.distribution.deviations) ** 2).sum(axis=1)
        if outside.any() and (model or results):
            spread = np.diff(np.sort(merits)[[len(merits) // 4, 3 * len(merits) // 4]])[0]
            merits = merits + outside * (spread + 1e-300) / math.sqrt(self._domain.n)
        # Of points without a value, one that is nearer to feasibility is better.
        return np.lexsort((merits, np.where(fails, violations, 0.0), fails))


def _plain_ranks(outputs: Matrix) -> Vector:
    """The ranks of results by their violation, and then by their value."""
    order = np.lexsort((outputs[:, 0], np.maximum(outputs[:, 1:], 0).sum(axis=1)))
    return np.argsort(order).astype(float)
