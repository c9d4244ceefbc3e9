"""The chosen cluster, as a source of workers."""

import contextlib
import dataclasses
import functools
import pickle
from collections.abc import Iterator
from pathlib import Path

from mulambda.platform.cluster.actors import RayWorkers
from mulambda.platform.cluster.link import BrokerLink
from mulambda.platform.cluster.output import OutputLog
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.cluster.task_server import WorkerSetup
from mulambda.platform.objectives.sources import SourceFolder
from mulambda.platform.workers.base import Workers
from mulambda.platform.workers.inline import InlineWorkers
from mulambda.platform.workers.reissue import ReissuingWorkers
from mulambda.platform.workers.resources import WorkerResources


class Cluster(contextlib.ExitStack):
    """A source of workers, which starts Ray on first need and stops it on exit if it is ours."""

    def __init__(self, settings: ClusterSettings, shipped_suffix: str = "") -> None:
        super().__init__()
        self._settings, self._suffix = settings, shipped_suffix
        self.is_inline = settings.name == "inline"

    @functools.cached_property
    def _link(self) -> BrokerLink:
        link = self.enter_context(contextlib.closing(BrokerLink(self._settings)))
        link.wait_until_connected()
        return link

    @contextlib.contextmanager
    def workers(
        self, resources: WorkerResources, setup: WorkerSetup, most: int, log: Path | None = None
    ) -> Iterator[Workers]:
        """Up to `most` workers, for as long as the context lasts. What they print goes to `log`."""
        if self.is_inline:
            yield InlineWorkers()
            return
        link = self._link
        if link.folder is None:  # assume no shared file system
            packed = (SourceFolder.packed(source.folder, self._suffix) for source in setup.folders)
            setup = dataclasses.replace(setup, folders=tuple(packed))
        link.send("share_setup", pickle.dumps(setup))
        workers = RayWorkers(link, self._settings, resources, most, OutputLog(log))
        with contextlib.closing(workers):
            workers.start()
            yield ReissuingWorkers(workers) if self._settings.reissue else workers
