"""The settings that every optimiser in plain Python has."""

import importlib.util
from typing import ClassVar, Self

from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Maybe, Positive
from mulambda.strategies.contract.settings import StrategySettings, SyncOrAsyncSettings


class OptimizerSettings(StrategySettings):
    extra: ClassVar[str] = ""  # the one that installs its `packages`

    max_pause: Maybe[Positive] = Field(
        default=600.0, description="seconds without a new point, after which the run fails"
    )

    def resolved(self, n: int) -> Self:
        for package in self.packages:
            if importlib.util.find_spec(package) is None:
                raise Impossible(f"{package} is missing: pip install 'mulambda[{self.extra}]'")
        return self

    def memory_in_floats(self, n: int, workers: int) -> float:
        return 0.0  # unknown

    @property
    def may_search_a_box(self) -> bool:
        return True

    @property
    def rank_based(self) -> bool:
        return False


class AsyncOptimizerSettings(OptimizerSettings, SyncOrAsyncSettings):
    """The settings of one that can propose points while results are still out."""
