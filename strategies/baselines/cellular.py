"""The cellular, or diffusion, model."""

from typing import Annotated

from pydantic import Field

from mulambda.strategies.baselines.self_adaptive import SelfAdaptive
from mulambda.strategies.common.settings import Count
from mulambda.strategies.compiled import Vector, kernel
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.start import Start
from mulambda.strategies.operators.lognormal import add_normal_step

Side = Annotated[Count, Field(le=1000)]


class CellularSettings(StrategySettings):
    side: Side = Field(default=10, description="the torus has side × side cells")
    radius: Side = Field(default=1, description="how many cells away a mate or a rival may be")

    def memory_in_floats(self, n: int, workers: int) -> float:
        return 6.0 * n * self.side**2


class Cellular(SelfAdaptive):
    """A population on a torus, where each cell breeds with a neighbour.

    The offspring replaces the worst neighbour, unless it is worse still.
    """

    Settings = CellularSettings
    about = About(
        "Rugged problems: good points spread slowly.",
        "n + radius²",
        "the grid model of Wakunda 2001",
    )

    _side: int
    _radius: int

    def __init__(self, settings: CellularSettings, start: Start) -> None:
        self._side, self._radius = settings.side, min(settings.radius, settings.side // 2)
        self.begin_population(start, settings.side**2)

    @kernel
    def _neighbour(self, cell: int, index: int) -> int:
        """The `index`-th cell of the square round `cell`, counted row by row, itself included."""
        side, radius, across = self._side, self._radius, 2 * self._radius + 1
        row, column = cell // side + index // across - radius, cell + index % across - radius
        return row % side * side + column % side

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        rng, nearby, sigmas = self.rng, (2 * self._radius + 1) ** 2, self.offspring_sigmas[slot]
        a, b = self._neighbour(slot, rng.below(nearby)), self._neighbour(slot, rng.below(nearby))
        mate = a if self.values[a] <= self.values[b] else b
        for i in range(self.n):
            point[i] = self.parents[slot if rng.uniform() < 0.5 else mate, i]
            sigmas[i] = (self.sigmas[slot, i] + self.sigmas[mate, i]) / 2
        self.step_sizes.mutate(sigmas, rng)
        add_normal_step(sigmas, point, rng)

    @kernel
    def update(self) -> None:
        for slot in range(self.batch):
            rival = slot
            for index in range((2 * self._radius + 1) ** 2):
                cell = self._neighbour(slot, index)
                rival = cell if self.values[cell] > self.values[rival] else rival
            if self.scores[slot] <= self.values[rival]:
                self.replace(rival, slot)
