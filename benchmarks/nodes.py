"""A Ray cluster on loopback, to be joined as a user's own would be."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any
from unittest import mock

from mulambda.platform.cluster.connection import (
    OBJECT_STORE_BYTES,
    PRIVATE_ENVIRONMENT,
    without_ray_services,
)


@contextlib.contextmanager
def running_cluster(cpus: int, **options: Any) -> Iterator[Any]:
    """A `ray.cluster_utils.Cluster` whose head has these CPUs."""
    with mock.patch.dict(os.environ, PRIVATE_ENVIRONMENT), without_ray_services():
        from ray.cluster_utils import Cluster

        cluster: Any = Cluster()
        cluster.add_node(
            num_cpus=cpus,
            include_dashboard=False,
            object_store_memory=OBJECT_STORE_BYTES,
            **options,
        )
        try:
            yield cluster
        finally:
            cluster.shutdown()
