"""What evolutionary programming and the cellular model share: members with their own steps."""

import numpy as np

from mulambda.strategies.compiled import Matrix, kernel
from mulambda.strategies.compiled.vectors import argmin, cap, copy, root_mean_square
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.operators.lognormal import LogNormalMutation


class SelfAdaptive(Strategy):
    """The base of populations whose members each have n step sizes and one offspring."""

    step_sizes: LogNormalMutation
    sigmas: Matrix
    offspring_sigmas: Matrix

    def begin_population(self, start: Start, members: int) -> None:
        self.sigmas = np.full((members, start.n), start.sigma0)
        self.offspring_sigmas = self.sigmas.copy()
        self.step_sizes = LogNormalMutation(start.n)
        self.begin(start, start.points(members), members)

    def step_shape(self) -> StepShape:
        return StepShape.of_steps(self.sigmas[self.values.argmin()])

    @kernel
    def replace(self, member: int, slot: int) -> None:
        copy(self.points[slot], self.parents[member])
        copy(self.offspring_sigmas[slot], self.sigmas[member])
        cap(self.sigmas[member], self._step_limits)
        self.values[member] = self.scores[slot]
        self.accepted += 1

    @kernel
    def step_size(self) -> float:
        return root_mean_square(self.sigmas[argmin(self.values)])
