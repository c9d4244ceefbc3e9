"""The base of the strategies that are written in plain Python, and of their settings."""

import dataclasses
import importlib.util
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Maybe, Positive
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings, SyncOrAsyncSettings
from mulambda.strategies.contract.start import Start
from mulambda.strategies.python.proposer import Proposer
from mulambda.strategies.python.task import OptimizerTask
from mulambda.strategies.space.box import Box, shared_box
from mulambda.strategies.space.space import Space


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


class PythonOptimizer:
    """The registry's entry for an optimiser in plain Python: its settings, and how to make it."""

    Settings: ClassVar[type[OptimizerSettings]] = OptimizerSettings
    about: ClassVar[About] = About("")
    migrates: ClassVar[bool] = False  # see `Strategy`
    steps_can_grow: ClassVar[bool] = False

    @classmethod
    def make(cls, settings: Any, task: OptimizerTask, start: Start) -> Proposer:
        """The proposer of one run. `start` has what a user's own optimiser is not told."""
        raise NotImplementedError

    @classmethod
    def box_for(cls, space: Space) -> Box:
        """A box that leaves the objective's coordinates as they are."""
        alike = np.full_like(space.sigma0, space.sigma0[space.lower < space.upper].max())
        return shared_box(dataclasses.replace(space, sigma0=alike), smooth=False)
