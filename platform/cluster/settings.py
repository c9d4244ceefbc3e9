"""Where a campaign runs."""

from typing import Literal

from pydantic import Field

from mulambda.strategies.common.settings import Count, Maybe, Positive, Settings

MAX_LOCAL_CPUS = 1024


class ClusterSettings(Settings):
    name: Literal["local", "ray", "inline"] = "local"
    cpus: Maybe[Count] = Field(
        default=None,
        description="local: the CPUs that Ray offers, by default all; ray: the most to use",
    )
    address: str = Field(default="auto", description="ray: HOST:PORT of the head, or auto")
    wait: Positive = Field(
        default=60.0, description="seconds to wait while no node can take the work"
    )

    def unused_keys(self) -> set[str]:
        unread = {"local": {"address"}, "inline": {"cpus", "address", "wait"}}
        return unread.get(self.name, set())
