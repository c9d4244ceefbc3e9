"""What a search evaluates before its strategy begins."""

import math
from collections import Counter

import numpy as np

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.search.probing import ScaleProbe, closely_probed
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.source import PointList, StrategySource
from mulambda.strategies.search.starting import start_source
from mulambda.strategies.search.task import SearchTask


class InitialPoints:
    """The lists of points that some searches begin with, and the strategy that follows them.

    A list holds a design or points to retry, probes unclear scales, or holds a start that the
    strategy would pass over. After a probe, the strategy starts again with the scales it found.
    """

    def __init__(
        self, choice: StrategyChoice, task: SearchTask, seed: Seed, workers: int, ledger: Ledger
    ) -> None:
        self._choice = choice
        self._task = task
        self._seed = seed
        self._workers = workers
        self._ledger = ledger
        self._probe: ScaleProbe | None = None
        self._probed: list[Observation] = []
        self.space = task.space
        if task.space.local_steps is not None and not choice.settings.sigma0:
            self.space = task.space.without_probing()
        # A model of residuals finds the scales itself.
        models_residuals = task.is_fit and task.space.is_real and choice.name == "guided"
        close = closely_probed(task, choice.settings)
        self._probes_closely = close is not None
        unclear = close or task.space
        is_unclear = unclear.local_steps is not None and not choice.settings.sigma0
        needs_probe = is_unclear and task.probing and not (task.indicator or models_residuals)
        if needs_probe and (start := unclear.start_point) is not None:
            self._probe = ScaleProbe(unclear, start, closely=self._probes_closely)
        self.source = self._start_source()

    def first_list(self) -> PointList | None:
        task = self._task
        if task.design is not None:
            return self._list_of(task.design)
        retried = list({x.tobytes(): x for x in task.retried}.values())
        if retried and (listed := self._list_of(np.array(retried))):
            return listed
        return self._probe_or_start()

    def _list_of(self, points: Matrix) -> PointList | None:
        """The list of those points that have no known result, if there are any."""
        new = self._not_known(points)
        return PointList(new, "listed", self._ledger, math.nan) if len(new) else None

    def _not_known(self, listed: Matrix) -> Matrix:
        """The points without a known result. One result stands for only one of equal points."""
        key = self.space.key
        known = Counter(key(each.x) for each in self._task.known if each.origin != "outside")
        rows = []
        for row, x in enumerate(listed):
            known[found := key(x)] -= 1
            if known[found] < 0:
                rows.append(row)
        return listed[rows]

    def _probe_or_start(self) -> PointList | None:
        step = self.source.sigma0
        if self._probe:
            return PointList(self._probe.next_points(), "probe", self._ledger, step)
        start = self.space.start_point if self.space.exact_start else None
        if start is None or (self.space.known is None and self.source.evaluates_first(start)):
            return None
        return PointList(start[None], "start", self._ledger, step)

    def next_list(self, last: PointList) -> PointList | None:
        """The list that follows one whose results are in; None once the strategy may begin."""
        if self._probe is None or last.origin == "listed":
            return None
        observations = [last.observations[row] for row in range(len(last.points))]
        if self._probes_closely:
            self._probed += observations
        self._probe.learn(_outputs(observations) if self._probes_closely else last.scores[:, None])
        if len(points := self._probe.next_points()):
            return PointList(points, "probe", self._ledger, self.source.sigma0)
        self.space = self._probe.space()
        self.source = self._start_source()
        return None

    def lessons(self) -> list[Observation]:
        """The probe's results at the start, and about a step from it.

        Nearer or farther ones would blind a model.
        """
        if not self._probed:
            return []
        start, repeat, *others = self._probed
        steps = np.where(self.space.sigma0 > 0, self.space.sigma0, 1)
        reaches = [np.abs((each.x - start.x) / steps).max() for each in others]
        pairs = zip(others, reaches, strict=True)
        return [start, repeat, *(each for each, reach in pairs if 0.1 <= reach <= 10)]

    def _start_source(self) -> StrategySource:
        return start_source(
            self._choice, self._task, self.space, self._seed, self._workers, self._ledger
        )


def _outputs(observations: list[Observation]) -> Matrix:
    """A row for each point: its value and its constraints, or infinities if it has failed."""
    results = [each.evaluation for each in observations]
    rows = [[each.value, *(each.constraints or ())] for each in results]
    width = max(map(len, rows))
    return np.array([row if len(row) == width else [math.inf] * width for row in rows])
