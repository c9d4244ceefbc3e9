"""What runs inside a worker's process."""

import contextlib
import importlib
import math
import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from mulambda.platform.cluster.output import CapturedOutput
from mulambda.platform.cluster.sockets import Invitation, WorkerSocket
from mulambda.platform.objectives.caller_state import CallerState, check_caller_state
from mulambda.platform.objectives.importing import load_module
from mulambda.platform.objectives.sources import SourceFolder
from mulambda.platform.system.processes import adopt_descendants
from mulambda.strategies.common.clock import paused_seconds, run_clock
from mulambda.strategies.common.objective_errors import picklable_error

# Loaded before a worker counts as ready, so that its first task is as quick as any other.
_TASK_MODULES = (
    "mulambda.platform.parallel.in_process",
    "mulambda.strategies.compiled.machine_code",
)


def pickle_for_worker(value: Any) -> bytes:
    """Pickle a value for another process, by cloudpickle only where quick plain pickle fails."""
    with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
        if b"__main__" not in (plain := pickle.dumps(value, pickle.HIGHEST_PROTOCOL)):
            return plain
    return bytes(cloudpickle.dumps(value))


@dataclass(frozen=True)
class WorkerSetup:
    """What a worker needs before its first task."""

    folders: tuple[SourceFolder, ...] = ()
    plugins: tuple[tuple[str, str], ...] = ()  # modules, with the folders to import them from
    caller: CallerState | None = None
    checks: bytes = b""  # pickled functions that load the objectives, and raise if they cannot

    def install(self) -> None:
        for source in self.folders:
            source.install()
        if self.caller:
            self.caller.install()
        for place, folder in self.plugins:
            load_module(place, folder)
        check_caller_state()
        for check in pickle.loads(self.checks) if self.checks else ():
            check()


class TaskServer:
    """Runs tasks inside a worker's process.

    They arrive pickled, so that arrays are writable and we report their errors ourselves.
    """

    def __init__(self, setup: bytes, cpus: float, folder: str | None) -> None:
        self.output = CapturedOutput(folder)
        threads = max(1, math.floor(cpus))
        for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
            os.environ[f"{library}_NUM_THREADS"] = str(threads)
        threadpool_limits(threads)
        for module in _TASK_MODULES:
            importlib.import_module(module)
        self._watchdog = adopt_descendants()
        pickle.loads(setup).install()
        self._shared: dict[str, Any] = {}

    def listen(self, host: str) -> Invitation | None:
        """Offer the driver a socket, unless this node wants all traffic encrypted by Ray."""
        if os.environ.get("RAY_USE_TLS", "").lower() not in ("1", "true"):
            with contextlib.suppress(OSError):
                self._socket = WorkerSocket(host)
                return self._socket.invitation
        return None

    def serve(self) -> None:
        """Take all further calls from the socket."""

        def answer(message: bytes) -> Any:
            method, arguments = pickle.loads(message)
            return getattr(self, method)(*arguments)

        self._socket.serve(answer)
        raise ConnectionError("the driver has hung up")

    def ping(self) -> bytes:
        return b""

    def perform(self, key: str, shared: bytes | None, forget: str | None, task: bytes) -> bytes:
        """Run a task, and return its seconds, compile seconds, result, error and output."""
        began = run_clock()
        paused = paused_seconds()
        result = failure = None
        try:
            self._shared.pop(forget or "", None)
            if shared is not None:
                self._shared[key] = pickle.loads(shared)
            function: Callable[..., Any]
            function, arguments = pickle.loads(task)
            began = run_clock()
            result = function(self._shared[key], *arguments)
        except Exception as error:
            failure = picklable_error(error)
        seconds = (run_clock() - began, paused_seconds() - paused)
        return pickle_for_worker((*seconds, result, failure, self.output.take()))
