"""A new campaign with the cells of an earlier one, and with the sources which that has kept."""

import dataclasses
import logging
import shutil
from pathlib import Path
from typing import Any

from mulambda.experiments.campaign.manifests import write_manifest_and_config
from mulambda.experiments.campaign.project_copy import PROJECT, ProjectCopy
from mulambda.experiments.config.keys import Flat, section_of
from mulambda.experiments.planning.cell import CALLABLE, Cell
from mulambda.experiments.planning.manifest import Manifest, with_texts_changed, without_passwords
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.platform.objectives.user_modules import checksum
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import counted, first_few

_LOG = logging.getLogger("mulambda")


def prepare_rerun(path: Path, output: Path | None, command: str) -> Path:
    """Make the rerun's folder, unless the same command has. A resume then does its runs."""
    original = CampaignResults.read(CampaignFolder(path))
    old = original.manifest
    _check_that_it_can_run(original)
    source = str(path.resolve())
    is_begun = output and (output / MANIFEST).exists()
    if output and is_begun and Manifest.read(CampaignFolder(output)).original == source:
        return output
    cells = _cells_to_run(original)
    versions = _versions_to_run(original, is_latest=bool(cells[-1].code))
    folder = CampaignFolder.create(output, old.name)
    copies = {file: copy for file, (_, copy) in versions.items()}
    project = ProjectCopy(copies, Path(old.recipe["folder"]), folder.path.resolve() / PROJECT)
    project.write()

    def redirected(value: Any) -> Any:
        return with_texts_changed(value, project.redirected)

    digests = dict(old.checksums) | {file: digest for file, (digest, _) in versions.items()}
    plugins = [_plugin_file(name, old, copies) for name in old.settings.get("plugins") or ()]
    settings = _settings_here(old.settings) | {"plugins": redirected(plugins)}
    settings["output"] = str(folder.path.resolve())  # by which a move is noticed
    again = [
        dataclasses.replace(c, settings=redirected(c.settings), closed=False, code="", replaces=[])
        for c in cells
    ]
    for cell, before in zip(again, cells, strict=True):
        _give_its_own_data(cell, before, original, folder)
    manifest = Manifest(
        old.name,
        again,
        old.given,
        old.swept,
        [without_passwords(command)],
        redirected(old.recipe) | {"files": {}},
        settings,
        checksums=[[project.redirected(file), digest] for file, digest in digests.items()],
        original=source,
    )
    write_manifest_and_config(folder, manifest)
    return folder.path


def _check_that_it_can_run(original: CampaignResults) -> None:
    path = original.folder.path
    if any(cell.problem == CALLABLE for cell in original.cells):
        raise InputError(
            f"{path} was begun by `mulambda.minimize`: make that call again, with another output. "
            "Its sources/ has the script, if there was one."
        )
    if any(cell.is_by_hand for cell in original.cells):
        raise InputError(f"{path} is a study by hand, which no program can run again.")
    if any(cell.campaign for cell in original.cells):
        raise InputError(f"{path} compares two campaigns: rerun one of those.")


def _cells_to_run(original: CampaignResults) -> list[Cell]:
    """The cells that ran the last one's code. One that its study left unfinished stays out."""
    cells = [cell for cell in original.cells if original.count(cell) or not cell.closed]
    code = original.manifest.open_cells[-1].code
    if others := sum(cell.code != code for cell in cells):
        _LOG.warning("Left out: %s with another version of your code.", counted(others, "cell"))
    return [cell for cell in cells if cell.code == code]


def _give_its_own_data(
    cell: Cell, before: Cell, original: CampaignResults, folder: CampaignFolder
) -> None:
    """Lead a fit to a copy of the very version of its data that it had read."""
    if not (cell.is_fit and (fit := before.value("problem.fit"))):
        return
    if checksum(Path(cell.value("problem.fit.data"))).startswith(fit["version"]):
        return
    for file, digest, name in original.manifest.sources:
        if file == fit["data"] and digest.startswith(fit["version"]):
            copy = folder.path.resolve() / PROJECT / f"version-{digest[:8]}" / Path(file).name
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(original.folder.sources_path / name, copy)
            cell.settings["problem.fit"] = fit | {"data": str(copy)}


def _versions_to_run(original: CampaignResults, *, is_latest: bool) -> dict[str, tuple[str, Path]]:
    """The checksum and the copy of each kept file, in its first version or its latest."""
    versions: dict[str, tuple[str, Path]] = {}
    edited = dict[str, None]()
    sources = original.manifest.sources
    for file, digest, name in reversed(sources) if is_latest else sources:
        if not (copy := original.folder.sources_path / name).is_file():
            _LOG.warning("%s is gone, so %s is used as it is today.", copy, file)
        elif versions.setdefault(file, (digest, copy))[0] != digest:
            edited[Path(file).name] = None
        elif checksum(copy) != digest and copy.suffix not in (".yaml", ".yml"):
            _LOG.warning("%s is not as the campaign has kept it.", copy)
            versions[file] = checksum(copy), copy
    for cell in original.cells:  # each gets its own version of these
        edited.pop(Path(cell.value("problem.fit.data") or "").name, None)
    if edited:
        _LOG.warning(
            "The campaign has used several versions of %s. The rerun uses the %s.",
            first_few(list(edited)),
            "latest" if is_latest else "first",
        )
    return versions


def _plugin_file(name: str, manifest: Manifest, copies: dict[str, Path]) -> str:
    """A plugin by its file, if that is kept. A module's name would lead to the current folder's."""
    module = Path(manifest.recipe["folder"], *name.split("."))
    files = (f"{module}.py", str(module / "__init__.py"))
    return next((file for file in files if file in copies), name)


def _settings_here(settings: Flat) -> Flat:
    """A campaign's settings without its cluster's and its tracking server's addresses."""
    own = {k: v for k, v in settings.items() if section_of(k) not in ("cluster", "tracking")}
    for key, local in (("cluster", "inline"), ("tracking", "none")):
        if settings.get(key) == local:
            own[key] = local
    return own
