"""The objective as the platform sees it: picklable, minimised, and safe to call."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mulambda.platform.objectives.fit import SUM_OF_SQUARES
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.returned import as_verdict
from mulambda.strategies.common.objective_errors import (
    POINT_NOTE,
    ObjectiveError,
    describe_error,
    is_of_the_setup,
)
from mulambda.strategies.common.settings import Count, Maybe, Positive, Settings, Whole
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.evaluation import RESIDUALS, Evaluation, mean_outputs
from mulambda.strategies.contract.function import Function
from mulambda.strategies.space.variables import Variables


class CallPolicy(Settings):
    """How an objective is called, and what follows when that goes wrong."""

    on_error: Literal["fail", "worst"] = Field(
        default="fail", description="an error fails the run, or ranks its point last"
    )
    timeout: Maybe[Positive] = Field(
        default=None, description="seconds, after which a call is an error"
    )
    retries: Whole = Field(default=2, description="further tries for a point whose process died")
    repeats: Count = Field(
        default=1, description="calls whose mean is one evaluation, against noise"
    )


class Objective:
    """The function that a run minimises, with the user's error policy applied.

    Subclasses override `call`, and `compiled` where the fused loop can do the work.
    """

    policy = CallPolicy.model_construct()  # validating would cost each worker a tenth of a second
    sign = 1.0  # −1 maximises
    delay = 0.0  # seconds that each call is made to take
    may_be_infeasible = False  # a run that finds no feasible point is a miss, and no failure
    is_gap = False  # its value is the distance from a constrained optimum, as on COCO's suite
    named_outputs: NamedOutputs | None = None
    feasible: Callable[[Any], Any] | None = None  # the user's cheap test of a point
    variables: Variables | None = None

    def compiled(self) -> Function | None:
        """The same function for the fused loop, with the sign applied."""
        return None

    def call(self, x: Vector, number: int) -> Evaluation:
        """Call the function once, on an `x` of its own. The trial's `number` fixes any noise."""
        raise NotImplementedError

    def user_point(self, x: Vector) -> Any:
        """A point as the user knows it: a list, or a dict by name."""
        return self.variables.decode(x) if self.variables else x.tolist()

    def place_calls(self, name: str, folder: str | None) -> None:
        """Learn the name of its run and the campaign's folder, for any files that calls leave."""

    def refuses(self, x: Vector) -> bool:
        """Whether the user's `feasible` spares the function this point."""
        if self.feasible is None:
            return False
        return not as_verdict(self.feasible(self.user_point(x) if self.variables else x.copy()))

    def evaluate(
        self, points: Matrix, trials: Sequence[int], target: float = math.nan
    ) -> list[Evaluation]:
        """Evaluate points in order, up to the first that fails or reaches the target."""
        evaluations = []
        for x, number in zip(points, trials, strict=True):
            evaluations.append(self.evaluate_point(x, number))
            if evaluations[-1].ends_run(target):
                break
        return evaluations

    def evaluate_point(self, x: Vector, number: int) -> Evaluation:
        """Evaluate one point, as the mean of the policy's `repeats` calls. It raises nothing."""
        repeats = self.policy.repeats
        done = list[Evaluation]()
        try:
            if self.feasible is not None and self.refuses(x):
                return Evaluation(calls=0, refused=True)
            for repeat in range(repeats):
                done.append(self.call(x.copy(), number * repeats + repeat))
                if done[-1].refused:
                    return done[-1]
            if repeats == 1:
                return done[0]
            return _mean_of_repeats(
                done, is_fit=bool(self.named_outputs and self.named_outputs.fit)
            )
        except (Exception, SystemExit) as error:
            return self.failed_evaluation(error, x, calls=min(len(done) + 1, repeats))

    def failed_evaluation(self, error: BaseException, x: Vector, calls: int) -> Evaluation:
        """The result of a point that raised. By `on_error`, it ends the run or ranks last."""
        if not isinstance(error, Exception):
            error = ObjectiveError(f"The objective called sys.exit({error}).")
        error.add_note(f"{POINT_NOTE} {self.user_point(x)}")
        outputs = error.outputs if isinstance(error, ObjectiveError) else None
        if self.policy.on_error == "fail" or is_of_the_setup(error):
            return Evaluation(calls=calls, exception=error, outputs=outputs)
        return Evaluation(calls=calls, error=describe_error(error), outputs=outputs)


def _mean_of_repeats(repeats: list[Evaluation], *, is_fit: bool) -> Evaluation:
    mean = Evaluation(float(np.mean([each.value for each in repeats])), calls=len(repeats))
    mean.readings = repeats[0].readings
    mean.streams = tuple(stream for each in repeats for stream in each.streams)
    if constraints := [each.constraints for each in repeats if each.constraints is not None]:
        mean.constraints = np.mean(constraints, axis=0).tolist()
    if outputs := [each.outputs for each in repeats if each.outputs is not None]:
        mean.outputs = mean_outputs(outputs)
    if is_fit and mean.outputs and mean.value < math.inf:  # the mean curve is the one to fit
        mean.value = mean.outputs[SUM_OF_SQUARES] = float(np.square(mean.outputs[RESIDUALS]).sum())
    if repeats[0].objectives and mean.value == 0:
        mean.objectives = tuple(np.mean([each.objectives or () for each in repeats], 0).tolist())
    return mean
