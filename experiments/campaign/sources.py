"""sources/: a campaign's copies of the experiment's file, the user's code and small inputs."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from mulambda.experiments.config.keys import PATHS
from mulambda.experiments.config.plugins import plugin_files
from mulambda.experiments.config.recipe import Recipe
from mulambda.experiments.planning.manifest import Manifest, without_passwords
from mulambda.experiments.planning.plan import Plan
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.lines import replacing
from mulambda.platform.objectives.imports import with_imports
from mulambda.platform.objectives.user_modules import checksum

MAX_BYTES = 16 * 2**20  # of one file
_MAX_BYTES_IN_ALL = 100 * 2**20
_CONFIGS = (".yaml", ".yml")


def code_files(plan: Plan) -> list[Path]:
    """The user's code that a plan's cells run, with the programs' templates and inputs."""
    problems = {id(spec.problem): spec.problem for spec in plan.cell_specs.values()}
    files = (file for problem in problems.values() for file in problem.files_to_keep)
    return list(dict.fromkeys([*with_imports(plugin_files(plan.settings.plugins)), *files]))


def keep_sources(folder: CampaignFolder, manifest: Manifest, plan: Plan) -> None:
    """Copy the files that a plan uses, unless the folder has them as they are now."""
    recipe = Recipe(**manifest.recipe)
    kept = {(path, digest) for path, digest, _ in manifest.sources}
    room = _MAX_BYTES_IN_ALL
    for file in dict.fromkeys([*code_files(plan), *_configs_of(recipe), *_inputs_of(plan)]):
        with contextlib.suppress(FileNotFoundError, IsADirectoryError, PermissionError):
            is_interpreter = (file.parent.parent / "pyvenv.cfg").exists()  # or another tool there
            if is_interpreter or file.stat().st_size > min(MAX_BYTES, room):
                continue
            contents = file.read_bytes()
            room -= len(contents)
            if (str(file), digest := hashlib.sha256(contents).hexdigest()) not in kept:
                name = _free_name(folder, file, Path(recipe.folder), digest)
                _write_copy(folder.sources_path / name, file, contents)
                manifest.sources.append([str(file), digest, name])


def _configs_of(recipe: Recipe) -> Iterator[Path]:
    """The experiment's file while it is unchanged, and the chosen options of the user's groups."""
    for saved, file in recipe.files.items():
        if checksum(Path(file)) == saved:
            yield Path(file)
    names = [f"experiment/{recipe.name}", *(key.split()[0].lstrip("/") for key in recipe.options)]
    for folder in recipe.config_dirs:
        yield from (Path(folder, name + ending) for name in names for ending in _CONFIGS)


def _inputs_of(plan: Plan) -> Iterator[Path]:
    """The files of cities, points, measurements and known results."""
    cells = (plan.cells[key] for key in plan.cell_specs if key in plan.cells)
    named = (cell.value(key) for cell in cells for key in PATHS)
    paths = map(Path, dict.fromkeys(each for each in named if isinstance(each, str)))
    return (path for path in paths if path.is_absolute() and path.is_file())


def _free_name(folder: CampaignFolder, file: Path, project: Path, digest: str) -> str:
    """A file's path within the project, or else its last two parts. A later version's is marked."""
    file = Path(os.path.normpath(file))
    name = Path(file.parent.name, file.name)
    if file.is_relative_to(project):
        name = file.relative_to(project)
    if (folder.sources_path / name).exists():
        name = Path(f"version-{digest[:8]}") / name
    return name.as_posix()


def _write_copy(copy: Path, file: Path, contents: bytes) -> None:
    if file.suffix in _CONFIGS:  # a tracking server's address may hold one
        contents = without_passwords(contents.decode("latin-1")).encode("latin-1")
    copy.parent.mkdir(parents=True, exist_ok=True)
    with replacing(copy) as written:
        written.write(contents)
    copy.chmod(file.stat().st_mode & 0o777 | 0o600)
