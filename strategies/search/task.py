"""What a search must solve."""

from dataclasses import dataclass, field

import numpy as np

from mulambda.strategies.compiled import Vector
from mulambda.strategies.constraints.settings import ConstraintSettings
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.search.settings import SearchSettings
from mulambda.strategies.space.space import Space


@dataclass(frozen=True, eq=False)
class SearchTask:
    """What a search must solve: its space, stop rules and constraints. Values are minimised."""

    space: Space
    stop: StopSettings
    constraints: ConstraintSettings | None = None
    traced_targets: Vector = field(
        default_factory=lambda: np.zeros(0)
    )  # the trace notes their first hits
    settings: SearchSettings = SearchSettings.model_construct()  # noqa: RUF009 (it is frozen)
    constrained: bool = False  # whether results are known to come with constraint values
    own: bool = False  # the problem is a user's own, and no benchmark
    noisy: bool = False  # an earlier attempt has shown that it is
    probing: bool = True  # populations that exchange points must not each find scales of their own
    traces_generations: bool = False
