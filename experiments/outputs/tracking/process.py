"""The process that sends a running campaign to MLflow, so that MLflow can never delay a run."""

import logging
import os
import shlex
import subprocess
import sys
import tempfile
from types import TracebackType

from mulambda.experiments.planning.manifest import without_passwords
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.tracking.settings import PRIVATE_ENVIRONMENT, TrackingSettings
from mulambda.strategies.common.words import last_line

_LOG = logging.getLogger("mulambda")
_PATIENCE_AFTER_INTERRUPT = 8.0


class TrackingProcess:
    """Runs the MLflow publisher in a child process for as long as a campaign runs.

    Closing its input tells it that the campaign has ended, however that came about.
    """

    def __init__(self, folder: CampaignFolder, settings: TrackingSettings) -> None:
        self._folder, self._settings = folder, settings
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> None:
        if self._settings.name == "none":
            return
        module = "mulambda.experiments.outputs.tracking.publisher"
        self._errors = tempfile.TemporaryFile("w+", errors="replace")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, str(self._folder.path), self._settings.experiment],
            # The address may hold a password, which arguments would show to every user.
            env=os.environ
            | PRIVATE_ENVIRONMENT
            | {"MLFLOW_TRACKING_URI": self._settings.address()},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=self._errors,
            process_group=0,  # out of the reach of Ctrl-C
        )

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._process is None:
            return
        cause = "it was interrupted"
        try:
            self._process.communicate(timeout=_PATIENCE_AFTER_INTERRUPT if error else None)
            self._errors.seek(0)
            cause = last_line(self._errors.read())
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._errors.close()
            if self._process.wait():
                _LOG.warning(
                    "MLflow at %s lacks some results (%s). Send them later: mulambda sync %s",
                    *without_passwords([self._settings.address(), cause]),
                    shlex.quote(str(self._folder.path)),
                )
