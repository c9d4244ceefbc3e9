"""Adding runs and cells to a campaign that exists."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from mulambda.experiments.campaign.continuation import find_successors, hand_over, share_journals
from mulambda.experiments.config.compose import extend_recipe
from mulambda.experiments.config.keys import (
    GROUPS,
    PATHS,
    PROGRAM_FILES,
    WHOLE_CAMPAIGN,
    Flat,
    section_of,
)
from mulambda.experiments.config.layers import REMOVED
from mulambda.experiments.config.plugins import load_plugins
from mulambda.experiments.config.recipe import UNSET, Recipe
from mulambda.experiments.config.schema import CampaignSettings, CellSettings
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.planning.plan import Plan, make_plan
from mulambda.experiments.planning.validation import CellValidator
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.objectives.objective import CallPolicy
from mulambda.platform.objectives.reference import begin_afresh
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.settings import parse_settings
from mulambda.strategies.common.words import counted

_LOG = logging.getLogger("mulambda")
# These change how the calls that remain are made, and so add no cells.
FAILURE_KEYS = ("problem.on_error", "problem.timeout", "problem.retries")


def extend_manifest(
    folder: CampaignFolder, manifest: Manifest, overrides: Sequence[str], folders: Sequence[Path]
) -> Plan:
    """Apply a resume's overrides to the manifest, and return a plan that can run the new cells."""
    begin_afresh()
    load_plugins(manifest.settings.get("plugins"))
    before = Recipe(**manifest.recipe)
    recipe, keys = extend_recipe(before, overrides, folders) if overrides else (before, [])
    sections = set(map(section_of, keys)) & set(WHOLE_CAMPAIGN)
    now = recipe.whole_campaign(CellValidator().defaults, sections) if sections else {}
    moved = {
        key: now[key] for key in now if key in keys or section_of(key) in set(keys) & set(GROUPS)
    }
    kept = {key: value for key, value in manifest.settings.items() if key not in keys}
    plan = Plan(recipe, CampaignSettings.of(kept | moved))
    amended = [key for key in keys if key in FAILURE_KEYS and key not in before.axes | recipe.axes]
    typed = {key: value for key, value in recipe.fixed.items() if value != REMOVED}
    _amend_error_policy(manifest, {key: typed.get(key) for key in amended})
    adding = (key for key in keys if section_of(key) not in (*WHOLE_CAMPAIGN, "runs"))
    if changed := [key for key in adding if key not in amended]:
        if set(changed) & {*PATHS, *PROGRAM_FILES, "problem.command"}:  # typed here
            recipe.folder = str(Path.cwd())
        with recipe.in_original_folder():
            added = make_plan(recipe)
            earlier = list(_as_resolved_today(manifest))
        plan.notes = added.notes
        new = _cells_not_among(earlier, manifest, added)
        plan.cell_specs = {cell.id: added.cell_specs[cell.id] for cell in new}
        if replace_cells(folder, manifest, find_successors(folder, earlier, added.cells.values())):
            changed = []  # the campaign has no more variants or rows than before
        else:
            _add_cells(folder, manifest, earlier, new)
        for key in changed:
            _keep_earlier_values(recipe, before, key)
        manifest.given = list(dict.fromkeys([*manifest.given, *recipe.given()]))
        settings = [key for key in changed if key in manifest.given]
        columns = [key for key in settings if section_of(key) != "suite" and key != "problem"]
        manifest.swept = list(dict.fromkeys([*manifest.swept, *columns]))
    if "runs" in keys:
        runs = parse_settings(CellSettings, {"runs": typed.get("runs")}, "").runs or 0
        for cell in manifest.cells:
            cell.runs = max(cell.runs, runs)
    manifest.recipe = vars(recipe)
    plan.cells = {cell.id: cell for cell in manifest.cells}
    plan.check_size()
    return plan


def _amend_error_policy(manifest: Manifest, given: Flat) -> None:
    """Change existing cells' error settings. They keep their ids, which name their journals."""
    values = {key.partition(".")[2]: value for key, value in given.items() if value is not None}
    policy = parse_settings(CallPolicy, values, "problem")
    for cell in (cell for cell in manifest.cells if cell.user_defined):
        cell.settings |= {key: getattr(policy, key.partition(".")[2]) for key in given}


def replace_cells(folder: CampaignFolder, manifest: Manifest, successors: dict[str, Cell]) -> bool:
    """Put the successors in the place of the campaign's cells, if each of those has one."""
    if len(successors) < len(manifest.cells):
        return False
    for place, old in enumerate(manifest.cells):
        manifest.cells[place] = new = successors[old.id].in_place_of(old)
        for run in range(old.runs):
            hand_over(folder, old, new, run)
    _LOG.warning("The runs go on under the new stop rules, from the evaluations that they have.")
    return True


def _add_cells(
    folder: CampaignFolder, manifest: Manifest, earlier: list[Cell], new: list[Cell]
) -> None:
    """Add cells beside the campaign's. A run that only goes further begins with the old results."""
    counts = share_journals(folder, earlier, new)
    if counts["replay"]:
        _LOG.warning("Going on from earlier evaluations: %s.", counted(counts["replay"], "new run"))
    if counts["beyond"]:
        _LOG.warning(
            "Beginning afresh, since the earlier evaluations cannot be replayed under the new stop "
            "rules: %s.",
            counted(counts["beyond"], "new run"),
        )
    manifest.cells += new


def _cells_not_among(earlier: list[Cell], manifest: Manifest, plan: Plan) -> list[Cell]:
    known = {cell.id for cell in manifest.cells}
    known |= {Cell.of(cell.settings, 0).id for cell in earlier}
    return [cell for cell in plan.cells.values() if cell.id not in known]


def _as_resolved_today(manifest: Manifest) -> Iterator[Cell]:
    """A campaign's cells with what their settings resolve to now, since a version may add keys."""
    validator = CellValidator()
    for cell in manifest.cells:
        try:
            today = Cell.of(validator.validate_saved(cell).effective(), 0)
        except InputError:  # its files are gone, so no new cell can equal it
            continue
        yield dataclasses.replace(cell, settings=today.settings)


def _keep_earlier_values(recipe: Recipe, before: Recipe, key: str) -> None:
    """Keep the earlier values beside the new, so that the next extension covers them all."""
    if key == "problem" or section_of(key) == "suite":
        entries = [*before.problems(), *recipe.problems()]
        for layer in (recipe.fixed, recipe.axes):
            layer.pop("problem", None)
            layer.pop("suite", None)
        recipe.fixed["suite.problems"] = list({repr(entry): entry for entry in entries}.values())
        return
    flat = before.saved | before.fixed
    old = before.axes.get(key, [flat.get(key, UNSET)])
    new = recipe.axes.get(key, [recipe.fixed.pop(key)] if key in recipe.fixed else [])
    if new:
        recipe.axes[key] = list({repr(value): value for value in (*old, *new)}.values())
