"""Where a campaign runs."""

from typing import Literal

from pydantic import Field

from mulambda.strategies.common.settings import Count, Maybe, Positive, Settings

MAX_LOCAL_CPUS = 1024


class ClusterSettings(Settings):
    name: Literal["local", "ray", "slurm", "inline"] = "local"
    cpus: Maybe[Count] = Field(
        default=None,
        description="local: the CPUs that Ray offers, by default all; else the most to use",
    )
    address: str = Field(
        default="auto", description="ray: HOST:PORT of the head, ray://HOST:PORT, or auto"
    )
    wait: Positive = Field(
        default=60.0, description="seconds to wait for workers, or for a head that is silent"
    )
    min_workers: Count = Field(default=1, description="begin only once this many are ready")
    reissue: bool = Field(
        default=True, description="give overdue or failed work to a second worker too"
    )
    head_start: bool = Field(
        default=True, description="local: do built-in runs at once, and start Ray only if it pays"
    )

    def unused_keys(self) -> set[str]:
        if self.name == "inline":
            return set(self.keys()) - {"name"}
        return {"ray": {"head_start"}, "local": {"address"}}.get(
            self.name, {"address", "head_start"}
        )
