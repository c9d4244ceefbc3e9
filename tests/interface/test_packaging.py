"""The installed package, outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import zipfile
from pathlib import Path

import pytest

from tests.support import ROOT, finish, needs, plain_environment

PACKAGED = ("mulambda", "platform", "strategies", "experiments", "conf", "hydra_plugins")


@pytest.fixture
def source(tmp_path):
    """The working tree as a repository of its own."""
    folder = tmp_path / "source"
    for name in PACKAGED:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "All"]):
        subprocess.run(["git", *words], cwd=folder, check=True)
    return folder


def installed(requirement, folder):
    """A new environment with our package alone, which borrows the libraries of this one."""
    finish(sys.executable, "-m", "venv", "--without-pip", folder)
    python = folder / "bin" / "python"
    (site,) = folder.glob("lib/*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    finish(python, "-m", "pip", "install", *offline, requirement)
    return site


def without_the_right_to_write():
    """Root may write anywhere, unless it gives that up."""
    return ["setpriv", "--bounding-set=-dac_override,-fowner"] if os.geteuid() == 0 else []


@needs("git")
@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_a_read_only_install_runs_a_tracked_campaign_on_ray(source, tmp_path, kind):
    requirement = f"git+{source.as_uri()}"
    if kind == "wheel":  # by way of the sdist, as a build front end makes it
        finish(sys.executable, "-m", "hatchling", "build", "-t", "sdist", cwd=source)
        with tarfile.open(*source.glob("dist/*.tar.gz")) as sdist:
            sdist.extractall("sdist", filter="data")
        (unpacked,) = Path("sdist").absolute().iterdir()
        finish(sys.executable, "-m", "hatchling", "build", "-t", "wheel", cwd=unpacked)
        (requirement,) = unpacked.glob("dist/*.whl")
        assert {
            name.split("/")[0].split("-")[0] for name in zipfile.ZipFile(requirement).namelist()
        } == {"mulambda", "hydra_plugins"}
    site = installed(requirement, environment := tmp_path / "Größe 1" / "env")
    subprocess.run(["chmod", "-R", "a-w", environment], check=True)
    (work := environment.parent / "Läufe 2").mkdir()
    user, options = without_the_right_to_write(), {"cwd": work, "env": plain_environment()}
    try:
        finish(*user, "touch", site / "mulambda" / "probe", code=1)
        script = "import mulambda.platform.runs.advance as module; print(module.__file__)"
        assert finish(environment / "bin/python", "-c", script, **options)[0].startswith(str(site))
        words = ("run", "problem=b2", "strategy=es,cmaes", "runs=4", "cluster.cpus=1", "output=out")
        words += ("cluster.head_start=false",)
        words += (f"figures={kind == 'wheel'}",)  # once is enough
        out, err = finish(*user, environment / "bin/mulambda", *words, **options)
    finally:
        subprocess.run(["chmod", "-R", "u+w", environment], check=True)
    assert "cmaes is best on b2" in out
    assert "MLflow at" not in err
    assert list(work.glob("results/mlartifacts/*/artifacts/report.html"))
