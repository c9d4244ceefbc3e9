"""The chosen cluster, as a source of workers."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path

from mulambda.platform.cluster.connection import ray_connection
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.cluster.task_server import WorkerSetup
from mulambda.platform.objectives.sources import SourceFolder
from mulambda.platform.workers.base import Workers
from mulambda.platform.workers.inline import InlineWorkers
from mulambda.platform.workers.resources import WorkerResources


class Cluster(contextlib.ExitStack):
    """A source of workers, which starts Ray on first need and stops it on exit if it is ours."""

    def __init__(self, settings: ClusterSettings, shipped_suffix: str = "") -> None:
        super().__init__()
        self._settings, self._suffix = settings, shipped_suffix
        self.is_inline = settings.name == "inline"

    @functools.cached_property
    def _embedded_folder(self) -> Path | None:
        """Connect to Ray, and return its private folder if it is the embedded one."""
        return self.enter_context(ray_connection(self._settings))

    @contextlib.contextmanager
    def workers(
        self, resources: WorkerResources, setup: WorkerSetup, most: int
    ) -> Iterator[Workers]:
        """Up to `most` workers, for as long as the context lasts."""
        if self.is_inline:
            yield InlineWorkers()
            return
        folder = self._embedded_folder  # first, since Ray reads its settings as it is imported
        from mulambda.platform.cluster.actors import RayWorkers
        from mulambda.platform.cluster.calls import RayCalls, SocketCalls

        if folder:
            calls: RayCalls = SocketCalls(setup, resources.cpus, folder)
        else:  # assume no shared file system
            packed = (SourceFolder.packed(source.folder, self._suffix) for source in setup.folders)
            calls = RayCalls(dataclasses.replace(setup, folders=tuple(packed)), resources.cpus)
        with contextlib.closing(RayWorkers(self._settings, resources, calls, most)) as workers:
            workers.start(growing=not folder)
            yield workers
