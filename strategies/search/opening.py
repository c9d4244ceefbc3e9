"""What a search evaluates before its strategy begins."""

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.search.probing import ScaleProbe
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.task import SearchTask
from mulambda.strategies.space.box import Box
from mulambda.strategies.space.space import Space


class GivenPoints(Strategy):
    """Evaluates points in the objective's coordinates as its first parents, and draws none."""

    def __init__(self, points: Matrix) -> None:
        space = Space.of(points.shape[1], x0=0.0)
        start = Start(space, Box(space, smooth=False), 1.0, Seed(0), 0)
        self.begin(start, points, batch=0)

    @property
    def done(self) -> bool:
        return self._first_parents_told == self._first_parents


class Opening:
    """The rounds of given points that some searches need, and then their strategy.

    The rounds probe unclear scales, or evaluate a start that the strategy would pass over.
    """

    def __init__(self, choice: StrategyChoice, goal: SearchTask, seed: Seed, workers: int) -> None:
        self._choice, self._seed, self._workers = choice, seed, workers
        self._space, self._limit_steps = goal.space, goal.settings.limit_steps
        self._budget, self._constrained = goal.stop.evaluations, goal.constrained
        self._round: GivenPoints | None = None
        self._probe: ScaleProbe | None = None
        if goal.space.local_steps is not None and not choice.settings.sigma0:
            if goal.probing and (point := goal.space.start_point) is not None:
                self._probe = ScaleProbe(goal.space, point)
            else:
                self._space = goal.space.without_probing()

    def next_strategy(self) -> Strategy | None:
        """The next round or the real strategy; None while a round waits for results."""
        last = self._round
        if last and not last.done:
            return None
        if self._probe:
            if last:
                self._probe.learn(last.values.tolist())
            if len(points := self._probe.next_points()):
                self._round = GivenPoints(points)
                return self._round
            self._space = self._probe.space()
        strategy, space = self._build_strategy(), self._space
        point = space.start_point if space.exact_start and not last else None
        if point is None or self._evaluates_first(strategy, point):
            return strategy
        self._round = GivenPoints(point[None])
        return self._round

    def _build_strategy(self) -> Strategy:
        choice, space, workers = self._choice, self._space, self._workers
        box = choice.kind.box_for(space)
        sigma0 = choice.settings.sigma0 or box.sigma0
        start = Start(space, box, sigma0, self._seed, workers, limit_steps=self._limit_steps)
        start.budget, start.constrained = self._budget, self._constrained
        strategy = choice.kind.build(choice.checked_settings(start.n, workers), start)
        strategy.check_setup()
        return strategy

    def _evaluates_first(self, strategy: Strategy, start: Vector) -> bool:
        is_cold = self._space.known is None
        return is_cold and strategy.evaluates_first(strategy.box.inner(start[None])[0])
