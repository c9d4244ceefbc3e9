"""What a worker needs of its node."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WorkerResources:
    """What one worker needs of its node."""

    cpus: float = 1.0
    resources: tuple[tuple[str, float], ...] = ()

    def needs(self) -> dict[str, float]:
        return {name: amount for name, amount in (("CPU", self.cpus), *self.resources) if amount}

    def __str__(self) -> str:
        return ", ".join(f"{name}={amount:g}" for name, amount in self.needs().items())
