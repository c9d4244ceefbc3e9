"""The settings of CMA-ES."""

import math
from typing import Literal, Self

from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Maybe, Size, Whole
from mulambda.strategies.contract.settings import SyncOrAsyncSettings


class CmaSettings(SyncOrAsyncSettings):
    lambda_: Maybe[Size] = Field(
        default=None,
        description="offspring: 4 + ⌊3 ln n⌋, and at least half the asynchronous workers",
    )
    mu: Maybe[Size] = Field(default=None, description="parents: half of lambda")
    weights: Literal["active", "positive", "equal"] = Field(
        default="active",
        description="active also learns from the worse half, with negative weights",
    )
    rank_mu: bool = Field(
        default=True, description="learn from the whole generation, not the path alone"
    )
    diagonal: bool = Field(default=False, description="learn variances only, at a cost linear in n")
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

    def offspring(self, n: int, workers: int) -> int:
        """The population size λ before any restart."""
        return self.lambda_ or max(4 + int(3 * math.log(n)), workers // 2, 2 * (self.mu or 0))

    def resolved(self, n: int) -> Self:
        if self.lambda_ == 1:
            raise Impossible("cmaes needs lambda ≥ 2")
        if self.mu and self.lambda_ and self.mu >= self.lambda_:
            raise Impossible(f"cmaes needs lambda > mu, but lambda={self.lambda_} and mu={self.mu}")
        return self

    def memory_in_floats(self, n: int, workers: int) -> float:
        matrices = 0 if self.diagonal else 3 * n * n
        return 10.0 * n * (self.offspring(n, workers) + workers) + matrices
