"""The parallel model inside one run."""

from typing import Annotated, Any, Literal

from pydantic import Field

from mulambda.platform.parallel.topology import Topology
from mulambda.platform.workers.base import WorkerResources
from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Count, Maybe, Positive, Rate, Settings
from mulambda.strategies.search.registry import StrategyChoice

MAX_WORKERS = 100_000
MAX_POPULATIONS = 4096
Populations = Annotated[Count, Field(le=MAX_POPULATIONS)]
_READ_BY_MODEL = {
    "none": set(),
    "sync": {"workers"},
    "async": {"workers"},
    "islands": {"workers", "count", "topology", "interval", "rate", "synchronous", "islands"},
    "nested": {"workers", "count", "parents", "mix", "interval"},
}


class ParallelSettings(Settings):
    name: Literal["none", "sync", "async", "islands", "nested"] = "none"
    workers: Maybe[Annotated[Count, Field(le=MAX_WORKERS)]] = Field(
        default=None, description="the most that one run uses: all that the cluster holds"
    )
    cpus: Positive = Field(default=1.0, description="CPUs for each worker")
    resources: dict[str, Positive] = Field(default={}, description="Ray resources for each worker")
    count: Populations = Field(default=4, description="islands, or populations per round (λ′)")
    topology: Topology = Field(default="ring", description="islands: who sends to whom")
    interval: Count = Field(
        default=10, description="generations between migrations, or per round (γ)"
    )
    rate: Rate = Field(
        default=0.1, description="islands: the share of μ that migrates, at least one"
    )
    synchronous: bool = Field(
        default=True, description="islands: wait for each other, and so repeat"
    )
    islands: tuple[dict[str, Any], ...] = Field(
        default=(),
        description="islands: strategy settings that differ, given to the islands in turn",
    )
    parents: Populations = Field(default=1, description="nested: the populations that survive (μ′)")
    mix: Populations = Field(default=1, description="nested: the parents of a new population (ρ′)")

    def unused_keys(self) -> set[str]:
        return set().union(*_READ_BY_MODEL.values()) - _READ_BY_MODEL[self.name]

    @property
    def worker_resources(self) -> WorkerResources:
        named = {"GPU" if name.upper() == "GPU" else name: n for name, n in self.resources.items()}
        return WorkerResources(self.cpus, tuple(sorted(named.items())))

    @property
    def populations(self) -> int:
        return self.count if self.name in ("islands", "nested") else 1

    def check(self, choice: StrategyChoice) -> None:
        """Raise `Impossible` unless the strategy can work under this model."""
        settings = choice.settings
        name = self.name
        if name == "async" and not settings.can_async:
            remedy = "a steady-state selection" if choice.name == "es" else "parallel=sync"
            raise Impossible(f"parallel=async needs results in any order: use {remedy}")
        if name == "sync" and not settings.can_sync:
            raise Impossible("parallel=sync needs generations: use parallel=async")
        if name in ("islands", "nested"):
            if not choice.kind.migrates:
                raise Impossible(f"parallel={name} needs es, cmaes, de or ga, not {choice.name}")
            if settings.checks_for_noise or any(each.get("detect_noise") for each in self.islands):
                raise Impossible(f"detect_noise needs one population, and not parallel={name}")
            if name == "nested" and not self.mix <= self.parents <= self.count:
                raise Impossible("parallel=nested needs mix ≤ parents ≤ count")
            if name == "islands" and self.topology == "hypercube" and self.count.bit_count() != 1:
                raise Impossible(f"a hypercube needs a power of two, not {self.count} islands")


def best_model(choice: StrategyChoice) -> str:
    """The name of the parallel model that keeps the most workers busy for one slow run."""
    return "async" if choice.settings.can_async else "sync"
