"""The only module that starts, joins or stops Ray."""

import contextlib
import logging
import os
import secrets
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from mulambda.platform.cluster.settings import MAX_LOCAL_CPUS, ClusterSettings
from mulambda.platform.system.processes import descendants, kill_all, temporary_folder
from mulambda.strategies.common.errors import InputError

# Left alone, Ray finds its address through a public DNS host, listens on every interface and
# reports its use. One token serves the whole process, because Ray caches the first it sees.
PRIVATE_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
}
_QUIET: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}


@contextlib.contextmanager
def ray_connection(settings: ClusterSettings) -> Iterator[Path | None]:
    """Start or join Ray for a block. If it is the embedded one, yield its private folder."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield None  # the user's: it stays as it is
        return
    with (
        _embedded_ray(settings)
        if settings.name == "local"
        else _joined_ray(settings.address) as folder
    ):
        yield folder


@contextlib.contextmanager
def without_ray_services() -> Iterator[None]:
    """Start no API server, which probes cloud metadata addresses and has no switch.

    Nor the two monitors, which have nothing to do here and take seconds to start. These methods,
    and the constant that an earlier `import ray` has fixed, are private to Ray.
    """
    from unittest import mock

    with (
        mock.patch("ray._private.node.Node.start_api_server"),
        mock.patch("ray._private.node.Node.start_monitor"),
        mock.patch("ray._private.node.Node.start_log_monitor"),
        mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
    ):
        yield


@contextlib.contextmanager
def _embedded_ray(settings: ClusterSettings) -> Iterator[Path]:
    if (settings.cpus or 0) > MAX_LOCAL_CPUS:
        raise InputError(f"cluster.cpus={settings.cpus} is above the limit of {MAX_LOCAL_CPUS}.")
    # Short, because Ray's sockets lie below it; and our own, so that `auto` finds no trace of it.
    with temporary_folder("ray", "/tmp") as folder, _temporary_environment(PRIVATE_ENVIRONMENT):
        try:
            _start_embedded_ray(settings.cpus, folder)
            yield folder
        finally:
            with _ignoring_ctrl_c():
                _stop_embedded_ray(folder)


def _start_embedded_ray(cpus: int | None, folder: Path) -> None:
    """Start Ray on this machine, twice if need be: when busy, it may give up after 30 s."""
    for last in (False, True):
        try:
            with without_ray_services():
                return _init_ray_quietly(
                    address="local",
                    num_cpus=cpus,
                    include_dashboard=False,
                    object_store_memory=256 * 2**20,
                    _temp_dir=str(folder / "r"),  # Ray opens its own folder to every user
                )
        except Exception as error:
            if last:
                raise OSError(
                    f"Ray did not start ({_first_sentence(error)}); cluster=inline needs none"
                ) from None
            _stop_embedded_ray(folder)


def _stop_embedded_ray(folder: Path) -> None:
    """End Ray's processes, even after half a start, and whatever the objective started."""
    import ray

    own = [
        process
        for process in descendants(os.getpid())
        if _command_line_contains(process, str(folder))
    ]
    left = [*own, *(child for process in own for child in descendants(process.pid))]
    ray.shutdown()
    kill_all(left)


@contextlib.contextmanager
def _joined_ray(address: str) -> Iterator[None]:
    import ray
    from ray._private.services import get_ray_address_from_environment

    try:
        head = get_ray_address_from_environment(address, None) if address == "auto" else address
        host, _, port = head.rpartition("://")[2].rpartition(":")
        if not port.isdigit():
            raise InputError(f"cluster.address={address} must be HOST:PORT, or auto.")
        # Ray itself would go on trying for minutes.
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
        _init_ray_quietly(address=head)
    except (OSError, OverflowError, ray.exceptions.RayError) as error:
        raise InputError(
            f"No Ray cluster answers at cluster.address={address} ({_first_sentence(error)}). "
            "Start one with `ray start --head`, or use cluster=local."
        ) from None
    try:
        yield
    finally:
        with _ignoring_ctrl_c():
            ray.shutdown()


def _init_ray_quietly(**options: Any) -> None:
    import ray

    handler, hook = signal.getsignal(signal.SIGTERM), sys.excepthook
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ray.init(**options, **_QUIET)
    sys.excepthook = hook
    if threading.current_thread() is threading.main_thread() and handler is not None:
        signal.signal(signal.SIGTERM, handler)


def _first_sentence(error: Exception) -> str:
    return str(error).partition("\n")[0].partition(". ")[0]


def _command_line_contains(process: psutil.Process, text: str) -> bool:
    with contextlib.suppress(psutil.Error):
        return any(text in word for word in process.cmdline())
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


@contextlib.contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Ignore Ctrl-C for a block, so that a second one leaves no half cluster behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler or signal.default_int_handler)
