"""An MLflow server that refuses some requests, as a proxy in front of a real one does."""

import datetime
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import mlflow
import pytest

from mulambda import InputError
from mulambda.platform.tracking.settings import TrackingSettings
from tests.support import campaign

CELL = ("problem=b2", "strategy=cmaes", "runs=1", "stop.evaluations=20", "output=out")


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        server, what = self.server, self.path.partition("?")[0].rpartition("/")[2]
        body = self.rfile.read(int(self.headers.get("Content-Length") or 0))
        code, reply = server.refusal(what) or 200, {}
        server.taken += [what] if code == 200 else []
        if what == "get-by-name":
            reply = {"experiment": {"experiment_id": "1", "lifecycle_stage": "active"}}
        elif what in ("create", "get"):
            number = f"{server.server_port:016x}{server.taken.count('create'):016x}"
            info = {"run_id": number, "experiment_id": "1"}
            reply = {"run": {"info": info | {"artifact_uri": "mlflow-artifacts:/1/a"}}}
        elif what == "update" and code == 200:
            sent = json.loads(body)
            server.statuses[int(sent["run_id"][16:], 16)] = sent["status"]
        text = json.dumps(reply if code == 200 else {}).encode()
        self.send_response(code)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    do_GET = do_POST = do_PUT = answer  # noqa: N815

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "0")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_JITTER", "0")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.taken, server.statuses = [], {}
        server.uri = f"tracking.uri=http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(("refused", "code"), [("runs.csv", 413), ("table.md", 403)])
def test_a_refused_artifact_is_named_and_keeps_nothing_back(cli, server, refused, code):
    server.refusal = lambda what: what == refused and code
    campaign(*CELL)
    assert f"it refused {refused}" in cli("sync", "out", server.uri).err
    assert server.statuses == {1: "FINISHED", 2: "FINISHED"}
    assert "report.html" in server.taken


@pytest.mark.parametrize("limited", ["log-batch", "report.html"])
def test_sync_outlasts_a_limit_on_the_rate(cli, server, limited):
    refusals = iter([429] * 5)
    server.refusal = lambda what: what == limited and next(refusals, None)
    campaign(*CELL)
    assert cli("sync", "out", server.uri).code == 0
    assert (limited in server.taken, server.taken.count("create")) == (True, 2)
    assert "MLFLOW_HTTP_REQUEST_MAX_RETRIES" not in os.environ  # a later follower must not linger


def test_sync_gives_runs_the_campaigns_own_times(cli):
    campaign(*CELL)
    began = datetime.datetime(2024, 5, 1, 12, tzinfo=datetime.UTC)
    manifest = json.loads(Path("out/campaign.json").read_text()) | {"created": began.isoformat()}
    Path("out/campaign.json").write_text(json.dumps(manifest))
    Path("out/activity.jsonl").write_text(json.dumps({"time": began.timestamp() + 60}) + "\n")
    assert cli("sync", "out", "tracking.uri=a.db").code == 0
    client = mlflow.MlflowClient(f"sqlite:///{Path.cwd()}/a.db")
    runs = client.search_runs([client.get_experiment_by_name("mulambda").experiment_id])
    times = [(run.info.start_time / 1000, run.info.end_time / 1000) for run in runs]
    assert times == [(began.timestamp(), began.timestamp() + 60)] * 2


@pytest.mark.parametrize("uri", ["arn:aws:sagemaker:eu:0:server/team", "http:/typo", "uc:profile"])
def test_a_uri_without_slashes_is_no_folder(uri):
    assert TrackingSettings(uri=uri).address() == uri


@pytest.mark.parametrize("uri", ["localhost:5000", "127.0.0.1:5000"])
def test_a_server_without_a_scheme_is_refused(uri):
    with pytest.raises(InputError, match=f"write http://{uri}"):
        campaign(*CELL, "tracking=mlflow", f"tracking.uri={uri}")
    assert not list(Path().iterdir())
