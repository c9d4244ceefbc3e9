"""One worker: this process."""

import os

from mulambda.platform.workers.base import Task, Workers
from mulambda.strategies.common.clock import run_clock


def perform_task(task: Task, node: str) -> Task:
    """Do a task in this process, and return it with its result."""
    began = run_clock()
    try:
        task.result = task.function(task.shared.value, *task.arguments)
    except Exception as error:
        task.error = error
    task.node, task.seconds = node, run_clock() - began
    return task


class InlineWorkers(Workers):
    """This process as the only worker. It does a task when asked for the result."""

    def __init__(self) -> None:
        self._task: Task | None = None
        self._node = os.uname().nodename

    @property
    def size(self) -> int:
        return 1

    @property
    def idle(self) -> int:
        return int(self._task is None)

    def submit(self, task: Task) -> None:
        self._task = task

    def next_finished(self) -> Task | None:
        task, self._task = self._task, None
        return perform_task(task, self._node) if task else None

    def clock(self) -> float:
        return run_clock()
