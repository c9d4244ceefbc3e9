"""The safeguards that every search has, whatever its strategy."""

import dataclasses

from pydantic import Field

from mulambda.strategies.common.settings import Settings
from mulambda.strategies.space.space import Space


class SearchSettings(Settings):
    """Safeguards round any strategy. Turn one off to run an algorithm just as it was published."""

    evaluate_start: bool = Field(
        default=True, description="evaluate a given start point, so that no result is worse"
    )
    limit_steps: bool = Field(
        default=True, description="keep step sizes within a third of enforced bounds"
    )
    find_scale: bool = Field(
        default=True, description="your own problem: probe unclear scales, and converge at any"
    )
    follow_workers: bool = Field(
        default=True, description="asynchronous cmaes: raise lambda when more workers join"
    )
    skip_failed: bool = Field(
        default=True, description="leave a warm start's points without a value out"
    )
    fair_peers: bool = Field(
        default=True,
        description="a box that hides a benchmark's optimum, and SciPy's first steps and limits",
    )

    def prepare(self, space: Space) -> Space:
        """The space as these settings have it searched."""
        space = space.with_local_steps() if self.find_scale else space
        if self.evaluate_start and space.start_point is not None:
            return dataclasses.replace(space, exact_start=True)
        return space
