"""Making a campaign's manifest from its plan, and keeping it and config.yaml up to date."""

import logging
from collections import defaultdict
from pathlib import Path
from typing import Any

import yaml

from mulambda.experiments.campaign.sources import code_files
from mulambda.experiments.config.keys import Flat, nest
from mulambda.experiments.config.plugins import plugin_files
from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.planning.labels import Labels, check_renames
from mulambda.experiments.planning.manifest import Manifest, library_versions, without_passwords
from mulambda.experiments.planning.plan import Plan
from mulambda.experiments.problems.problem import Problem
from mulambda.experiments.results.choosing import choose_cells
from mulambda.experiments.results.comparison import find_baseline
from mulambda.experiments.results.questions import questions_of
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.lines import write_atomically
from mulambda.platform.objectives.fingerprint import data_digest
from mulambda.platform.objectives.imports import imported_packages, with_imports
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
    check_view(manifest, plan.settings)
    note_checksums(manifest, plan)
    note_versions(manifest, plan)
    return manifest


def settings_to_save(settings: CampaignSettings) -> Flat:
    """A campaign's settings for its manifest, with the tracking address made absolute."""
    address = {"tracking.uri": settings.tracking.address()} if is_tracked(settings) else {}
    return settings.effective() | address


def is_tracked(settings: CampaignSettings) -> bool:
    return settings.tracking.name != "none"


def code_version(manifest: Manifest, problem: Problem) -> str:
    """A checksum of whatever differs from the campaign's first code; empty if nothing does."""
    first = dict(manifest.checksums)
    today = problem.checksums.items()
    changed = sorted((Path(name).name, new) for name, new in today if first.get(name, new) != new)
    return data_digest(tuple(changed)) if changed else ""


def note_checksums(manifest: Manifest, plan: Plan) -> None:
    """Record the user's code that is new to the campaign, and warn where a run mixes versions."""
    before = dict(manifest.checksums)
    plugins = {
        str(file): checksum(file) for file in with_imports(plugin_files(plan.settings.plugins))
    }
    today = dict(plugins)
    remedies = dict.fromkeys(plugins, "and use `report --compare`")
    codes = {cell.id: cell.code for cell in manifest.cells}
    problems = {
        (id(s.problem), codes.get(key, "")): s.problem for key, s in plan.cell_specs.items()
    }
    for (_, code), problem in problems.items():
        today |= problem.checksums
        if code_version(manifest, problem) != code:
            remedies |= dict.fromkeys(problem.checksums, "with problem.warm_start")
    for name, found in today.items():
        if name not in before:
            manifest.checksums.append([name, found])
        elif before[name] != found:
            if Path(name).name not in manifest.changed_files:
                manifest.changed_files.append(Path(name).name)
            if name in remedies:
                _LOG.warning(
                    "%s has changed since the campaign began. Earlier values are kept as they "
                    "are: if it now gives others, start a new campaign %s.",
                    name,
                    remedies[name],
                )


def note_versions(manifest: Manifest, plan: Plan) -> None:
    """Record the versions of the packages that the cells use, and warn of any that has changed."""
    groups = (g for spec in plan.cell_specs.values() for g in (spec.choice.settings, spec.problem))
    named = {package for group in groups for package in group.packages}
    used = sorted(named.union(imported_packages(code_files(plan))))
    for name, version in library_versions(used).items():
        if name in used and (before := manifest.versions.setdefault(name, version)) != version:
            _LOG.warning(
                "The campaign began with %s %s, and goes on with %s.", name, before, version
            )


def check_view(manifest: Manifest, settings: CampaignSettings) -> None:
    """Refuse a view that the campaign's cells cannot give, before any work is done."""
    table = settings.table
    renames = settings.figure.labels
    if table == TableSettings() and not renames:
        return
    labels = Labels(manifest.cells, manifest.given, manifest.swept)
    check_renames(labels, renames)
    cells = choose_cells(manifest.cells, labels, table, renames)
    if table.baseline is not None and table.baseline not in renames.values():
        find_baseline(table.baseline, [labels.variant[cell.id] for cell in cells])
    for cell in cells if table.cuts_runs else ():
        questions_of(cell, table)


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
