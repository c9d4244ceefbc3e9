"""The settings of CMA-ES and of its limited-memory form."""

import math
from typing import ClassVar, Literal, Self

from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Maybe, Size, Whole
from mulambda.strategies.contract.settings import SyncOrAsyncSettings


def default_offspring(n: int) -> int:
    return 4 + int(3 * math.log(n))


class PopulationSettings(SyncOrAsyncSettings):
    """The size of a generation, and how restarts change it."""

    strategy_name: ClassVar[str]

    lambda_: Maybe[Size] = Field(
        default=None,
        description="offspring: 4 + ⌊3 ln n⌋, or more for many asynchronous workers",
    )
    mu: Maybe[Size] = Field(default=None, description="parents: half of lambda")
    restarts: Literal["none", "ipop", "bipop"] = Field(
        default="none",
        description="start afresh on convergence, with larger or with mixed populations",
    )
    max_restarts: Whole = Field(
        default=9, description="how often lambda may double; a run without a budget then ends"
    )

    @property
    def rank_based(self) -> bool:
        return self.restarts == "none"

    @property
    def is_sized_by_workers(self) -> bool:
        return self.lambda_ is None

    def unused_keys(self) -> set[str]:
        return {"max_restarts"} if self.restarts == "none" else set()

    def offspring(self, n: int, workers: int, *, uses_late_results: bool = False) -> int:
        """The population size λ before any restart.

        With half the workers, few results are late. If those are used, quicker generations pay.
        """
        for_workers = workers // 2
        if uses_late_results:
            for_workers = min(for_workers, max(n, 24 + workers // 8))
        return self.lambda_ or max(default_offspring(n), for_workers, 2 * (self.mu or 0))

    def resolved(self, n: int) -> Self:
        if self.lambda_ == 1:
            raise Impossible(f"{self.strategy_name} needs lambda ≥ 2")
        if self.mu and self.lambda_ and self.mu >= self.lambda_:
            sizes = f"lambda={self.lambda_} and mu={self.mu}"
            raise Impossible(f"{self.strategy_name} needs lambda > mu, but {sizes}")
        return self

    def memory_in_floats(self, n: int, workers: int) -> float:
        return 10.0 * n * (self.offspring(n, workers) + workers)


class CmaSettings(PopulationSettings):
    strategy_name = "cmaes"

    weights: Literal["active", "positive", "equal"] = Field(
        default="active",
        description="active also learns from the worse half, with negative weights",
    )
    rank_mu: bool = Field(
        default=True, description="learn from the whole generation, not the path alone"
    )
    diagonal: bool = Field(default=False, description="learn variances only, at a cost linear in n")

    @property
    def can_use_late_results(self) -> bool:
        return self.rank_mu

    def memory_in_floats(self, n: int, workers: int) -> float:
        return super().memory_in_floats(n, workers) + (0 if self.diagonal else 3 * n * n)


class LimitedMemorySettings(PopulationSettings):
    strategy_name = "lmmaes"

    def memory_in_floats(self, n: int, workers: int) -> float:
        return super().memory_in_floats(n, workers) + n * default_offspring(n)
