"""The chosen cluster, as a source of workers."""

import contextlib
import dataclasses
import pickle
from collections.abc import Iterator

from mulambda.platform.cluster.actors import RayWorkers
from mulambda.platform.cluster.link import BrokerLink, is_ray_connected
from mulambda.platform.cluster.output import OutputLog
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.cluster.task_server import WorkerSetup
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.objectives.sources import SourceFolder
from mulambda.platform.system.cpu import usable_cpus
from mulambda.platform.workers.base import WorkerResources, Workers
from mulambda.platform.workers.inline import InlineWorkers
from mulambda.platform.workers.reissue import ReissuingWorkers


class Cluster(contextlib.ExitStack):
    """A source of workers, which starts Ray on first need and stops it on exit if it is ours."""

    def __init__(self, settings: ClusterSettings, shipped_suffix: str = "") -> None:
        super().__init__()
        self._settings = settings
        self._suffix = shipped_suffix
        self.is_inline = settings.name == "inline"
        self._link: BrokerLink | None = None

    @property
    def allows_head_start(self) -> bool:
        """Whether the driver may work by itself, since Ray would be ours and is not yet running."""
        settings = self._settings
        is_wanted = settings.name == "local" and settings.head_start and settings.min_workers == 1
        return is_wanted and not self._link and not is_ray_connected()

    @property
    def local_cpus(self) -> int:
        return self._settings.cpus or usable_cpus()

    def start(self) -> BrokerLink:
        """Have Ray start, unless it has, and do not wait for it."""
        if self._link is None:
            self._link = self.enter_context(contextlib.closing(BrokerLink(self._settings)))
        return self._link

    def has_started(self) -> bool:
        """Whether Ray is ready, or has failed to start."""
        return self._link is not None and self._link.has_answered()

    def release(self) -> None:
        """Have Ray stop. Only the exit waits for that."""
        if self._link:
            self._link.hang_up()

    @contextlib.contextmanager
    def workers(
        self,
        resources: WorkerResources,
        setup: WorkerSetup,
        most: int,
        folder: CampaignFolder | None = None,
    ) -> Iterator[Workers]:
        """Up to `most` workers, for as long as the context lasts. A folder gets their log."""
        if self.is_inline:
            yield InlineWorkers()
            return
        link = self.start()
        link.wait_until_connected()
        if link.folder is None:  # assume no shared file system
            packed = (SourceFolder.packed(source.folder, self._suffix) for source in setup.folders)
            setup = dataclasses.replace(setup, folders=tuple(packed))
        link.send("share_setup", pickle.dumps(setup))
        workers = RayWorkers(link, self._settings, resources, most, OutputLog(folder))
        with contextlib.closing(workers):
            workers.start()
            yield ReissuingWorkers(workers) if self._settings.reissue else workers
