import ast

import pytest

from tests.support import ROOT

ROOMS = ["mulambda", "experiments", "platform", "strategies"]  # imports point down this list
HOMES = {
    "ray": ("platform/cluster/",),
    "mlflow": ("platform/tracking/",),
    "hydra": ("experiments/config/",),
    "omegaconf": ("experiments/config/",),
    "pandas": ("mulambda/",),
    "matplotlib": ("experiments/outputs/report/",),
    "numba": ("strategies/compiled/", "platform/objectives/python.py"),
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_down_and_each_library_stays_in_its_place(room):
    paths = list((ROOT / room).rglob("*.py"))
    assert paths
    for path in paths:
        for name in imports_of(path):
            top, second, *_ = [*name.split("."), ""]
            assert top not in ROOMS[1:] or top == "platform" == name, path
            if top == "mulambda" and second not in ("", "__version__"):
                assert ROOMS.index(second if second in ROOMS else top) >= ROOMS.index(room), path
            assert path.relative_to(ROOT).as_posix().startswith(HOMES.get(top, "")), (path, name)


def test_only_one_module_starts_ray():
    starters = [
        p.name
        for room in ROOMS
        for p in (ROOT / room).rglob("*.py")
        if "ray.init(" in p.read_text()
    ]
    assert starters == ["connection.py"]


def test_the_platform_folder_cannot_hide_the_standard_librarys():
    assert not (ROOT / "platform" / "__init__.py").exists()
