"""Writing runs through MLflow's client, within its limits."""

import contextlib
import itertools
import logging
import math
import os
import re
import time
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mulambda.platform.tracking.database import ARTIFACTS, prepare_database
from mulambda.platform.tracking.settings import BY_ID, PRIVATE_ENVIRONMENT, database_of
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.locks import holding_lock

# MLflow takes 1,000 entries in a batch, of which 100 may be params or tags.
_BATCH = 900
_PARAMS_PER_BATCH = 100
_LONGEST_VALUE, _LONGEST_KEY = 6000, 250  # characters
_RETRIES = "MLFLOW_HTTP_REQUEST_MAX_RETRIES"
MetricPoint = tuple[str, float, int]  # a metric's name, value and step


@dataclass
class TrackedRun:
    """A run that MLflow holds."""

    id: str
    tags: dict[str, str]
    params: dict[str, str] = field(default_factory=dict)


class MlflowStore:
    """Writes runs to one MLflow experiment. Importing MLflow takes seconds, so only this does."""

    def __init__(self, uri: str, experiment: str) -> None:
        os.environ.update(PRIVATE_ENVIRONMENT)
        os.environ.setdefault(_RETRIES, "1")
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")
        import mlflow

        logging.getLogger("mlflow").setLevel(logging.ERROR)
        prepare_database(uri)
        database = database_of(uri)
        with holding_lock(Path(f"{database}.lock")) if database else contextlib.nullcontext():
            self._client = mlflow.MlflowClient(uri)  # the first adds MLflow's default experiment
        artifacts = (database.parent / ARTIFACTS).as_uri() if database else None
        self._experiment = self._find_or_create(experiment, artifacts)

    def _find_or_create(self, name: str, artifacts: str | None) -> str:
        from mlflow.exceptions import MlflowException

        found = self._client.get_experiment_by_name(name)
        if found is None and name.startswith(BY_ID):
            found = self._client.get_experiment(name.removeprefix(BY_ID))
        if found is None:
            try:
                return str(self._client.create_experiment(name, artifacts))
            except MlflowException:  # another campaign may have been quicker
                if (found := self._client.get_experiment_by_name(name)) is None:
                    raise
        if found.lifecycle_stage == "deleted":
            raise InputError(
                f"the experiment {name} was deleted: restore it, or set tracking.experiment"
            )
        return str(found.experiment_id)

    def find(self, tag: str, value: str) -> list[TrackedRun]:
        """The runs with this tag."""
        runs = []
        token = None
        while True:
            page = self._client.search_runs(
                [self._experiment], f"tags.`{tag}` = '{value}'", page_token=token
            )
            runs += [
                TrackedRun(run.info.run_id, dict(run.data.tags), dict(run.data.params))
                for run in page
            ]
            if not (token := page.token):
                return runs

    def create(self, name: str, tags: Mapping[str, str], began: float) -> TrackedRun:
        short = {key: value[:_LONGEST_VALUE] for key, value in tags.items()}
        run = self._client.create_run(
            self._experiment, _milliseconds(began), tags=short, run_name=name[:_LONGEST_KEY]
        )
        return TrackedRun(run.info.run_id, short)

    def log(
        self,
        run: TrackedRun,
        *,
        params: Mapping[str, Any] | None = None,
        metrics: Iterable[MetricPoint] = (),
        tags: Mapping[str, str] | None = None,
        at: float | None = None,
    ) -> None:
        """Log params, metrics and tags in batches. Tags go last, to mark the rest as sent."""
        from mlflow.entities import Metric, Param, RunTag

        now = _milliseconds(at)
        texts = _new_params(run.params, params or {})
        pairs = [Param(*pair) for pair in texts.items()]
        metrics = list(metrics)
        keys = _distinct_keys(name for name, _, _ in metrics)
        points = [Metric(keys[k], v, now, step) for k, v, step in metrics if not math.isnan(v)]
        marks = [RunTag(_valid_mlflow_key(k), v[:_LONGEST_VALUE]) for k, v in (tags or {}).items()]
        while pairs or points or marks:
            is_last = len(pairs) <= _PARAMS_PER_BATCH and len(points) <= _BATCH
            room = _PARAMS_PER_BATCH - len(pairs) if is_last else 0
            self._client.log_batch(run.id, points[:_BATCH], pairs[:_PARAMS_PER_BATCH], marks[:room])
            pairs = pairs[_PARAMS_PER_BATCH:]
            points = points[_BATCH:]
            marks = marks[room:]
        run.tags |= tags or {}
        run.params |= texts

    def attach(self, run: TrackedRun, paths: Iterable[Path]) -> None:
        """Send files as artifacts. One that is refused keeps no other back, and is raised last."""
        refused = {}
        for path in paths:
            try:
                self._client.log_artifact(run.id, str(path))
            except Exception as error:
                refused[path.name] = error
        if refused:
            raise InputError(f"it refused {', '.join(refused)}: {next(iter(refused.values()))}")

    def set_status(self, run: TrackedRun, status: str, at: float | None = None) -> None:
        """Set a run's status: RUNNING, FINISHED, FAILED or KILLED."""
        if status == "RUNNING":
            self._client.update_run(run.id, status)
        else:
            self._client.set_terminated(run.id, status, _milliseconds(at))

    def delete(self, run: TrackedRun) -> None:
        self._client.delete_run(run.id)


@contextlib.contextmanager
def patience_with(uri: str) -> Iterator[None]:
    """A time in which MLflow tries again for minutes, as a limit on the rate may need."""
    if _RETRIES in os.environ:
        yield
        return
    os.environ[_RETRIES] = "6" if _may_answer(uri) else "1"
    try:
        yield
    finally:  # else a later campaign's follower would inherit it, and linger
        del os.environ[_RETRIES]


def _may_answer(uri: str) -> bool:
    """Whether a server is worth waiting for. One that is down should be named at once."""
    import requests

    if uri.startswith(("http://", "https://")):
        try:
            requests.head(uri, timeout=20, allow_redirects=False)
        except requests.RequestException as error:  # MLflow may know the certificate
            return isinstance(error, requests.exceptions.SSLError)
    return True


def _milliseconds(moment: float | None) -> int:
    return int(1000 * (time.time() if moment is None else moment))


def _new_params(held: Mapping[str, str], params: Mapping[str, Any]) -> dict[str, str]:
    """A param cannot change, so a later value goes under `KEY.2` and so on."""
    found = {}
    for name, value in params.items():
        first = _valid_mlflow_key(name)
        text = str(value)[:_LONGEST_VALUE]
        keys = itertools.chain([first], (f"{first}.{number}" for number in itertools.count(2)))
        found[next(key for key in keys if held.get(key, text) == text)] = text
    return found


def _distinct_keys(names: Iterable[str]) -> dict[str, str]:
    """MLflow's key for each name. Names that differ only in forbidden signs get a checksum."""
    keys = {name: _valid_mlflow_key(name) for name in names}
    uses = Counter(keys.values())
    return {n: k + f"_{zlib.crc32(n.encode()):08x}" * (uses[k] > 1) for n, k in keys.items()}


def _valid_mlflow_key(name: str) -> str:
    """MLflow refuses most signs, and any key that is no normal path."""
    parts = re.sub(r"[^\w\-. /]", "_", name)[: _LONGEST_KEY - 10].split("/")
    return "/".join(part if part.strip(".") else "_" for part in parts)
