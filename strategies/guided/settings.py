"""The settings of the guided search."""

from typing import Self

from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Maybe, Size
from mulambda.strategies.contract.settings import DETECT_NOISE
from mulambda.strategies.python.optimizer import AsyncOptimizerSettings
from mulambda.strategies.space.space import CATEGORY, Space

MOST_VARIABLES = 200
MOST_CHOICES = 2000  # of all categories together: each is a coordinate of the model
MOST_CONSTRAINTS = 2000  # that get a model of their own


def choices_in(space: Space) -> int:
    """The number of choices of all categories together."""
    return int((space.upper - space.lower + 1)[space.kinds == CATEGORY].sum())


def is_surveyed(space: Space, *, constrained: bool) -> bool:
    """Whether `guided` begins with a `Survey`."""
    has_choices = CATEGORY in space.kinds[space.lower < space.upper] or bool(space.conditions)
    return has_choices and not (constrained or space.initialise)


class ModelSettings(AsyncOptimizerSettings):
    """The settings that `guided` and `auto` share."""

    batch: Size = Field(
        default=1, description="the fewest points that the model proposes at once, for `sync`"
    )
    detect_noise: bool = Field(default=True, description=DETECT_NOISE)

    @property
    def checks_for_noise(self) -> bool:
        return self.detect_noise

    @property
    def takes_several_objectives(self) -> bool:
        return True

    @property
    def may_search_a_box(self) -> bool:
        return False

    def unused_keys(self) -> set[str]:
        return {"batch"} if self.asynchronous else set()


class GuidedSettings(ModelSettings):
    lambda_: Maybe[Size] = Field(
        default=None, description="the most evaluations of a generation: 6 + ⌊4.5 ln n⌋"
    )

    def resolved(self, n: int) -> Self:
        if self.lambda_ and self.lambda_ < 4:
            raise Impossible("guided needs lambda ≥ 4")
        if n > MOST_VARIABLES:
            raise Impossible(f"guided takes up to {MOST_VARIABLES} variables: use cmaes")
        return self


class SlopeSettings(ModelSettings):
    """`auto`'s request for `QuasiNewton`, which is no strategy of its own."""
