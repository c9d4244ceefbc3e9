"""Making a campaign's manifest from its plan, and keeping it and config.yaml up to date."""

import logging
from collections import defaultdict
from pathlib import Path
from typing import Any

import yaml

from mulambda.experiments.config.keys import Flat, nest
from mulambda.experiments.config.plugins import plugin_files
from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.planning.labels import Labels
from mulambda.experiments.planning.manifest import Manifest, library_versions, without_passwords
from mulambda.experiments.planning.plan import Plan
from mulambda.experiments.results.comparison import find_baseline
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.lines import write_atomically
from mulambda.platform.objectives.imports import with_imports
from mulambda.platform.objectives.user_modules import checksum
from mulambda.platform.system.versions import checked_out_commit

_LOG = logging.getLogger("mulambda")


def new_manifest(plan: Plan, command: str) -> Manifest:
    """The manifest of a new campaign."""
    recipe = plan.recipe
    given = recipe.given()
    swept = [key for key in recipe.axes if key in given and key not in ("problem", "suite")]
    cells = list(plan.cells.values())
    settings = settings_to_save(plan.settings)
    manifest = Manifest(
        recipe.name,
        cells,
        given,
        swept,
        [without_passwords(command)],
        vars(recipe),
        settings,
        commit=checked_out_commit(Path(recipe.folder)),
    )
    check_baseline(manifest, plan.settings)
    note_checksums(manifest, plan)
    note_versions(manifest, plan)
    return manifest


def settings_to_save(settings: CampaignSettings) -> Flat:
    """A campaign's settings for its manifest, with the tracking address made absolute."""
    address = {"tracking.uri": settings.tracking.address()} if is_tracked(settings) else {}
    return settings.effective() | address


def is_tracked(settings: CampaignSettings) -> bool:
    return settings.tracking.name != "none"


def note_checksums(manifest: Manifest, plan: Plan) -> None:
    """Record the user's files that are new to the campaign, and warn of any that has changed."""
    problems = {id(cell_spec.problem): cell_spec.problem for cell_spec in plan.cell_specs.values()}
    before = dict(manifest.checksums)
    remedies = dict.fromkeys(
        with_imports(plugin_files(plan.settings.plugins)), "and use `report --compare`"
    )
    for problem in problems.values():
        remedies |= dict.fromkeys(with_imports(problem.source_files), "with problem.warm_start")
    for file, remedy in remedies.items():
        if str(file) not in before:
            manifest.checksums.append([str(file), checksum(file)])
        elif before[str(file)] != checksum(file):
            if file.name not in manifest.changed_files:
                manifest.changed_files.append(file.name)
            _LOG.warning(
                "%s has changed since the campaign began. Earlier values are kept as they are: "
                "if it now gives others, start a new campaign %s.",
                file,
                remedy,
            )


def note_versions(manifest: Manifest, plan: Plan) -> None:
    """Record the versions of others' optimisers and problems, and warn of any that has changed."""
    groups = (g for spec in plan.cell_specs.values() for g in (spec.choice.settings, spec.problem))
    used = sorted({package for group in groups for package in group.packages})
    for name, version in library_versions(used).items():
        if name in used and (before := manifest.versions.setdefault(name, version)) != version:
            _LOG.warning(
                "The campaign began with %s %s, and goes on with %s.", name, before, version
            )


def check_baseline(manifest: Manifest, settings: CampaignSettings) -> None:
    if settings.table.baseline is not None:
        labels = Labels(manifest.cells, manifest.given, manifest.swept)
        find_baseline(settings.table.baseline, list(labels.variant.values()))


def write_manifest_and_config(folder: CampaignFolder, manifest: Manifest) -> None:
    manifest.write(folder)
    write_atomically(folder.path / "config.yaml", resolved_config(manifest))


def resolved_config(manifest: Manifest) -> str:
    """The text of config.yaml: the values that all cells share, those that vary, and versions."""
    values: dict[str, dict[str, Any]] = defaultdict(dict)
    for cell in manifest.cells:
        for key, value in (cell.settings | {"runs": cell.runs}).items():
            values[key].setdefault(repr(value), value)
    listed = {key: list(found.values()) for key, found in values.items()}
    config = nest({key: found[0] for key, found in listed.items() if len(found) == 1})
    config |= nest(manifest.settings)
    config["varying"] = {key: found for key, found in listed.items() if len(found) > 1}
    config |= {"commands": manifest.commands, "versions": manifest.versions}
    config |= {"commit": manifest.commit} if manifest.commit else {}
    return yaml.safe_dump(without_passwords(config), sort_keys=False, allow_unicode=True)
