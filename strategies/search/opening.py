"""What a search evaluates before its strategy begins."""

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.search.given_points import GivenPoints
from mulambda.strategies.search.probing import ScaleProbe
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.task import SearchTask
from mulambda.strategies.space.space import Space


def build_strategy(
    choice: StrategyChoice, goal: SearchTask, space: Space, seed: Seed, workers: int
) -> Strategy:
    """A strategy for this goal, in its space as that is now known."""
    box = choice.kind.box_for(space)
    sigma0 = choice.settings.sigma0 or box.sigma0
    start = Start(space, box, sigma0, seed, workers, limit_steps=goal.settings.limit_steps)
    start.budget, start.constrained = goal.stop.evaluations, goal.constrained
    start.open_ended, start.own = goal.stop.open_ended, goal.own
    start.fair_peers = goal.settings.fair_peers
    strategy = choice.kind.build(choice.checked_settings(start.n, workers), start)
    strategy.check_setup()
    return strategy


class Opening:
    """The rounds of given points that some searches need, and then their strategy.

    The rounds probe unclear scales, or evaluate a start that the strategy would pass over.
    """

    def __init__(self, choice: StrategyChoice, goal: SearchTask, seed: Seed, workers: int) -> None:
        self._choice, self._seed, self._workers = choice, seed, workers
        self.space, self._goal = goal.space, goal
        self._round: GivenPoints | None = None
        self._probe: ScaleProbe | None = None
        if goal.space.local_steps is not None and not choice.settings.sigma0:
            if goal.probing and (point := goal.space.start_point) is not None:
                self._probe = ScaleProbe(goal.space, point)
            else:
                self.space = goal.space.without_probing()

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
            self.space = self._probe.space()
        space = self.space
        strategy = build_strategy(self._choice, self._goal, space, self._seed, self._workers)
        point = space.start_point if space.exact_start and not last else None
        if point is None or self._evaluates_first(strategy, point):
            return strategy
        self._round = GivenPoints(point[None])
        return self._round

    def _evaluates_first(self, strategy: Strategy, start: Vector) -> bool:
        is_cold = self.space.known is None
        return is_cold and strategy.evaluates_first(strategy.box.inner(start[None])[0])
