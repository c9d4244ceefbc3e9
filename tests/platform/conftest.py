import os
from unittest import mock

import pytest

from mulambda.platform.cluster.connection import PRIVATE_ENVIRONMENT, without_ray_services
from tests.nodes import Nodes


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with mock.patch.dict(os.environ, PRIVATE_ENVIRONMENT), without_ray_services():
        nodes = Nodes(tmp_path_factory.mktemp("nodes"))
        try:
            nodes.add(), nodes.add()
            yield nodes
        finally:
            nodes.ray.shutdown()
            nodes.cluster.shutdown()
