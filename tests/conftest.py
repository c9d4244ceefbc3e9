import contextlib
import logging
import os
import signal
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from mulambda._cli.main import main
from mulambda.platform.tracking.settings import PRIVATE_ENVIRONMENT

os.environ.update(PRIVATE_ENVIRONMENT, OMP_NUM_THREADS="1", COLUMNS="80")
# Some tests move HOME, which must not cost them the compiled code.
os.environ.setdefault(
    "MULAMBDA_CACHE",
    str(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mulambda")),
)
os.environ.pop("MLFLOW_TRACKING_URI", None)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """The real command line, in this process."""
    log, handler = logging.getLogger("mulambda"), signal.getsignal(signal.SIGTERM)

    def call(*words):
        capsys.readouterr()
        code = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    yield call
    log.handlers, log.propagate = [], True
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def registries():
    """Whatever the test registers is forgotten afterwards."""
    from mulambda import extend

    with contextlib.ExitStack() as stack:
        for registry in (extend.STRATEGIES, extend.PROBLEMS, extend.BENCHMARKS, extend.SUITES):
            stack.enter_context(mock.patch.dict(registry))
        yield
