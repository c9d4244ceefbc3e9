"""What a parallel model may ask of workers: submit, next finished, and the time."""

import os
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar


@dataclass(frozen=True)
class WorkerResources:
    """What one worker needs of its node."""

    cpus: float = 1.0
    resources: tuple[tuple[str, float], ...] = ()

    def needs(self) -> dict[str, float]:
        return {name: amount for name, amount in (("CPU", self.cpus), *self.resources) if amount}

    def __str__(self) -> str:
        return ", ".join(f"{name}={amount:g}" for name, amount in self.needs().items())


@dataclass(frozen=True, eq=False)
class SharedValue:
    """A value that many tasks need. Each worker receives it once."""

    value: Any
    key: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(eq=False, slots=True)
class Task:
    """A call `function(shared.value, *arguments)` for some worker, and how it ended."""

    function: Callable[..., Any]
    shared: SharedValue
    arguments: tuple[Any, ...]
    note: Any = None  # the submitter's own; it never travels
    count_calls: Callable[[Any], int] = len  # the objective's calls behind a result
    error_in: Callable[[Any], str] = lambda result: ""  # any error that a result holds, as text
    most_copies: int = 2  # that may be made of it, for other workers
    # The workers fill in the rest.
    copies: int = 0
    node: str = ""
    seconds: float = 0.0  # that the worker spent on it
    compile_seconds: float = 0.0  # that it spent besides, while the driver's clock went on
    result: Any = None
    lost: str = ""  # its worker died, and it may be tried again
    node_is_silent: bool = False  # and so did its node, it seems
    error: Exception | None = None  # it raised, and would again

    @property
    def failure(self) -> str:
        """What went wrong, if anything did."""
        return self.lost or (str(self.error) if self.error else self.error_in(self.result))

    def take_answer(self, copy: "Task") -> "Task":
        """Finish it with the answer that one of its copies got."""
        for name in ("node", "seconds", "compile_seconds", "result", "lost", "error"):
            setattr(self, name, getattr(copy, name))
        return self


class Workers(ABC):
    """A set of workers, each with at most one task."""

    real_time: ClassVar[bool] = True

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of workers now."""

    @property
    @abstractmethod
    def idle(self) -> int:
        """The number of workers that could take a task now."""

    @abstractmethod
    def submit(self, task: Task) -> None:
        """Give a task to the fastest idle worker."""

    @abstractmethod
    def next_finished(self) -> Task | None:
        """Wait for a task to end. None, now and then, lets the caller use new workers."""

    @abstractmethod
    def clock(self) -> float:
        """Seconds since some fixed moment, less those that this process spent compiling."""

    def by_node(self) -> dict[str, int]:
        """The workers that each usable node has room for."""
        return {os.uname().nodename: self.size}

    def need(self, count: int) -> None:  # noqa: B027
        """Learn how many workers the remaining work could use; the others may be given back."""

    @property
    def task_seconds(self) -> float:
        """How long a task should take, at least, for its round trip not to matter."""
        return 0.0
