"""What a parallel model may ask of workers: submit, next finished, and the time."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar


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
    # The workers fill in the rest.
    node: str = ""
    seconds: float = 0.0  # that the worker spent on it
    compile_seconds: float = 0.0  # that it spent besides, while the driver's clock went on
    result: Any = None
    lost: str = ""  # its worker died, and it may be tried again
    error: Exception | None = None  # it raised, and would again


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

    @property
    def task_seconds(self) -> float:
        """How long a task should take, at least, for its round trip not to matter."""
        return 0.0
