"""An optimiser that is a function, and calls the objective from a loop of its own."""

import copy
import queue
import sys
import threading
import weakref
from collections.abc import Callable
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.python.proposer import Proposer, ToldRows, as_points
from mulambda.strategies.python.supervision import seed_global_streams
from mulambda.strategies.python.task import OptimizerTask
from mulambda.strategies.python.watchdog import interrupt_if_computing

Loop = Callable[[Any, OptimizerTask], Any]
_CALLS_AFTER_THE_END = 100  # beyond which a loop is taken to swallow `RunIsOver` for ever
_MOST_LINES = 32
_POLL_SECONDS = 0.2


class RunIsOver(BaseException):
    """Raised by `f` once the run has stopped. `except Exception` lets it pass."""


def end_loop(late_calls: int) -> NoReturn:
    """Raise `RunIsOver` in `f`. If the loop keeps catching it, raise it in its own lines too.

    Each time that is one line later, and so sooner or later outside every `try`.
    """
    lines_left = late_calls % _MOST_LINES

    def trace(frame: FrameType, event: str, argument: Any) -> Any:
        nonlocal lines_left
        if event == "line" and (lines_left := lines_left - 1) < 0:
            raise RunIsOver
        return trace

    if late_calls > _CALLS_AFTER_THE_END:
        frame: FrameType | None = sys._getframe()
        while frame and frame.f_code is not run_loop.__code__:
            if not frame.f_globals.get("__name__", "").startswith("mulambda."):
                frame.f_trace = trace
            frame = frame.f_back
        sys.settrace(lambda frame, event, argument: None)
    raise RunIsOver


def run_loop(
    loop: Loop,
    task: OptimizerTask,
    evaluate: Callable[[Matrix], ToldRows],
    evaluate_one: Callable[[Vector], float] | None = None,
) -> bool:
    """Run a loop to its end, and return whether it says that it has converged."""
    shape = (task.n,)
    thread = threading.get_ident()
    current_thread = threading.get_ident

    def told(x: Any) -> ToldRows:
        if current_thread() != thread:
            raise RuntimeError("f was called from another thread: give it several rows instead.")
        if not len(points := as_points(x, task.n, "f was given")):
            raise ValueError("f was given no point.")
        return evaluate(points)

    def f(x: Any) -> Any:
        is_plain = type(x) is np.ndarray and x.shape == shape
        if evaluate_one and is_plain and current_thread() == thread:
            return evaluate_one(x)
        scores = told(x).scores
        return scores if np.ndim(x) == 2 else scores.item(0)

    def with_constraints(x: Any) -> tuple[Any, Any]:
        _, _, _, values, constraints, _ = told(x)
        if np.ndim(x) == 2:
            return values, constraints
        return values[0] if task.objectives > 1 else values.item(0), constraints[0]

    f.with_constraints = with_constraints  # type: ignore[attr-defined]
    seed_global_streams(task.seed)
    tracer = sys.gettrace()
    try:
        returned = loop(f, copy.deepcopy(task))
    except RunIsOver:
        return False
    finally:
        if sys.gettrace() is not tracer:
            sys.settrace(tracer)
    claim = getattr(returned, "success", returned)
    return isinstance(claim, bool | np.bool_) and bool(claim)


class OwnLoop(Proposer):
    """Turns a loop into ask and tell, by a thread that runs only while its caller waits.

    A thread cannot be pickled, so a copy starts a new one and tells it the earlier results.
    """

    def __init__(self, loop: Loop, task: OptimizerTask) -> None:
        self.loop = loop
        self.task = task
        self._history: list[bytes] = []
        self._thread: _LoopThread | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_thread": None}

    @property
    def has_begun(self) -> bool:
        return bool(self._thread or self._history)

    def ask(self) -> Matrix:
        if self._thread is None:
            self._thread = _LoopThread(self.loop, self.task)
            weakref.finalize(self, self._thread.stop).atexit = False
            asked = self._thread.resume(None)
            earlier = self._history
        else:
            asked = self._asked
            earlier = self._history[-1:]
        for results in earlier:
            table = np.frombuffer(results).reshape(len(asked), -1).copy()
            count = self.task.objectives
            values = table[:, 1 : 1 + count] if count > 1 else table[:, 1]
            rows = ToldRows(asked, np.arange(0), table[:, 0], values, table[:, 1 + count :])
            asked = self._thread.resume(rows)
        self._asked: Matrix = asked
        self.has_converged = self._thread.has_converged
        return asked

    def tell(self, rows: ToldRows) -> None:
        columns = (rows.scores, rows.values, rows.constraints)
        self._history.append(np.column_stack(columns).tobytes())

    def close(self) -> None:
        if self._thread:
            self._thread.stop()


class _LoopThread:
    def __init__(self, loop: Loop, task: OptimizerTask) -> None:
        self._answers = queue.SimpleQueue[ToldRows | None]()
        self._questions = queue.SimpleQueue[Matrix | BaseException]()
        self._thread = threading.Thread(target=self._run, args=(loop, task), daemon=True)
        self.has_converged = self._is_stopped = self._is_busy = False
        self._late_calls = 0

    def resume(self, rows: ToldRows | None) -> Matrix:
        """Start the loop or answer it, and wait for its next points."""
        self._is_busy = True
        if rows is None:
            self._thread.start()
        else:
            self._answers.put(rows)
        while True:
            try:
                asked = self._questions.get(timeout=_POLL_SECONDS)  # so that it can be interrupted
            except queue.Empty:
                continue
            self._is_busy = False
            if isinstance(asked, BaseException):
                raise asked
            return asked

    def stop(self) -> None:
        if not self._is_stopped:
            self._is_stopped = True
            self._answers.put(None)
            if self._is_busy and self._thread.is_alive():
                interrupt_if_computing(self._thread, RunIsOver)

    def _run(self, loop: Loop, task: OptimizerTask) -> None:
        try:
            self.has_converged = run_loop(loop, task, self._evaluate)
            self._questions.put(np.zeros((0, task.n)))
        except BaseException as error:
            self._questions.put(error)

    def _evaluate(self, points: Matrix) -> ToldRows:
        if not self._is_stopped:
            self._questions.put(points)
            if rows := self._answers.get():
                return rows
        self._late_calls += 1
        end_loop(self._late_calls)
