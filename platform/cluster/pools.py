"""Workers of any shape on the chosen cluster."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path

from mulambda.platform.cluster.connection import connected
from mulambda.platform.cluster.host import WorkerSetup
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.objectives.sources import Bundle
from mulambda.platform.workers.base import Workers
from mulambda.platform.workers.inline import InlineWorkers
from mulambda.platform.workers.resources import WorkerResources


class Cluster(contextlib.ExitStack):
    """Starts Ray when workers are first needed, and stops it on exit if it is ours."""

    def __init__(self, settings: ClusterSettings, shipped_suffix: str = "") -> None:
        super().__init__()
        self._settings, self._suffix = settings, shipped_suffix

    @functools.cached_property
    def _own_folder(self) -> Path | None:
        """That of the embedded Ray; None for any other."""
        return self.enter_context(connected(self._settings))

    @contextlib.contextmanager
    def workers(
        self, shape: WorkerResources, equipment: WorkerSetup, most: int
    ) -> Iterator[Workers]:
        """Up to `most` workers, for as long as the context lasts."""
        if self._settings.name == "inline":
            yield InlineWorkers()
            return
        folder = self._own_folder  # first, since Ray reads its settings as it is imported
        from mulambda.platform.cluster.actors import RayWorkers
        from mulambda.platform.cluster.calls import RayCalls, SocketCalls

        if folder:
            calls: RayCalls = SocketCalls(equipment, shape.cpus, folder)
        else:  # assume no shared file system
            packed = (Bundle.packed(bundle.folder, self._suffix) for bundle in equipment.bundles)
            calls = RayCalls(dataclasses.replace(equipment, bundles=tuple(packed)), shape.cpus)
        with contextlib.closing(RayWorkers(self._settings, shape, calls, most)) as workers:
            workers.start(growing=not folder)
            yield workers
