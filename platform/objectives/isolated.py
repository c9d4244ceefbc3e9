"""A Python objective in a process of its own, so that a hung call can be ended."""

import contextlib
import dataclasses
import pickle
import socket
import subprocess
import sys
import weakref
from multiprocessing.connection import Connection
from typing import Any

from mulambda.platform.objectives.caller_state import CallerState, pickle_objective
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.platform.objectives.reference import FunctionReference
from mulambda.platform.objectives.sources import unpacked_folders
from mulambda.platform.system.processes import ProcessGroup, exit_cause
from mulambda.strategies.common.objective_errors import ObjectiveError
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation


class IsolatedObjective(Objective):
    """Runs another objective in a child process, and ends that if a call exceeds `timeout`.

    The process is kept from one call to the next.
    """

    def __init__(self, inner: PythonObjective, caller: CallerState | None = None) -> None:
        self._caller = CallerState.installed or caller
        self._inner = inner
        self.policy = inner.policy
        self.sign = inner.sign
        self.delay = inner.delay
        self.variables = inner.variables
        self.named_outputs = inner.named_outputs
        self._child: _ObjectiveProcess | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return IsolatedObjective, (self._inner,)

    def _start_child(self) -> "_ObjectiveProcess":
        if self._caller is None:
            named = (self._inner.function, self._inner.feasible, *self._inner.constraints)
            modules = (each.module() for each in named if isinstance(each, FunctionReference))
            self._caller = CallerState.of_modules(modules)
        return _ObjectiveProcess(self._inner, self._caller)

    def evaluate_point(self, x: Vector, number: int) -> Evaluation:
        limit = (self.policy.timeout or 0) * self.policy.repeats
        lost = 0
        try:
            while lost <= self.policy.retries:
                child = self._child = self._child or self._start_child()
                self._child = None  # until it has answered
                try:
                    child.pipe.send((x, number))
                    if not child.pipe.poll(limit):
                        lost += 1
                        raise ObjectiveError(f"The objective took over {limit:g} s, and was ended.")
                    evaluation: Evaluation = child.pipe.recv()
                    self._child = child
                    evaluation.calls += lost
                    return evaluation
                except (EOFError, OSError):
                    lost += 1
                    child.group.process.wait()
                finally:
                    if self._child is None:
                        child.end()
            cause = exit_cause(child.group.process.returncode)
            raise ObjectiveError(f"The objective's process {cause}, {lost} times.")
        except ObjectiveError as error:
            return self.failed_evaluation(error, x, calls=lost)


class _ObjectiveProcess:
    def __init__(self, objective: Objective, caller: CallerState) -> None:
        caller = dataclasses.replace(caller, watch=None)
        setup = (sys.path, unpacked_folders(), caller, pickle_objective(objective))
        ours, theirs = socket.socketpair()
        with theirs:
            arguments = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
            self.group = ProcessGroup(
                arguments, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL
            )
        self.end = weakref.finalize(self, self.group.end)
        self.pipe = Connection(ours.detach())
        try:
            self.pipe.send(setup)
            self.pipe.recv()  # setting up is not timed
        except (EOFError, OSError):
            self.end()
            raise ObjectiveError("The objective's process ended while it was set up.") from None


def _serve_evaluations(pipe: Connection) -> None:
    sys.path[:], folders, caller, pickled = pipe.recv()
    unpacked_folders().update(folders)
    caller.install()
    objective = pickle.loads(pickled)
    if isinstance(function := objective.function, FunctionReference):
        with contextlib.suppress(Exception):  # the first call raises it again, and reports it
            function.resolve()
    pipe.send(None)
    while True:
        try:
            request = pipe.recv()
        except EOFError:
            return
        answer = objective.evaluate_point(*request)
        sys.stdout.flush()
        pipe.send(answer)


if __name__ == "__main__":
    _serve_evaluations(Connection(int(sys.argv[1])))
