import shutil
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.hosts.network import ADDRESSES, Host, prepare_network


@pytest.fixture(scope="session")
def _network(tmp_path_factory):
    prepare_network(tmp_path_factory.mktemp("network"))


@pytest.fixture
def hosts(_network):
    """Three new machines, with the token that `ray get-auth-token` has made on the head."""
    folder = Path(tempfile.mkdtemp(dir="/var/tmp"))  # which they all see, unlike /tmp
    folder.chmod(0o755)
    made = {name: Host(name, folder) for name in ADDRESSES}
    made["head"].run("ray", "get-auth-token", "--generate")
    for name in ("left", "right"):
        shutil.copytree(folder / "head/.ray", folder / name / ".ray")
    yield SimpleNamespace(**made, all=list(made.values()), folder=folder)
    for host in made.values():
        host.power_off()
    shutil.rmtree(folder)
