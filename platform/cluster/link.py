"""The driver's line to its `Broker`, and straight to the workers where it can reach them."""

import contextlib
import logging
import os
import pickle
import resource
import selectors
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from mulambda.platform.cluster.broker import Broker
from mulambda.platform.cluster.nodes import NodeList
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.cluster.sockets import DriverSocket, Invitation
from mulambda.platform.system.processes import descendants, kill_all, module_command
from mulambda.strategies.common.words import last_line

Event = tuple[str, int, Any]  # its kind, an actor's number, and a value
_LOG = logging.getLogger("mulambda")
_LONGEST_SILENCE = 50.0  # Ray's own processes give a head up after a minute
_SHORTEST_SILENCE = 3.0
_SECONDS_TO_END = 3.0  # that the command needs, once it has given the head up
_SECONDS_TO_LEAVE = 25.0
_SECONDS_TO_CONNECT = 1.0  # after which calls go through Ray, since a firewall may never answer
_SECONDS_FOR_A_CAUSE = 1.0  # in which Ray may say why an actor hung up
_HUNG_UP = (ConnectionResetError, BrokenPipeError)


def is_ray_connected() -> bool:
    """Whether the user has called `ray.init` in this process."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


class BrokerLink:
    """Sends messages to a broker, and takes its events. No call waits on Ray for long."""

    def __init__(self, settings: ClusterSettings) -> None:
        self.nodes = NodeList()
        is_slurm = settings.name == "slurm"
        self._nodes_to_come = int(os.environ.get("SLURM_JOB_NUM_NODES", "1")) if is_slurm else 0
        self._events = selectors.DefaultSelector()
        self._direct = dict[int, DriverSocket]()
        self._due: dict[int, tuple[float, str]] = {}  # by actor, an event's time and kind
        # Seen from outside a cluster, a node's address may belong to some other machine.
        is_outside = settings.address.startswith("ray://")
        self._most_sockets = 0 if is_outside else _spare_files()
        self._process: subprocess.Popen[bytes] | None = None
        self._thread: threading.Thread | None = None
        self._is_local = settings.name == "local"
        self._is_connected = False
        self._silence = 0.0
        self._listened = time.monotonic()
        patience = min(settings.wait - _SECONDS_TO_END, _LONGEST_SILENCE)
        self._patience = max(_SHORTEST_SILENCE, patience)
        self.folder: Path | None = None  # the embedded cluster's, which is closed to other users
        self._socket, theirs = socket.socketpair()
        self._broker = Connection(self._socket.dup().detach())
        self._events.register(self._broker, selectors.EVENT_READ, None)
        if is_ray_connected():  # it stays as it is
            broker = Broker(Connection(theirs.detach()))
            self._thread = threading.Thread(target=broker.serve, args=[5], daemon=True)
            self._thread.start()
            return
        self._errors = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        with theirs:
            self._process = subprocess.Popen(
                module_command(Broker.__module__),
                stdin=theirs.fileno(),
                stdout=self._errors,
                stderr=self._errors,
                start_new_session=True,  # out of the reach of Ctrl-C
            )
        self._broker.send(settings)

    @property
    def awaits_nodes(self) -> bool:
        """Whether some node of a Slurm job has neither joined nor failed."""
        return len(self.nodes.names) < self._nodes_to_come

    def has_answered(self) -> bool:
        """Whether `wait_until_connected` would now end soon."""
        return self._is_connected or self._broker.poll()

    def wait_until_connected(self) -> None:
        if self._is_connected:
            return
        if self._process:
            self.folder = self._receive()[2]
        self._is_connected = True
        self._listened = time.monotonic()
        while (event := self.next_event(1.0)) is None or event[0] != "nodes":
            pass

    def hang_up(self) -> None:
        """Have the broker end, and with it all actors and any Ray of our own."""
        if self._broker.closed:
            return
        if self._process and self._is_local and not self.has_answered():
            self._kill(self._process)  # it would first finish starting Ray
        for actor in list(self._direct):
            self.disconnect(actor)
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # a fork may hold a copy of it
        for each in (self._events, self._broker, self._socket):
            each.close()

    def close(self) -> None:
        """Hang up, and wait for the broker to end."""
        self.hang_up()
        if self._thread:
            self._thread.join(0 if self._head_is_lost else None)
        if self._process:
            self._errors.close()
            try:
                self._process.wait(0 if self._head_is_lost else _SECONDS_TO_LEAVE)
            except subprocess.TimeoutExpired:
                self._kill(self._process)

    @staticmethod
    def _kill(process: subprocess.Popen[bytes]) -> None:
        process.send_signal(signal.SIGSTOP)  # so that it starts nothing more
        kill_all(descendants(process.pid))
        process.kill()
        process.wait()

    def send(self, *message: Any) -> None:
        with contextlib.suppress(OSError):  # the next event tells
            self._broker.send_bytes(pickle.dumps(message))

    def call(self, actor: int, method: str, *arguments: Any) -> None:
        """Call a method of an actor's `TaskServer`: over its socket if that is open, or by Ray."""
        if (direct := self._direct.get(actor)) and direct.is_open:
            direct.send(pickle.dumps((method, arguments)))
            self._watch(actor)
        else:
            self.send("call", actor, method, *arguments)

    def connect(self, actor: int, invitation: Invitation | None) -> None:
        """Try to open an actor's socket. The event `connected` follows, even if that fails."""
        self._due[actor] = (0.0, "connected")
        if invitation and len(self._direct) < self._most_sockets:
            with contextlib.suppress(OSError):
                self._direct[actor] = direct = DriverSocket(invitation)
                self._events.register(direct, selectors.EVENT_WRITE, actor)
                self._due[actor] = (time.monotonic() + _SECONDS_TO_CONNECT, "connected")

    def disconnect(self, actor: int) -> None:
        self._due.pop(actor, None)
        if direct := self._direct.pop(actor, None):
            self._events.unregister(direct)
            direct.close()

    def next_event(self, seconds: float) -> Event | None:
        """The next event, or None if there is none within this time."""
        for actor, (moment, kind) in self._due.items():
            if time.monotonic() >= moment:
                del self._due[actor]
                return kind, actor, ""
        ready = [key.data for key, _ in self._events.select(seconds)]
        if None in ready:
            kind, actor, value = self._receive()
            if kind == "nodes":
                self._silence = 0.0
                self._listened = time.monotonic()
                value = self.nodes.update(value)
            elif kind == "notice":  # of a node of the job that will have no Ray
                self._nodes_to_come -= 1
                _LOG.warning(value)
            self._count_silence(seconds)
            return kind, actor, value
        self._count_silence(seconds)
        return self._advance(ready[0]) if ready else None

    def _advance(self, actor: int) -> Event | None:
        direct = self._direct[actor]
        was_open = direct.is_open
        try:
            answer = direct.advance()
        except OSError as error:
            is_awaited = actor in self._due
            self.disconnect(actor)
            if was_open:
                kind = "died" if isinstance(error, _HUNG_UP) else "cut_off"
                self._due[actor] = (time.monotonic() + _SECONDS_FOR_A_CAUSE, kind)
            return ("connected", actor, "") if is_awaited else None
        self._watch(actor)
        if direct.is_open and not was_open:
            self.send("call", actor, "serve")  # it ends with the actor, and so reports a death
            return ("connected", actor, "") if self._due.pop(actor, None) else None
        return None if answer is None else ("answer", actor, answer)

    def _watch(self, actor: int) -> None:
        direct = self._direct[actor]
        writing = selectors.EVENT_WRITE if direct.is_sending else 0
        self._events.modify(direct, selectors.EVENT_READ | writing, actor)

    def _receive(self) -> Event:
        try:
            event: Event = self._broker.recv()
        except (EOFError, OSError):
            if self._silence or self.nodes.names:
                raise OSError("The connection to the cluster is lost") from None
            self._errors.seek(0)
            said = last_line(self._errors.read())
            raise OSError(f"Ray did not start ({said[:300]})") from None
        if event[0] == "failed":
            raise event[2]
        return event

    def _count_silence(self, seconds: float) -> None:
        """Raise once the head has been silent too long. Time spent elsewhere does not count."""
        now = time.monotonic()
        self._silence += min(now - self._listened, seconds + 1)
        self._listened = now
        if self._head_is_lost:
            raise OSError(f"The cluster's head has not answered for {self._patience:g} seconds")

    @property
    def _head_is_lost(self) -> bool:
        return self._silence > self._patience and self.folder is None


def _spare_files() -> int:
    """Half of the files that this process may have open; journals need the rest."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return sys.maxsize if limit == resource.RLIM_INFINITY else limit // 2
