"""The only module that calls `ray.init`: for a Ray of our own, or to join one."""

import contextlib
import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from mulambda.platform.cluster import joining
from mulambda.platform.cluster.settings import MAX_LOCAL_CPUS, ClusterSettings
from mulambda.platform.system.cpu import usable_cpus
from mulambda.platform.system.processes import descendants, kill_all, temporary_folder
from mulambda.strategies.common.errors import InputError

OBJECT_STORE_BYTES = 256 * 2**20
# Left alone, Ray reports its use, and has `uv run` rebuild the project for each worker.
OWN_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(32),  # a process keeps the first that it sees
}
# It would also find its address through a public DNS host, and listen on every interface.
PRIVATE_ENVIRONMENT = OWN_ENVIRONMENT | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_START_SECONDS = 180  # on a busy machine. Left alone, parts of Ray give up after 10 to 30
_PATIENT_ENVIRONMENT = {
    "RAY_raylet_start_wait_time_s": str(_START_SECONDS),
    "RAY_agent_register_timeout_ms": str(1000 * _START_SECONDS),
    "RAY_worker_register_timeout_seconds": str(_START_SECONDS),
    "RAY_py_gcs_connect_timeout_s": str(_START_SECONDS),
    "RAY_NUM_REDIS_GET_RETRIES": str(_START_SECONDS),
}
_LONGEST_FOLDER = 36  # bytes, so that the paths of Ray's sockets fit into 107
_CLIENT_TRIES = 3
_IDLE_SERVICES = ("start_monitor", "start_log_monitor")


@contextlib.contextmanager
def embedded_ray(cpus: int | None = None) -> Iterator[Path]:
    """Run a Ray on loopback for a block, and yield its private folder."""
    if (cpus or 0) > MAX_LOCAL_CPUS:
        raise InputError(f"cluster.cpus={cpus} is above the limit of {MAX_LOCAL_CPUS}.")
    # Some of Ray's processes would ask the user's proxy for the way to their neighbours.
    direct = [*filter(None, map(os.environ.get, ("no_grpc_proxy", "no_proxy"))), "127.0.0.1"]
    environment = PRIVATE_ENVIRONMENT | {"no_grpc_proxy": ",".join(direct)}
    with own_head(environment, num_cpus=cpus or usable_cpus()) as folder:
        yield folder


@contextlib.contextmanager
def own_head(environment: dict[str, str], **options: Any) -> Iterator[Path]:
    """Run a head node for a block, and yield its private folder."""
    patience = {key: text for key, text in _PATIENT_ENVIRONMENT.items() if key not in os.environ}
    with ray_folder() as folder, _temporary_environment(patience | environment):
        try:
            _start_head(folder, options)
            yield folder
        finally:
            _stop_head(folder)


@contextlib.contextmanager
def ray_folder() -> Iterator[Path]:
    """A temporary folder for a Ray of our own, of which `auto` finds no trace.

    Ray's sockets lie below it, so a long path is reached through a link in /tmp.
    """
    with contextlib.ExitStack() as stack:
        try:
            within = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
            folder = stack.enter_context(temporary_folder("ray", within))
            if len(bytes(folder)) > _LONGEST_FOLDER:
                link = stack.enter_context(temporary_folder("", "/tmp")) / folder.name
                link.symlink_to(folder)
                folder = link
            with socket.socket(socket.AF_UNIX) as probe:
                probe.bind(str(folder / "probe"))
        except OSError:  # some network file systems hold no sockets
            folder = stack.enter_context(temporary_folder("ray", "/tmp"))
        yield folder


@contextlib.contextmanager
def joined_ray(settings: ClusterSettings) -> Iterator[None]:
    """Be a driver of the cluster at `cluster.address` for a block."""
    import ray

    head = joining.reachable_head(settings.address)
    for tries_left in reversed(range(_CLIENT_TRIES)):
        try:
            _init_ray_quietly(address=head)
            break
        except Exception as error:
            # Behind ray://, the process that is forked for each client sometimes fails to start.
            if not (tries_left and "client server failed" in str(error)):
                raise joining.explain_refusal(error, head) from None
            ray.shutdown()
    try:
        yield
    finally:
        ray.shutdown()


@contextlib.contextmanager
def without_ray_services(*, on_loopback: bool = True) -> Iterator[None]:
    """Start no API server, which probes cloud metadata addresses and has no switch.

    Nor the two monitors, which have nothing to do here and take seconds to start. These methods,
    and the constant that an earlier `import ray` has fixed, are private to Ray.
    """
    from unittest import mock

    import ray

    with contextlib.ExitStack() as patches:
        try:
            patches.enter_context(mock.patch("ray._private.node.Node.start_api_server"))
            constant = "ray._private.ray_constants.ENABLE_RAY_CLUSTER"
            patches.enter_context(mock.patch(constant, not on_loopback))
        except (AttributeError, ImportError):
            raise InputError(
                f"This mulambda cannot keep Ray {ray.__version__} from contacting outside "
                "addresses, and so does not start it. Upgrade mulambda, or use cluster=inline, "
                "or cluster=ray with a Ray that you have started."
            ) from None
        for name in _IDLE_SERVICES:
            with contextlib.suppress(AttributeError):
                patches.enter_context(mock.patch(f"ray._private.node.Node.{name}"))
        yield


def _start_head(folder: Path, options: dict[str, Any]) -> None:
    """Start Ray on this machine, twice if need be: when busy, it may give up after 30 s."""
    for last in (False, True):
        with without_ray_services(on_loopback="_node_ip_address" not in options):
            try:
                return _init_ray_quietly(
                    address="local",
                    include_dashboard=False,
                    object_store_memory=OBJECT_STORE_BYTES,
                    _temp_dir=str(folder / "r"),  # Ray opens its own folder to every user
                    **options,
                )
            except Exception as error:
                if last:
                    cause = joining.first_sentence(error)
                    raise OSError(
                        f"Ray did not start ({cause}); cluster=inline needs none"
                    ) from None
        _stop_head(folder)


def _stop_head(folder: Path) -> None:
    """End Ray's processes, even after half a start, and whatever the objective started."""
    import ray

    own = [process for process in descendants(os.getpid()) if _is_run_in(process, folder)]
    left = [*own, *(child for process in own for child in descendants(process.pid))]
    ray.shutdown()
    kill_all(left)


def _init_ray_quietly(**options: Any) -> None:
    import ray

    handler = signal.getsignal(signal.SIGTERM)
    hook = sys.excepthook
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ray.init(**options, logging_level=logging.CRITICAL, log_to_driver=False)
    sys.excepthook = hook
    if threading.current_thread() is threading.main_thread() and handler is not None:
        signal.signal(signal.SIGTERM, handler)


def _is_run_in(process: psutil.Process, folder: Path) -> bool:
    with contextlib.suppress(psutil.Error):
        return any(str(folder) in word for word in process.cmdline())
    return False


@contextlib.contextmanager
def _temporary_environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
