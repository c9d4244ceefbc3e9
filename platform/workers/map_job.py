"""Many independent items, handed out in batches that each take a fraction of a second."""

import itertools
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from mulambda.platform.workers.base import SharedValue, Task, Workers

Item = TypeVar("Item")
_SECONDS = 0.25
_TRIES = 4


def _run_batch(shared: Any, function: Callable[..., Any], items: list[Any]) -> list[Any]:
    """Run as many items as fit in a batch's time, so that slow ones never queue behind others."""
    deadline, results = time.monotonic() + _SECONDS, []
    for item in items:
        results.append(function(shared, item))
        if time.monotonic() > deadline:
            break
    return results


class MapJob(Generic[Item]):
    """A job that calls `function(shared, item)` once for each item, whatever workers are lost."""

    def __init__(
        self,
        workers: Workers,
        function: Callable[[Any, Item], Any],
        shared: SharedValue,
        items: Iterable[Item],
        count: int,
        on_results: Callable[[list[Any], str], None],
        on_failure: Callable[[Item, str], None],
        error_in: Callable[[Any], str] = lambda result: "",
    ) -> None:
        self._error_in = error_in
        self._workers = workers
        self._function = function
        self._shared = shared
        self._on_results, self._on_failure = on_results, on_failure
        self._items, self._queued = iter(items), count  # they are made only as they go out
        self._returned, self._suspects = deque[Item](), deque[Item]()
        self._losses = Counter[Item]()
        self._size, self._in_flight = 1, 0

    @property
    def workers_usable(self) -> int:
        return self._queued + len(self._suspects) + self._in_flight

    @property
    def workers_wanted(self) -> int:
        return max(1, min(self._workers.size, self.workers_usable))

    @property
    def done(self) -> bool:
        return not (self._queued or self._suspects or self._in_flight)

    def begin(self) -> None:
        pass

    def next_task(self) -> Task | None:
        if self._suspects:  # alone, so that an item that kills its worker takes no other along
            items = [self._suspects.popleft()]
        elif self._queued:
            size = min(self._size, -(-self._queued // (2 * max(1, self._workers.size))))
            items = [self._returned.popleft() for _ in range(min(size, len(self._returned)))]
            items += itertools.islice(self._items, size - len(items))
            self._queued -= size
        else:
            return None
        self._in_flight += 1
        return Task(
            _run_batch, self._shared, (self._function, items), items, error_in=self._first_error
        )

    def _first_error(self, results: list[Any]) -> str:
        return next(filter(None, map(self._error_in, results)), "")

    def finish(self, task: Task) -> None:
        items: list[Item] = task.note
        self._in_flight -= 1
        if task.lost or task.error:
            self._losses.update(items)
            for item in items:
                if self._losses[item] < _TRIES:
                    self._suspects.append(item)
                else:
                    self._on_failure(item, task.lost or str(task.error))
            return
        results = task.result
        self._returned.extendleft(reversed(items[len(results) :]))
        self._queued += len(items) - len(results)
        self._size = (
            max(self._size, 4 * len(results)) if len(results) == len(items) else 2 * len(results)
        )
        self._on_results(results, task.node)
