"""What a folder keeps of how it was made."""

import json
import shutil
import sys
from importlib import metadata
from pathlib import Path

import pytest

import mulambda
from tests.support import LIGHT, MULAMBDA, finish, write

EXPERIMENT = """
    problem: {function: "wing.py:drag", dimension: 2, lower: -1, upper: 1}
    stop: {evaluations: 30}
    strategy: cmaes
    runs: 2
    tracking: {uri: "http://me:secret@127.0.0.1:9"}
"""
WING = """
    from pathlib import Path
    from parts.shape import SHIFT

    with Path("imported").open("a") as file:
        file.write("x")

    def drag(x):
        import yaml
        from sklearn import __version__
        return float(((x - SHIFT) ** 2).sum())
"""


@pytest.fixture
def project(cli):
    write("wing.yaml", EXPERIMENT)
    write("wing.py", WING)
    write("parts/__init__.py", "")
    write("parts/shape.py", "SHIFT = 0.25")
    write("unused.py", "")
    assert cli("run", "experiment=wing.yaml", *LIGHT, "output=one").code == 0


def kept(folder):
    sources = Path(folder, "sources")
    return {str(p.relative_to(sources)): p.read_text() for p in sources.rglob("*") if p.is_file()}


def test_a_folder_keeps_the_files_and_versions_that_made_it(project):
    copies = kept("one")
    assert set(copies) == {"wing.yaml", "wing.py", "parts/__init__.py", "parts/shape.py"}
    assert copies["wing.py"] == Path("wing.py").read_text()
    assert copies["wing.yaml"] == Path("wing.yaml").read_text().replace("secret", "***")
    versions = json.loads(Path("one/campaign.json").read_text())["versions"]
    for name in ("pyyaml", "scikit-learn", "joblib"):
        assert versions[name] == metadata.version(name)
    assert "optuna" not in versions


def test_an_edit_is_kept_beside_the_first_version_once_a_run_uses_it(project, cli):
    write("parts/shape.py", "SHIFT = 0.5")
    cli("resume", "one")
    assert "SHIFT = 0.5" not in kept("one").values()
    cli("resume", "one", "runs=3")
    cli("resume", "one", "runs=4")
    assert kept("one")["parts/shape.py"] == "SHIFT = 0.25"
    assert list(kept("one").values()).count("SHIFT = 0.5") == 1


def test_a_merged_folder_keeps_the_sources_of_its_parts(project, cli):
    shutil.copytree("one", "two")
    assert cli("report", "one", "two", "--output", "both", "figures=false").code == 0
    assert kept("both/") == {
        f"{k}/{name}": text for k in "12" for name, text in kept("one").items()
    }


def test_a_config_folders_chosen_files_are_kept(cli):
    write("conf/experiment/mine.yaml", "# @package _global_\ndefaults: [{override /strategy: big}]")
    write("conf/strategy/big.yaml", "name: cmaes\nlambda: 20")
    write("conf/strategy/small.yaml", "name: cmaes\nlambda: 4")
    words = ("-cd", "conf", "experiment=mine", "problem=b2", "runs=1", "output=one")
    assert cli("run", *words, *LIGHT).code == 0
    assert set(kept("one")) == {"conf/experiment/mine.yaml", "conf/strategy/big.yaml"}


def test_a_tracked_call_keeps_its_script():
    script = """
        import mulambda, threadpoolctl
        def f(x):
            return float(x @ x)
        quiet = {"tracking": "none", "figures": False}
        mulambda.minimize(f, [1, 1], budget=10, output="one", campaign=quiet)
    """
    finish(sys.executable, write("fit.py", script))
    assert set(kept("one")) == {"fit.py"}
    assert "threadpoolctl: " in Path("one/config.yaml").read_text()


def test_no_code_is_run_to_load_report_or_export_a_folder(project, cli):
    write("extra.py", "open('imported', 'a').write('x')")
    shutil.rmtree("one")
    assert cli("run", "experiment=wing.yaml", "plugins=extra.py", *LIGHT, "output=one").code == 0
    Path("imported").unlink()
    script = """
        import mulambda
        found = mulambda.load("one")
        found.evaluations, found.best, found.view(target=0.1).save("coarse")
        mulambda.load("one", "one", output="both")
    """
    finish(sys.executable, "-c", write("read.txt", script).read_text())
    finish(*MULAMBDA, "report", "one")
    finish(*MULAMBDA, "export", "one", "--format", "ioh", "--output", "out")
    assert not Path("imported").exists()
    assert len(mulambda.load("both").runs) == 2
