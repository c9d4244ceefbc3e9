"""The base of the strategies that are written in plain Python."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.python.proposer import Proposer
from mulambda.strategies.python.settings import OptimizerSettings
from mulambda.strategies.python.task import OptimizerTask
from mulambda.strategies.space.box import Box, shared_box
from mulambda.strategies.space.space import Space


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
