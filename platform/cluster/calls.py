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
from mulambda.platform.cluster.task_server import WorkerSetup

DIED = object()  # in place of an answer
_WAIT_SECONDS = 0.2


def actor_class() -> type:
    """The class of our Ray actors. Being local, it also starts on a node that lacks mulambda."""

    class Worker:
        def set_up(self, version: str, setup: bytes, cpus: float, socket: str | None) -> str:
            """Why this node cannot work for us; empty if it can."""
            import pickle

            try:
                import mulambda

                if mulambda.__version__ != version:
                    return f"it has mulambda {mulambda.__version__}, and the driver {version}"
                from mulambda.platform.cluster.task_server import TaskServer

                self.server = TaskServer(pickle.loads(setup), cpus, socket)
            except Exception as error:
                return f"{type(error).__name__}: {error}"
            return ""

        def call(self, method: str, *arguments: Any) -> Any:
            return getattr(self.server, method)(*arguments)

    return Worker


class RayCalls:
    """Sends calls to actors through Ray and collects their answers, one call at a time for each."""

    def __init__(self, setup: WorkerSetup, cpus: float) -> None:
        self._setup_arguments = (__version__, pickle.dumps(setup), cpus)
        self._pending: dict[Any, Any] = {}  # Ray's references, each with its actor

    def set_up(self, actor: Any) -> None:
        """Send an actor its first call, whose answer says why it cannot work, or is empty."""
        self._pending[actor.set_up.remote(*self._setup_arguments, self._new_socket_path(actor))] = (
            actor
        )

    def send(self, actor: Any, method: str, *arguments: Any) -> None:
        """Call a method of the actor's `TaskServer`."""
        self._pending[actor.call.remote(method, *arguments)] = actor

    def next_answer(self) -> tuple[Any, Any] | None:
        """An actor and its answer, or None if a moment passes without one."""
        if not self._pending:
            time.sleep(_WAIT_SECONDS)
        return self._next_ray_answer(_WAIT_SECONDS)

    def kill_actor(self, actor: Any) -> None:
        ray.kill(actor)

    def close(self) -> None:
        """Release what is left, once all actors have been killed."""

    def _new_socket_path(self, actor: Any) -> str | None:
        return None

    def _next_ray_answer(self, seconds: float) -> tuple[Any, Any] | None:
        ready = ray.wait(list(self._pending), timeout=seconds)[0] if self._pending else []
        if not ready:
            return None
        actor = self._pending.pop(ready[0])
        try:
            return actor, ray.get(ready[0])
        except ray.exceptions.RayError:
            return actor, DIED


@dataclass
class _ActorSocket:
    socket: str
    connection: Connection | None = None
    serving: Any = None  # the call through Ray that reads the socket, and ends with the actor


class SocketCalls(RayCalls):
    """Sends calls to actors on this machine through Unix sockets, which cost far less than Ray.

    Ray still carries the first call, and reports a death that leaves the socket open.
    """

    def __init__(self, setup: WorkerSetup, cpus: float, folder: Path) -> None:
        """`folder` must be closed to other users."""
        super().__init__(setup, cpus)
        self._folder, self._sockets = folder, dict[Any, _ActorSocket]()
        self._open, self._asked_ray = selectors.DefaultSelector(), time.monotonic()

    def send(self, actor: Any, method: str, *arguments: Any) -> None:
        line = self._sockets[actor]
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
            if found := self._next_ray_answer(0):
                return found
            self._asked_ray = time.monotonic()
        if not (ready := self._open.select(_WAIT_SECONDS)):
            return None
        line = self._sockets[actor := ready[0][0].data]
        assert line.connection
        awaited = self._pending.pop(line.serving, None)
        try:
            return actor, line.connection.recv_bytes()
        except (EOFError, OSError):
            self._close_socket(line)
            return None if awaited is None else (actor, DIED)  # an idle one fails its next call

    def kill_actor(self, actor: Any) -> None:
        super().kill_actor(actor)
        self._close_socket(self._sockets.pop(actor))

    def close(self) -> None:
        self._open.close()

    def _new_socket_path(self, actor: Any) -> str:
        self._sockets[actor] = _ActorSocket(str(self._folder / uuid.uuid4().hex[:12]))
        return self._sockets[actor].socket

    def _close_socket(self, line: _ActorSocket) -> None:
        if line.connection and not line.connection.closed:
            self._open.unregister(line.connection)
            line.connection.close()
