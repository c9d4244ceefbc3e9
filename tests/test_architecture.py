import ast
import graphlib
from collections import Counter, defaultdict

import pytest

from tests.support import ROOT

LAYERS = ["mulambda", "experiments", "platform", "strategies"]  # imports point down this list
# Within a layer too, a folder imports only those after it. Its own subfolders count as after it.
FOLDERS = {
    "mulambda": "_cli integrations _api",
    "experiments": "tuning campaign outputs results planning config problems files",
    "platform": "cluster tracking parallel workers folder runs programs objectives system",
    "strategies": "search design front guided fit peers python es cmaes baselines operators "
    "constraints contract space compiled common",
}
# The one circle that remains. The package's root lists the public names for type checkers, and
# loads none of them; lower layers read its version to record it and to compare nodes.
VERSION_READERS = {
    "experiments/planning/manifest.py",
    "platform/cluster/actors.py",
    "platform/cluster/worker.py",
}
HOMES = {
    "ray": ("platform/cluster/", "mulambda/integrations/_tune.py"),
    "mlflow": ("platform/tracking/",),
    "hydra": ("experiments/config/", "mulambda/integrations/_hydra.py"),
    "omegaconf": ("experiments/config/", "mulambda/integrations/_hydra.py"),
    "pandas": ("mulambda/",),
    "pyarrow": ("experiments/outputs/csv_writer.py",),
    "vl_convert": (
        "experiments/outputs/figures/paper.py",
        "experiments/outputs/report/vega_script.py",
    ),
    "matplotlib": (),
    "numba": ("strategies/compiled/", "platform/objectives/python.py"),
}
SOURCES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for layer in LAYERS
    for path in (ROOT / layer).rglob("*.py")
}


def imports_of(source):
    """Also those inside functions, and those for type checkers alone."""
    for node in ast.walk(SOURCES[source]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{source} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def source_of(name):
    parts = name.split(".")
    parts = parts[1:] if parts[1:2] and parts[1] in LAYERS else parts
    for end in range(len(parts), 0, -1):
        for ending in (".py", "/__init__.py"):
            if (source := "/".join(parts[:end]) + ending) in SOURCES:
                return source


def own_imports():
    for source in SOURCES:
        for target in {source_of(n) for n in imports_of(source) if n.split(".")[0] == "mulambda"}:
            if target != "mulambda/__init__.py" or not (
                source in VERSION_READERS or source.startswith("mulambda/_cli/")
            ):
                yield source, target


def place_of(source):
    layer, *folders, _ = source.split("/")
    return LAYERS.index(layer), FOLDERS[layer].split().index(folders[0]) if folders else -1


def test_imports_point_down_the_layers_and_their_folders():
    assert [pair for pair in own_imports() if place_of(pair[0]) > place_of(pair[1])] == []


@pytest.mark.parametrize("unit", [str, lambda s: s.rpartition("/")[0]], ids=["files", "folders"])
def test_no_imports_form_a_circle(unit):
    graph = defaultdict(set)
    for source, target in own_imports():
        graph[unit(source)] |= {unit(target)} - {unit(source)}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 25


def test_no_file_lies_loose_between_the_folders():
    loose = [s for s in SOURCES if s.count("/") == 1 and not s.startswith("mulambda/")]
    assert sorted(loose) == ["experiments/__init__.py", "strategies/__init__.py"]
    assert "platform/__init__.py" not in SOURCES  # it would hide the standard library's module


def test_each_library_stays_in_its_place():
    for source in SOURCES:
        for name in imports_of(source):
            top = name.partition(".")[0]
            assert top not in LAYERS[1:] or name == "platform", f"{source}: import by mulambda."
            assert source.startswith(HOMES.get(top, "")), (source, name)


def test_only_one_module_starts_ray():
    starters = [source for source in SOURCES if "ray.init(" in (ROOT / source).read_text()]
    assert starters == ["platform/cluster/connection.py"]


def test_no_two_classes_share_a_name():
    nodes = (node for tree in SOURCES.values() for node in ast.walk(tree))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
