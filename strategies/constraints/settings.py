"""The settings that say how infeasible points rank."""

from typing import Annotated, Literal

from pydantic import Field

from mulambda.strategies.common.settings import Positive, Settings, Share


class ConstraintSettings(Settings):
    """How infeasible points are ranked."""

    method: Literal["reject", "penalty", "coevolve", "lagrangian"] = Field(
        default="reject",
        description="behind all feasible points, by fixed or adapting weights, or, by default "
        "for auto, guided and cmaes, by an augmented Lagrangian",
    )
    weight: Positive | tuple[Positive, ...] = Field(
        default=1000.0, description="the penalty's (first) weight, for all constraints or for each"
    )
    alpha: Annotated[float, Field(gt=1)] = Field(default=1.1, description="the factor on a weight")
    share: Share = Field(
        default=0.5, description="a weight grows if more of the parents violate it"
    )

    def unused_keys(self) -> set[str]:
        every = {"weight", "alpha", "share"}
        return {"coevolve": set[str](), "penalty": every - {"weight"}}.get(self.method, every)
