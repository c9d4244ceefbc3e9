"""Adding runs and cells to a campaign that exists."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from mulambda.experiments.campaign.adding import add_cells
from mulambda.experiments.campaign.joining import Revision, trust_earlier_code
from mulambda.experiments.config.compose import extend_recipe
from mulambda.experiments.config.keys import (
    GROUPS,
    PATHS,
    PROGRAM_FILES,
    WHOLE_CAMPAIGN,
    Flat,
    key_of,
    section_of,
)
from mulambda.experiments.config.layers import REMOVED
from mulambda.experiments.config.plugins import load_plugins
from mulambda.experiments.config.recipe import UNSET, Recipe
from mulambda.experiments.config.schema import CampaignSettings, CellSettings
from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import Labels
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.planning.plan import Plan, make_plan
from mulambda.experiments.planning.validation import CellValidator
from mulambda.experiments.problems.measurements import FitSettings
from mulambda.experiments.results.choosing import choose_cells
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.objectives.objective import CallPolicy
from mulambda.platform.objectives.reference import begin_afresh
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.settings import parse_settings

# These change how the calls that remain are made, and so add no cells.
FAILURE_KEYS = ("problem.on_error", "problem.timeout", "problem.retries")


def extend_manifest(
    folder: CampaignFolder,
    manifest: Manifest,
    overrides: Sequence[str],
    folders: Sequence[Path],
    choice: TableSettings | None = None,
) -> Plan:
    """Apply a resume's overrides to the manifest, and return a plan that can run the new cells.

    A `choice` confines them to some variants and problems, and to this one command.
    """
    begin_afresh()
    load_plugins(manifest.settings.get("plugins"))
    before = Recipe(**manifest.recipe)
    is_trusted = any(_names_own_folder(text, folder) for text in overrides)
    overrides = [text for text in overrides if not _names_own_folder(text, folder)]
    held = {cell.id for cell in manifest.cells}
    recipe, keys = extend_recipe(before, overrides, folders) if overrides else (before, [])
    if not {"problem.fit", "problem.fit.data"} & set(keys):
        _refuse_edited_data(manifest)
    sections = set(map(section_of, keys)) & set(WHOLE_CAMPAIGN)
    now = recipe.whole_campaign(CellValidator().defaults, sections) if sections else {}
    moved = {
        key: now[key] for key in now if key in keys or section_of(key) in set(keys) & set(GROUPS)
    }
    kept = {key: value for key, value in manifest.settings.items() if key not in keys}
    plan = Plan(recipe, CampaignSettings.of(kept | moved))
    amended = [key for key in keys if key in FAILURE_KEYS and key not in before.axes | recipe.axes]
    typed = {key: value for key, value in recipe.fixed.items() if value != REMOVED}
    if choice and all(section_of(key) in WHOLE_CAMPAIGN for key in keys):
        raise InputError("--variants and --problems choose what to extend: add, say, runs=30.")

    def chosen(cells: list[Cell]) -> list[Cell]:
        return _chosen(cells, manifest, plan, choice) if choice else cells

    if amended:
        _amend_error_policy(chosen(manifest.cells), {key: typed.get(key) for key in amended})
    adding = (key for key in keys if section_of(key) not in (*WHOLE_CAMPAIGN, "runs"))
    if changed := [key for key in adding if key not in amended]:
        if set(changed) & {*PATHS, *PROGRAM_FILES, "problem.command", "problem.fit"}:  # typed here
            recipe.folder = str(Path.cwd())
        with recipe.in_original_folder():
            read = {key for cell in manifest.cells for key in cell.settings}
            added = make_plan(recipe, read - set(changed))
            earlier = dict(_as_resolved_today(manifest))
        added.cells = {cell.id: cell for cell in chosen(list(added.cells.values()))}
        plan.notes = added.notes
        is_sweep = any(key in before.axes | recipe.axes for key in changed)
        change = Revision(changed, is_sweep, is_trusted)
        outcome = add_cells(folder, manifest, added, change, earlier)
        ids = {cell.id for cell in manifest.cells}
        plan.cell_specs = {key: added.cell_specs[key] for key in added.cells.keys() & ids - held}
        if outcome == "replaced":
            changed = []  # the campaign has no more variants or rows than before
        for key in changed if outcome == "added" else ():
            _keep_earlier_values(recipe, before, key)
        manifest.add_given(recipe.given())
        settings = [key for key in changed if key in manifest.given]
        columns = [key for key in settings if section_of(key) != "suite" and key != "problem"]
        manifest.swept = list(dict.fromkeys([*manifest.swept, *columns]))
    elif is_trusted:
        trust_earlier_code(manifest.cells)
    if "runs" in keys:
        runs = parse_settings(CellSettings, {"runs": typed.get("runs")}, "").runs or 0
        for cell in chosen(manifest.open_cells):
            cell.runs = max(cell.runs, runs)
    manifest.recipe = vars(before if choice else recipe)
    plan.cells = {cell.id: cell for cell in manifest.cells}
    plan.check_size()
    return plan


def _refuse_edited_data(manifest: Manifest) -> None:
    """Raise if a fit's file has changed since the latest cell that reads it was added."""
    given = (cell.value("problem.fit") for cell in manifest.open_cells if cell.is_fit)
    latest = {fit["data"]: fit for fit in given if fit}
    for fit in latest.values():
        FitSettings.of(fit).with_version()


def _chosen(cells: list[Cell], manifest: Manifest, plan: Plan, choice: TableSettings) -> list[Cell]:
    """Those of these cells whose names match, as they will be in the campaign's table."""
    every = list({cell.id: cell for cell in (*manifest.cells, *cells)}.values())
    labels = Labels(every, [*manifest.given, *plan.recipe.given()], manifest.swept)
    ids = {cell.id for cell in choose_cells(every, labels, choice, plan.settings.figure.labels)}
    if not (found := [cell for cell in cells if cell.id in ids]):
        raise InputError("These overrides add nothing to the chosen variants and problems.")
    return found


def _names_own_folder(override: str, folder: CampaignFolder) -> bool:
    """Whether it is problem.known=DIR, which says once that the folder's results still hold."""
    if key_of(override) != "problem.known":
        return False
    path = Path(override.partition("=")[2].strip("'\"")).expanduser()
    return path.resolve() == folder.path.resolve()


def _amend_error_policy(cells: list[Cell], given: Flat) -> None:
    """Change existing cells' error settings. They keep their ids, which name their journals."""
    values = {key.partition(".")[2]: value for key, value in given.items() if value is not None}
    policy = parse_settings(CallPolicy, values, "problem")
    for cell in (cell for cell in cells if cell.user_defined):
        cell.settings |= {key: getattr(policy, key.partition(".")[2]) for key in given}


def _as_resolved_today(manifest: Manifest) -> Iterator[tuple[str, Flat]]:
    """Each cell's id with what its settings resolve to now, since a version may add keys."""
    validator = CellValidator()
    for cell in manifest.cells:
        with contextlib.suppress(InputError):  # its files have changed, or are gone
            yield cell.id, Cell.of(validator.validate_saved(cell).effective(), 0).settings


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
