"""`strategy=auto`: its settings, and the rule by which it chooses."""

import math
from typing import Any, Literal, Self

from pydantic import Field

from mulambda.strategies.cmaes.global_search import GlobalCmaEs
from mulambda.strategies.cmaes.settings import (
    CmaSettings,
    LimitedMemorySettings,
    PopulationSettings,
)
from mulambda.strategies.cmaes.strategy import CmaEs
from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Maybe, Whole, parse_settings
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.es.settings import EsSettings
from mulambda.strategies.es.strategy import EvolutionStrategy
from mulambda.strategies.guided.settings import (
    MOST_CHOICES,
    MOST_VARIABLES,
    ModelSettings,
    choices_in,
)
from mulambda.strategies.space.space import CATEGORY, Space

Goal = Literal["value", "front", "fit"]  # what a search is after
GUIDED_PER_VARIABLE = 300  # evaluations, after which a model no longer repays its time
GUIDED_LONGER = 1000  # likewise for a front's many points, and where a model sees residuals
GUIDED_FOR_A_FRONT = 5000  # evaluations at most, which take some seconds
MODEL_PAYS_UP_TO = 40  # variables
SLOPES_PAY_UP_TO = 500
LIMITED_MEMORY_FROM = 1000  # variables; a full matrix would take millions of evaluations to learn
# Steady-state, so that it can run asynchronously.
MIXED_ES: dict[str, Any] = {"adaptation": "mixed", "selection": "median", "mu": 20}


def settings_class_for(n: int) -> type[PopulationSettings]:
    """The form of CMA-ES that `auto` runs on this many variables."""
    return CmaSettings if n < LIMITED_MEMORY_FROM else LimitedMemorySettings


class AutoSettings(ModelSettings):
    guided_evaluations: Maybe[Whole] = Field(
        default=None, description="evaluations under guided, before compiled code takes over"
    )

    def unused_keys(self) -> set[str]:
        return super().unused_keys() if self.guided_evaluations != 0 else {"batch", "max_pause"}

    def decided(self, space: Space, stop: StopSettings, goal: Goal, *, expensive: bool) -> Self:
        """Choose how long the model leads. Constrained problems and campaigns are `expensive`."""
        if self.guided_evaluations is not None:
            return self
        n = space.free_dimension
        most = GUIDED_PER_VARIABLE * n
        pays = (stop.evaluations or math.inf) <= most
        suits = n <= MODEL_PAYS_UP_TO and choices_in(space) <= MOST_CHOICES
        if goal == "front":
            most = min(GUIDED_LONGER * n, GUIDED_FOR_A_FRONT)
            pays = (stop.evaluations or 0) <= 4 * GUIDED_FOR_A_FRONT
        elif goal == "fit" and space.is_real:
            most = GUIDED_LONGER * n
            pays = True
            suits = n <= MOST_VARIABLES
        suits = suits and not stop.needs_generations
        leads = suits and (pays or expensive)
        return self.model_copy(update={"guided_evaluations": most if leads else 0})

    def resolved(self, n: int) -> Self:
        if self.guided_evaluations and n > MOST_VARIABLES:
            raise Impossible(f"guided takes up to {MOST_VARIABLES} variables")
        return self

    def memory_in_floats(self, n: int, workers: int) -> float:
        return settings_class_for(n)().memory_in_floats(n, workers)

    @property
    def is_sized_by_workers(self) -> bool:
        return True

    @property
    def can_use_late_results(self) -> bool:
        return True


class Auto(Strategy):
    """Describes `auto`, and builds its compiled stage. `AutoStages` puts `guided` before that."""

    Settings = AutoSettings
    about = About(
        "The default for your own problem: guided first where that pays, then cmaes with restarts.",
        "that of its choice",
        "ours",
    )

    @classmethod
    def build(cls, settings: AutoSettings, start: Start) -> Strategy:
        if CATEGORY in start.space.kinds:
            mixed = parse_settings(EsSettings.for_options(MIXED_ES), MIXED_ES, "strategy")
            return EvolutionStrategy.build(mixed.resolved(start.n), start)
        shared = settings.model_dump(include={"asynchronous", "sigma0"})
        form = settings_class_for(start.n)
        if start.open_ended:
            return CmaEs(form(**shared), start)
        return GlobalCmaEs(form(**shared, restarts="bipop"), start)  # by a schedule of its own
