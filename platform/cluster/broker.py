"""The only code that calls Ray while work goes on, on behalf of a `BrokerLink`.

It runs in a process of its own, unless the user has started Ray. A Ray driver keeps its first
token for good, blocks signals and ends its process when the head is lost, and prints warnings.
"""

import contextlib
import os
import pickle
import queue
import signal
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from mulambda.platform.cluster.nodes import Node
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.cluster.worker import actor_class, last_output_reader
from mulambda.platform.workers.base import WorkerResources
from mulambda.strategies.common.errors import InputError

_SCAN_SECONDS = 1.0
_SECONDS_TO_LEAVE = 2.0
_SECONDS_TO_STOP_RAY = 20.0
_NODE_LABEL = "ray.io/node-id"


class Broker:
    """Turns messages into calls of Ray, and their results into events.

    A message is a method's name and arguments. An event is its kind, an actor's number and a value.
    """

    def __init__(self, link: Connection, check: Callable[[], list[str]] = list) -> None:
        import ray

        self._ray: Any = ray
        self._link = link
        self._sending = threading.Lock()
        self._check = check
        self._actor_class = self._ray.remote(actor_class())
        self._read_output = self._ray.remote(last_output_reader())
        self._actors: dict[int, Any] = {}
        self._setup: Any = None
        self._needs_head: queue.SimpleQueue[tuple[Any, ...] | None] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._scanning = threading.Lock()
        self._known_nodes: set[str] = set()

    def serve(self, patience: float) -> None:
        """Serve until the link closes. Then end all actors, if the head answers in time."""
        threading.Thread(target=self._report_nodes, daemon=True).start()
        (control := threading.Thread(target=self._control_actors, daemon=True)).start()
        with contextlib.suppress(EOFError, OSError):
            while True:
                message = self._link.recv()
                if message[0] == "call":
                    self._handle(*message)
                else:  # these may block for as long as the head is silent
                    self._needs_head.put(message)
        self._closed.set()
        self._needs_head.put(None)
        control.join(patience)

    def share_setup(self, pickled: bytes) -> None:
        """Store the workers' set-up, which Ray then sends once to each node."""
        self._setup = self._ray.put(pickled)

    def launch(self, actor: int, needs: WorkerResources, avoided_nodes: list[str]) -> None:
        resources = dict(needs.resources)
        avoid = {_NODE_LABEL: f"!in({','.join(avoided_nodes)})"}
        self._actors[actor] = handle = self._actor_class.options(
            num_cpus=needs.cpus,
            num_gpus=resources.pop("GPU", 0),
            memory=resources.pop("memory", None),
            resources=resources,
            **({"label_selector": avoid} if avoided_nodes else {}),
        ).remote()
        self._when_done("placed", actor, handle.node_id.remote())

    def set_up(self, actor: int, *arguments: Any) -> None:
        self._when_done("ready", actor, self._actors[actor].set_up.remote(self._setup, *arguments))

    def call(self, actor: int, method: str, *arguments: Any) -> None:
        self._when_done("answer", actor, self._actors[actor].call.remote(method, *arguments))

    def kill(self, actor: int) -> None:
        self._ray.kill(self._actors.pop(actor))

    def fetch_output(self, actor: int, node_id: str, path: str) -> None:
        reader = self._read_output.options(
            num_cpus=0, max_retries=0, label_selector={_NODE_LABEL: node_id}
        )
        self._when_done("output", actor, reader.remote(path))

    def _handle(self, method: str, *arguments: Any) -> None:
        try:
            getattr(self, method)(*arguments)
        except Exception as error:
            self._emit("failed", 0, OSError(f"Ray failed: {str(error).strip()[:300]}"))

    def _when_done(self, kind: str, actor: int, reference: Any) -> None:
        def report(future: Any, keep: Any = reference) -> None:
            try:
                if kind == "placed" and future.result() not in self._known_nodes:
                    self._needs_head.put(("_place_on_new_node", actor, future.result()))
                else:
                    self._emit(kind, actor, future.result())
            except Exception as error:
                self._emit("died", actor, str(error))

        reference.future().add_done_callback(report)

    def _emit(self, *event: Any) -> None:
        with self._sending, contextlib.suppress(OSError, TypeError):  # the link has closed
            self._link.send_bytes(pickle.dumps(event))

    def _control_actors(self) -> None:
        while message := self._needs_head.get():
            if not self._closed.is_set():
                self._handle(*message)
        for actor in list(self._actors):
            self._handle("kill", actor)

    def _report_nodes(self) -> None:
        """Send the living nodes now and then, which also shows that the head answers."""
        while not self._closed.is_set():
            try:
                for notice in self._check():
                    self._emit("notice", 0, notice)
            except OSError as error:
                self._emit("failed", 0, error)
            with contextlib.suppress(Exception):
                self._send_nodes()
            self._closed.wait(_SCAN_SECONDS)

    def _send_nodes(self) -> None:
        with self._scanning:  # an older list must not overtake a newer one
            alive = [Node.from_ray(node) for node in self._ray.nodes() if node["Alive"]]
            self._emit("nodes", 0, alive)
            self._known_nodes = {node.id for node in alive}

    def _place_on_new_node(self, actor: int, node_id: str) -> None:
        self._send_nodes()
        self._emit("placed", actor, node_id)


def main() -> None:
    """Connect as the settings say, serve the link on standard input, and leave nothing behind."""
    from mulambda.platform.cluster import connection, slurm

    link = Connection(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    signal.signal(signal.SIGTERM, lambda number, frame: None)  # Slurm tells the driver too
    settings: ClusterSettings = link.recv()
    with contextlib.ExitStack() as stack:
        folder: Path | None = None
        checks = []
        try:
            if settings.name == "local":
                folder = stack.enter_context(connection.embedded_ray(settings.cpus))
            elif settings.name == "slurm":
                checks.append(stack.enter_context(slurm.slurm_ray()).check)
            else:
                stack.enter_context(connection.joined_ray(settings))
        except (InputError, OSError) as error:
            link.send(("failed", 0, error))
            return
        with contextlib.suppress(OSError):
            link.send(("connected", 0, folder))
        Broker(link, *checks).serve(patience=2)
        seconds = _SECONDS_TO_LEAVE if settings.name == "ray" else _SECONDS_TO_STOP_RAY
        threading.Timer(seconds, os._exit, [1]).start()  # `ray.shutdown` waits for a lost head
    os._exit(0)
