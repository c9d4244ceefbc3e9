"""MLflow's own pages, served on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
import webbrowser
from collections.abc import Callable
from urllib.parse import urlencode

from mulambda.platform.system.processes import ProcessGroup
from mulambda.platform.tracking.database import prepare_database
from mulambda.platform.tracking.settings import (
    BY_ID,
    PRIVATE_ENVIRONMENT,
    TrackingSettings,
    database_of,
)
from mulambda.strategies.common.errors import InputError

_HOST = "127.0.0.1"
_VIEW = "?workflowType=machine_learning"


def serve_ui(
    tracking: TrackingSettings, port: int, say: Callable[[str], None], *, browser: bool
) -> None:
    """Serve a local store until interrupted, or point to the server that already does."""
    uri = tracking.address()
    if uri.startswith(("http://", "https://")):
        say(f"MLflow is at {uri}")
        if browser:
            webbrowser.open(uri)
        return
    if (database := database_of(uri)) and not database.exists():
        raise InputError(f"There is no {database} yet: run a campaign here, or give tracking.uri=…")
    if _port_is_open(port):
        raise InputError(f"Port {port} is in use: choose another with --port.")
    arguments = [sys.executable, "-P", "-m", "mlflow", "ui", "--backend-store-uri", uri]
    arguments += ["--host", _HOST, "--port", str(port), "--workers", "1"]
    environment = os.environ | PRIVATE_ENVIRONMENT | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    say("Starting MLflow…")
    os.environ.update(PRIVATE_ENVIRONMENT)
    try:
        prepare_database(uri)
    except InputError as error:
        raise InputError(f"Cannot serve MLflow: {error}.") from None
    # MLflow imports polars if it can, under whose handler a wait would go on after Ctrl-C.
    signal.siginterrupt(signal.SIGINT, True)
    with tempfile.TemporaryFile("w+") as log:
        server = ProcessGroup(
            arguments, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
        try:
            while server.process.poll() is None and not _port_is_open(port):
                time.sleep(0.2)
            if server.process.poll() is None:
                page = _page_of_runs(port, tracking.experiment)
                say(f"MLflow is at {page} until you press Ctrl-C.")
                if browser:
                    webbrowser.open(page)
            server.process.wait()
        finally:
            server.end()
        log.seek(0)
        raise InputError(f"MLflow stopped: {log.read().strip().rpartition(chr(10))[2]}")


def _page_of_runs(port: int, experiment: str) -> str:
    """The URL of an experiment's list of runs, to which MLflow's front page does not lead."""
    home, query = f"http://{_HOST}:{port}", urlencode({"experiment_name": experiment})
    if experiment.startswith(BY_ID):
        return f"{home}/#/experiments/{experiment.removeprefix(BY_ID)}/runs{_VIEW}"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(
            f"{home}/api/2.0/mlflow/experiments/get-by-name?{query}", None, 120
        ) as got:
            page = f"/{json.load(got)['experiment']['experiment_id']}/runs"
    except OSError:  # the store has only other experiments
        page = ""
    return f"{home}/#/experiments{page}{_VIEW}"


def _port_is_open(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
