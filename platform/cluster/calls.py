"""Calling actors and waiting for their answers: through Ray, or through sockets on one machine."""

import contextlib
import pickle
import selectors
import time
import uuid
from dataclasses import dataclass
from multiprocessing.connection import Client, Connection
from pathlib import Path
from typing import Any

import ray

from mulambda import __version__
from mulambda.platform.cluster.host import WorkerSetup

DIED = object()  # in place of an answer
_WAIT_SECONDS = 0.2


def actor_class() -> type:
    """A local class travels by value, so it also starts on a node that lacks mulambda."""

    class Worker:
        def greet(self, version: str, equipment: bytes, cpus: float, socket: str | None) -> str:
            """Why this node cannot work for us; empty if it can."""
            import pickle

            try:
                import mulambda

                if mulambda.__version__ != version:
                    return f"it has mulambda {mulambda.__version__}, and the driver {version}"
                from mulambda.platform.cluster.host import Host

                self.host = Host(pickle.loads(equipment), cpus, socket)
            except Exception as error:
                return f"{type(error).__name__}: {error}"
            return ""

        def call(self, method: str, *arguments: Any) -> Any:
            return getattr(self.host, method)(*arguments)

    return Worker


class RayCalls:
    """An actor has at most one call at a time."""

    def __init__(self, equipment: WorkerSetup, cpus: float) -> None:
        self._greeting = (__version__, pickle.dumps(equipment), cpus)
        self._pending: dict[Any, Any] = {}  # Ray's references, each with its actor

    def greet(self, actor: Any) -> None:
        """The first call. Its answer says why the actor cannot work, or is empty."""
        self._pending[actor.greet.remote(*self._greeting, self._socket(actor))] = actor

    def send(self, actor: Any, method: str, *arguments: Any) -> None:
        """Call a method of the actor's `Host`."""
        self._pending[actor.call.remote(method, *arguments)] = actor

    def next_answer(self) -> tuple[Any, Any] | None:
        """An actor and its answer, or None if a moment passes without one."""
        if not self._pending:
            time.sleep(_WAIT_SECONDS)
        return self._from_ray(_WAIT_SECONDS)

    def dismiss(self, actor: Any) -> None:
        ray.kill(actor)

    def close(self) -> None:
        """All actors have been dismissed."""

    def _socket(self, actor: Any) -> str | None:
        return None

    def _from_ray(self, seconds: float) -> tuple[Any, Any] | None:
        ready = ray.wait(list(self._pending), timeout=seconds)[0] if self._pending else []
        if not ready:
            return None
        actor = self._pending.pop(ready[0])
        try:
            return actor, ray.get(ready[0])
        except ray.exceptions.RayError:
            return actor, DIED


@dataclass
class _Line:
    socket: str
    connection: Connection | None = None
    serving: Any = None  # the call through Ray that reads the socket, and ends with the actor


class SocketCalls(RayCalls):
    """For actors on this machine, where a socket costs a fraction of a call through Ray.

    Ray still carries the greeting, and reports a death that leaves the socket open.
    """

    def __init__(self, equipment: WorkerSetup, cpus: float, folder: Path) -> None:
        """`folder` must be closed to other users."""
        super().__init__(equipment, cpus)
        self._folder, self._lines = folder, dict[Any, _Line]()
        self._open, self._asked_ray = selectors.DefaultSelector(), time.monotonic()

    def send(self, actor: Any, method: str, *arguments: Any) -> None:
        line = self._lines[actor]
        line.serving = line.serving or actor.call.remote("serve")
        self._pending[line.serving] = actor
        with contextlib.suppress(OSError):  # it has died
            if line.connection is None:
                line.connection = Client(line.socket)
                self._open.register(line.connection, selectors.EVENT_READ, actor)
            line.connection.send_bytes(pickle.dumps((method, arguments)))

    def next_answer(self) -> tuple[Any, Any] | None:
        if not self._open.get_map():
            return super().next_answer()
        if time.monotonic() - self._asked_ray > _WAIT_SECONDS:
            if found := self._from_ray(0):
                return found
            self._asked_ray = time.monotonic()
        if not (ready := self._open.select(_WAIT_SECONDS)):
            return None
        line = self._lines[actor := ready[0][0].data]
        assert line.connection
        awaited = self._pending.pop(line.serving, None)
        try:
            return actor, line.connection.recv_bytes()
        except (EOFError, OSError):
            self._hang_up(line)
            return None if awaited is None else (actor, DIED)  # an idle one fails its next call

    def dismiss(self, actor: Any) -> None:
        super().dismiss(actor)
        self._hang_up(self._lines.pop(actor))

    def close(self) -> None:
        self._open.close()

    def _socket(self, actor: Any) -> str:
        self._lines[actor] = _Line(str(self._folder / uuid.uuid4().hex[:12]))
        return self._lines[actor].socket

    def _hang_up(self, line: _Line) -> None:
        if line.connection and not line.connection.closed:
            self._open.unregister(line.connection)
            line.connection.close()
