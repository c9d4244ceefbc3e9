"""What the searches with one point and one step size share."""

from mulambda.strategies.compiled import kernel
from mulambda.strategies.compiled.vectors import copy
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.contract.strategy import Strategy


class LocalSearch(Strategy):
    """The base of searches with one step size and one current point, which is `parents[0]`."""

    step: float

    def begin_at_start_point(self, start: Start, batch: int) -> None:
        self.step = start.sigma0
        self.begin(start, start.points(1), batch)

    @kernel
    def move_to(self, slot: int) -> None:
        copy(self.points[slot], self.parents[0])
        self.values[0] = self.scores[slot]
        self.accepted += 1

    @kernel
    def scale_step(self, factor: float) -> None:
        self.step = min(self.step * factor, self._longest_step)
        if self.is_negligible_step(self.step, self.parents[0]):
            self.halt = StopReason.COLLAPSED

    @kernel
    def step_size(self) -> float:
        return self.step
