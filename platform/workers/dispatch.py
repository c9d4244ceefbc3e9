"""The one loop that keeps workers busy, for a single run or a whole campaign."""

from collections.abc import Callable, Iterable
from typing import Protocol

from mulambda.platform.workers.base import Task, Workers
from mulambda.strategies.contract.stop import UNLIMITED


class Job(Protocol):
    """Work that hands out tasks and takes their results. It never blocks."""

    @property
    def workers_wanted(self) -> int:
        """The workers that it can keep busy, at most as many as there are."""

    @property
    def workers_usable(self) -> int:
        """The workers that it could keep busy from now on, if there were enough."""

    @property
    def done(self) -> bool: ...

    def begin(self) -> None: ...

    def next_task(self) -> Task | None: ...

    def finish(self, task: Task) -> None: ...


def dispatch(
    workers: Workers,
    jobs: Iterable[Job],
    tick: Callable[[], None] | None = None,
    on_task: Callable[[Task], None] | None = None,
) -> None:
    """Do all jobs, several at once where each can still have its full workers_wanted.

    No job holds a worker while it waits for another, so none can starve or deadlock.
    """
    waiting, owners = iter(jobs), dict[Task, Job]()
    active: list[Job] = []
    upcoming = next(waiting, None)
    while active or upcoming:
        while (
            upcoming
            and sum(job.workers_wanted for job in active) + upcoming.workers_wanted <= workers.size
        ):
            upcoming.begin()
            active += [] if upcoming.done else [upcoming]
            upcoming = next(waiting, None)
        for job in active:
            while workers.idle and (task := job.next_task()):
                owners[task] = job
                workers.submit(task)
        workers.need(UNLIMITED if upcoming else sum(job.workers_usable for job in active))
        if tick:
            tick()
        if (owners or not workers.idle) and (finished := workers.next_finished()):
            if on_task:
                on_task(finished)
            owners.pop(finished).finish(finished)
        active = [job for job in active if not job.done]
