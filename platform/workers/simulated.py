"""Workers in virtual time. The work is real; only its duration is drawn."""

import heapq
import itertools
from typing import Annotated, Literal

from pydantic import Field

from mulambda.platform.workers.base import Task, Workers
from mulambda.platform.workers.inline import perform_task
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.common.settings import Positive, Settings


class SimulateSettings(Settings):
    name: Literal["none", "equal", "uneven"] = "none"
    speeds: Annotated[tuple[Positive, ...], Field(min_length=1)] = Field(
        default=(1.0,), description="of the workers, in turn"
    )
    spread: Annotated[float, Field(ge=0, le=10)] = Field(
        default=0.0, description="σ of the log-normal factor on each duration"
    )
    latency: Annotated[float, Field(ge=0)] = Field(
        default=0.0, description="seconds per round trip"
    )

    def unused_keys(self) -> set[str]:
        return {"speeds", "spread", "latency"} if self.name == "none" else set()


class SimulatedWorkers(Workers):
    """Workers in virtual time, where each call of the objective takes `duration` at speed 1."""

    real_time = False

    def __init__(self, settings: SimulateSettings, count: int, duration: float, seed: Seed) -> None:
        self._settings, self._count, self._duration = settings, count, duration
        self._generator = seed.generator()
        speeds = itertools.islice(itertools.cycle(settings.speeds), count)
        self._idle = sorted(-speed for speed in speeds)  # a heap, fastest first
        self._busy: list[tuple[float, int, float, Task]] = []  # a heap, by end
        self._now, self._submitted = 0.0, 0

    @property
    def size(self) -> int:
        return self._count

    @property
    def idle(self) -> int:
        return len(self._idle)

    def submit(self, task: Task) -> None:
        speed = -heapq.heappop(self._idle)
        perform_task(task, f"speed {speed:g}")
        work: float = 0 if task.error else task.count_calls(task.result)
        if self._settings.spread:
            work = sum(self._generator.lognormal(0, self._settings.spread, int(work)).tolist())
        task.seconds = work * self._duration / speed
        end = self._now + task.seconds + self._settings.latency
        self._submitted += 1
        heapq.heappush(self._busy, (end, self._submitted, speed, task))

    def next_finished(self) -> Task | None:
        self._now, _, speed, task = heapq.heappop(self._busy)
        heapq.heappush(self._idle, -speed)
        return task

    def clock(self) -> float:
        return self._now
