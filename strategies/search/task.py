"""What a search must solve, and the safeguards that it has whatever its strategy."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from mulambda.strategies.common.settings import Settings
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.constraints.settings import ConstraintSettings
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.fit.neighbourhood import Neighbourhood
from mulambda.strategies.front.measures import Indicator
from mulambda.strategies.search.observation import Observation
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
    use_late_results: bool = Field(
        default=True, description="asynchronous cmaes: learn the covariance from late results too"
    )
    skip_failed: bool = Field(
        default=True, description="leave a warm start's points without a value out"
    )
    fair_peers: bool = Field(
        default=True,
        description="a box that hides a benchmark's optimum, and SciPy's first steps and limits",
    )
    probe_closely: bool = Field(
        default=True, description="auto, guided: probe each small start, by the constraints too"
    )
    steep_constraints: bool = Field(
        default=True, description="auto, guided: stride to a far feasible region, and shun poles"
    )
    survey_choices: bool = Field(
        default=True, description="auto, guided: begin with a model of all choices"
    )
    look_elsewhere: bool = Field(
        default=True, description="auto, guided: try other starts before the last digits"
    )
    update_model: bool = Field(
        default=True, description="auto, guided: fit a large model only once a generation"
    )
    follow_slopes: bool = Field(
        default=True, description="auto: begin with BFGS on 41 to 500 real variables"
    )
    end_with_lshade: bool = Field(
        default=True, description="auto: give L-SHADE the second half of a large budget"
    )

    def prepare(self, space: Space) -> Space:
        """The space as these settings have it searched."""
        space = space.with_local_steps() if self.find_scale else space
        if self.evaluate_start and space.start_point is not None:
            return dataclasses.replace(space, exact_start=True)
        return space


@dataclass(frozen=True, eq=False)
class SearchTask:
    """What a search must solve: its space, stop rules and constraints. Values are minimised."""

    space: Space
    stop: StopSettings
    constraints: ConstraintSettings | None = None
    # Falling values, whose first hits the trace holds.
    traced_targets: Vector = field(default_factory=lambda: np.zeros(0))
    settings: SearchSettings = SearchSettings.model_construct()  # noqa: RUF009 (it is frozen)
    constrained: bool = False  # whether results are known to come with constraint values
    user_defined: bool = False  # the problem is a user's own, and no benchmark
    known: tuple[Observation, ...] = ()  # results that were paid for earlier
    design: Matrix | None = None  # all the points of a run that searches nothing
    probing: bool = True  # populations that exchange points must not each find scales of their own
    traces_generations: bool = False
    retried: tuple[Vector, ...] = ()  # points that have failed, and are to be evaluated again
    indicator: Indicator | None = None  # if there are several objectives, whose front is sought
    is_fit: bool = False  # values are sums of squares, and come with their residuals

    def neighbourhood(self) -> Neighbourhood | None:
        """An empty one, if the task is a fit."""
        return Neighbourhood(self.space) if self.is_fit else None
