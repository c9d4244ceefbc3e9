"""A recipe's cells: validated, each once, and within the limits."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from mulambda.experiments.config.keys import GROUPS, WHOLE_CAMPAIGN, section_of
from mulambda.experiments.config.layers import REMOVED
from mulambda.experiments.config.overrides import MAX_CELLS
from mulambda.experiments.config.recipe import NO_SAFEGUARDS, ModelRule, Recipe
from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.cell_spec import CellSpec
from mulambda.experiments.planning.studies import group_limit_sweeps
from mulambda.experiments.planning.validation import CellValidator
from mulambda.platform.folder.record import MAX_RUNS
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.guided.settings import ModelSettings
from mulambda.strategies.search.auto import AutoSettings
from mulambda.strategies.search.stages import describe_stages

_ALWAYS_READ = (*GROUPS, "runs", "resume", "suite.problems", *NO_SAFEGUARDS)


@dataclass
class Plan:
    """What a campaign will run."""

    recipe: Recipe
    settings: CampaignSettings
    cells: dict[str, Cell] = field(default_factory=dict)
    cell_specs: dict[str, CellSpec] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # skipped cells and unread settings

    @property
    def runs(self) -> int:
        return sum(cell.runs for cell in self.cells.values())

    def check_size(self) -> None:
        _check_run_limit(self.runs)
        if len(self.cells) > MAX_CELLS:
            raise InputError(
                f"The campaign has {len(self.cells):,} cells; the limit is {MAX_CELLS:,}."
            )


def _check_run_limit(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"The campaign has {runs:,} runs; the limit is {MAX_RUNS:,}.")


def make_plan(recipe: Recipe, read_before: Collection[str] = ()) -> Plan:
    """Expand a recipe into validated cells. A wrong value, or no possible cell, is an error.

    A key that earlier cells have `read_before` needs no note if these do not.
    """
    recipe.model_rule = recipe.model_rule or _choose_model_rule(recipe)
    validator = CellValidator(recipe.model_rule)
    plan = Plan(recipe, CampaignSettings.of(recipe.whole_campaign(validator.defaults)))
    skipped = Counter[str]()
    twins = dict[str, None]()
    for name, flat, links in recipe.combinations(validator.defaults):
        try:
            cell_spec = validator.validate(flat)
        except Impossible as reason:
            skipped[str(reason)] += 1
            continue
        if not plan.cells and not any("runs" in variant for variant in recipe.variants.values()):
            _check_run_limit(
                recipe.size() * cell_spec.runs
            )  # early: checking every cell can take a minute
        cell = Cell.of(cell_spec.effective(), cell_spec.runs, name)
        cell.optimum = cell_spec.problem.optimal_value
        cell.links = {key: text for key, text in links.items() if key in cell.settings}
        first = plan.cells.setdefault(cell.id, cell)
        plan.cell_specs.setdefault(cell.id, cell_spec)
        if first.name != name:
            other = first.name or "another"
            twins[f"The variant {name} is the same as {other}, and runs once."] = None
    if not plan.cells:
        raise Impossible(f"No cell can run: {'; '.join(list(skipped)[:3])}.")
    plan.check_size()
    group_limit_sweeps(plan.cells.values())
    plan.notes += [f"Skipped {n} cell{'s' * (n > 1)}: {why}." for why, n in skipped.most_common(10)]
    if len(skipped) > 10:
        rest = skipped.most_common()[10:]
        plan.notes.append(
            f"Skipped {sum(n for _, n in rest)} more cells, for {len(rest)} like reasons."
        )
    plan.notes += [
        *twins,
        *_unused_key_notes(plan, read_before),
        *_rotation_notes(plan),
        *_auto_notes(plan),
        *_race_notes(plan),
        *_fit_notes(plan),
    ]
    return plan


def _choose_model_rule(recipe: Recipe) -> ModelRule:
    """One run should be fast. A comparison must repeat, with one model on all of its rows."""
    names = {
        flat.get("problem") for key, flat in recipe.options.items() if key.startswith("problem/")
    }
    if len({name in ("python", "command") for name in names}) > 1:
        return "none"
    layers = (*recipe.options.values(), recipe.saved, *recipe.problems(), *recipe.variants.values())
    runs = [layer["runs"] for layer in (*layers, recipe.fixed) if "runs" in layer]
    several = recipe.size() > 1 or runs[-1:] not in ([], [1], [None], [REMOVED])
    return "repeatable" if several else "fastest"


def _auto_notes(plan: Plan) -> list[str]:
    """What `auto` has chosen for the user's own problems, and where workers would wait for it."""
    notes = []
    for spec in (spec for spec in plan.cell_specs.values() if spec.problem.user_defined):
        settings = spec.choice.settings
        is_guided = isinstance(settings, ModelSettings)
        if isinstance(settings, AutoSettings):
            is_guided = bool(settings.guided_evaluations)
            notes.append(
                f"auto runs {describe_stages(settings, spec.search.task, spec.stop.evaluations)}."
            )
        workers = spec.parallel.workers or 0 if spec.parallel.name == "sync" else 0
        if is_guided and workers > 2 * getattr(settings, "batch", 1):
            notes.append(
                "Under parallel=sync, guided often proposes one point at a time: to keep the "
                "workers busy, use parallel=async or raise strategy.batch."
            )
    return list(dict.fromkeys(notes))[:5]


def _fit_notes(plan: Plan) -> list[str]:
    found = (getattr(spec.problem, "measurements", None) for spec in plan.cell_specs.values())
    return list(dict.fromkeys(each.reading for each in found if each))[:5]


def _race_notes(plan: Plan) -> list[str]:
    if plan.settings.race and all(cell.runs <= 2 for cell in plan.cells.values()):
        return ["race=true has no effect: its first round has two runs. Raise runs."]
    return []


def _rotation_notes(plan: Plan) -> list[str]:
    cells = (cell for cell in plan.cells.values() if cell.value("problem.rotate"))
    bounded = {cell.problem: None for cell in cells if cell.value("bounds") != "none"}
    return [
        f"A rotation turns {name} but not its bounds, which may then shut its optimum out."
        for name in bounded
    ]


def _unused_key_notes(plan: Plan, read_before: Collection[str]) -> list[str]:
    read = {key for cell in plan.cells.values() for key in cell.settings}
    read.update(plan.settings.effective(), read_before)
    for spec in plan.cell_specs.values():
        for group, settings in (("strategy", spec.choice.settings), ("problem", spec.problem)):
            read.update(f"{group}.{key}" for key in settings.keys_left_at_default())
    unread = [
        key
        for key in plan.recipe.given()
        if ".".join(key.split(".")[:2]) not in read and key not in _ALWAYS_READ
    ]
    return [
        f"{key} has no effect here."
        if section_of(key) in WHOLE_CAMPAIGN
        else f"No cell reads {key}: it has no effect with these strategies and problems."
        for key in unread
    ]
