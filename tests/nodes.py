"""A real cluster of several nodes on loopback, as a user would have started it."""

import contextlib
import json
from pathlib import Path

from tests.support import UNTRACKED

ON_RAY = ("cluster=ray", *UNTRACKED)


class Nodes:
    """A head without CPUs, and workers that were started from a folder of their own."""

    def __init__(self, folder):
        import ray
        from ray.cluster_utils import Cluster

        self.folder, self.workers, self.ray = folder, [], ray
        self.cluster = Cluster()
        # A dead node is then noticed in seconds, and one that is merely slow still is not.
        checks = {"health_check_initial_delay_ms": 500, "health_check_period_ms": 500}
        self.add(num_cpus=0, include_dashboard=False, _system_config=checks)
        self.workers.clear()
        with contextlib.chdir(folder):
            ray.init(address=self.cluster.address, log_to_driver=False)

    def add(self, num_cpus=1, **options):
        with contextlib.chdir(self.folder):
            self.workers.append(
                self.cluster.add_node(num_cpus=num_cpus, object_store_memory=2**27, **options)
            )
        return self.workers[-1]

    def kill(self, node):
        self.workers.remove(node)
        self.cluster.remove_node(node, allow_graceful=False)


def names(folder):
    lines = Path(folder, "records.jsonl").read_text().splitlines()
    return {node.rpartition("/")[2] for line in lines for node in json.loads(line)["nodes"]}
