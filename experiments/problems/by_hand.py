"""The problem of a study by hand, whose results a person reports."""

from mulambda.experiments.problems.user import UserProblem
from mulambda.platform.objectives.objective import Objective
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.space.space import Space


class ByHandProblem(UserProblem):
    """Your own measurements, for `mulambda ask` and `mulambda tell`."""

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        objective = Objective()  # which is never called
        objective.sign = self.sign
        objective.variables = self.named_variables
        objective.named_outputs = self.named_outputs
        objective.feasible = self.function_of("feasible")
        return space, objective
