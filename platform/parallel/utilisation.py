"""How busy a run keeps its workers."""

import math
from collections import defaultdict

from mulambda.platform.workers.base import Task


class UtilisationMeter:
    """Adds up the workers' busy time and the time that they were available, until the run stops."""

    def __init__(self, began: float) -> None:
        self.stopped_at = math.inf
        self.busy_by_node: dict[str, float] = defaultdict(float)
        self._available, self._counted_until = 0.0, began

    def add_task(self, task: Task, workers: int, now: float) -> None:
        """Count a task that has just ended, while the run had this many workers."""
        self._available += workers * max(0.0, min(now, self.stopped_at) - self._counted_until)
        self._counted_until = max(self._counted_until, now)
        self.busy_by_node[task.node] += max(0.0, task.seconds - max(0.0, now - self.stopped_at))

    @property
    def utilisation(self) -> float | None:
        """The busy share of the available time; None if no time has passed."""
        if not self._available:
            return None
        return min(1.0, sum(self.busy_by_node.values()) / self._available)
