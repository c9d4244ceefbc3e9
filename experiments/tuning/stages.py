"""Tuning in three campaigns: a search, a play-off of its best settings, and a confirmation.

Settings that look best are more often lucky than good, so each stage has fresh seeds.
"""

import contextlib
import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mulambda.experiments.campaign.lifecycle import OpenCampaign, begin_campaign
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.experiments.config.keys import WHOLE_CAMPAIGN, Flat, format_value, section_of
from mulambda.experiments.config.layers import set_in_layer
from mulambda.experiments.config.overrides import Override
from mulambda.experiments.config.plugins import load_plugins
from mulambda.experiments.config.recipe import Recipe
from mulambda.experiments.config.upgrade import read_recipe
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.cell_spec import CellSpec
from mulambda.experiments.planning.labels import is_row_key
from mulambda.experiments.planning.manifest import Manifest, without_passwords
from mulambda.experiments.planning.plan import Plan, make_plan
from mulambda.experiments.planning.validation import CellValidator
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.tuning.score import TuningProblem, with_strategy_settings
from mulambda.platform.cluster.pools import Cluster
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.platform.folder.journal import read_points
from mulambda.platform.folder.lines import to_json, write_atomically
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.space.variables import Variables

STATE = "tuning.json"
TUNED = "tuned"
DEFAULTS = "defaults"
_META_ES = {"adaptation": "mixed", "selection": "median", "mu": 20, "rho": 3}
_RUNS = 20


@dataclass
class Tuning:
    """A search for a strategy's best settings, saved in tuning.json so that it can resume."""

    recipe: Recipe
    variables: dict[str, Any]  # by the setting's own name
    command: str

    @classmethod
    def of(cls, recipe: Recipe, searched: Sequence[Override], command: str) -> "Tuning":
        if not searched:
            raise InputError("Name what to tune, such as 'strategy.lambda=range(2,50)'.")
        if recipe.variants or not all(is_row_key(key) or key == "suite" for key in recipe.axes):
            raise InputError(
                "Tune one strategy at a time: sweep only its settings and the problems."
            )
        for key in (override.key for override in searched):
            if f"${{{key}}}" in str([recipe.layers(), recipe.options]):
                raise InputError(f"No setting can follow ${{{key}}} while that is being tuned.")
        recipe.model_rule = "repeatable"
        tuning = cls(
            recipe, {o.key.partition(".")[2]: _search_variable(o) for o in searched}, command
        )
        tuning.check()
        return tuning

    @classmethod
    def read(cls, path: Path) -> "Tuning":
        stored = CampaignFolder(path).read_manifest(STATE)
        try:
            recipe = read_recipe(stored["recipe"], int(stored["format"]))
            tuning = cls(recipe, stored["variables"], stored["command"])
        except (KeyError, TypeError) as error:
            raise InputError(f"{path / STATE} is damaged: {error!r}") from None
        load_plugins(recipe.saved.get("plugins"))
        return tuning

    def check(self) -> None:
        """Try the ends of every range, so that a wrong one is refused before any work."""
        variables = Variables.of(self.variables, "strategy").by_name
        for cell_spec in make_plan(self.recipe).cell_specs.values():
            if cell_spec.stop.evaluations is None:
                raise InputError("Tuning needs a budget for each run: set stop.evaluations.")
            for name, variable in variables.items():
                if name not in cell_spec.choice.kind.Settings.all_keys():
                    raise InputError(
                        f"{cell_spec.choice.name} has no setting strategy.{name} to tune."
                    )
                for value in variable.choices or map(variable.decode, variable.range()):
                    with contextlib.suppress(Impossible):
                        with_strategy_settings(cell_spec, {name: value})

    def begin(self) -> Path:
        """Make its folder; with `resume=true`, take one that holds this same tuning."""
        settings = make_plan(self.recipe).settings
        if settings.resume and settings.output and (settings.output / STATE).exists():
            if Tuning.read(settings.output)._identity() != self._identity():
                raise InputError(f"{settings.output} holds another tuning: choose another output=…")
            return settings.output.absolute()
        folder = CampaignFolder.create(settings.output, f"tune_{self.recipe.name}")
        folder.write_manifest(without_passwords(dataclasses.asdict(self)), STATE)
        return folder.path

    def _identity(self) -> str:
        plan = make_plan(self.recipe)
        return to_json([self.variables, list(plan.cells), plan.settings.tune.effective()])

    def run(
        self, path: Path, progress: Callable[[str], ProgressListener]
    ) -> tuple[dict[str, Any], Outputs]:
        """Run the three stages, and return the winning settings and their confirmation."""
        path = path.absolute()
        with self.recipe.in_original_folder():
            base = make_plan(self.recipe)
        seed = next(iter(base.cell_specs.values())).seed
        with Cluster(base.settings.cluster) as cluster:

            def stage(name: str, plan: Plan) -> Outputs:
                with self._open_stage(path / name, plan) as campaign:
                    return campaign.run(progress(name), cluster=cluster)

            search = stage("search", self._search_plan(base, seed, path / "search"))
            finalists = self._finalists(search, base)
            winner = next(iter(finalists.values()))
            if len(finalists) > 1:
                ranks = stage(
                    "playoff", self._plan_for_variants(finalists, seed + 1)
                ).comparison.mean_ranks
                winner = finalists[min(ranks, key=ranks.__getitem__)] if ranks else winner
            confirmed = stage(
                "confirm", self._plan_for_variants({TUNED: winner, DEFAULTS: {}}, seed + 2)
            )
        write_atomically(path / "tuned.yaml", self._experiment_yaml(winner))
        return winner, confirmed

    @contextlib.contextmanager
    def _open_stage(self, path: Path, plan: Plan) -> Iterator[OpenCampaign]:
        plan.settings = dataclasses.replace(plan.settings, output=path)
        if (path / MANIFEST).exists():
            with (folder := CampaignFolder(path)).locked():
                yield OpenCampaign(folder, plan, CampaignResults.read(folder, caching=True))
        else:
            with begin_campaign(plan, self.command) as campaign:
                yield campaign

    def _search_plan(self, base: Plan, seed: int, path: Path) -> Plan:
        tune = base.settings.tune
        cell_specs = list(base.cell_specs.values())
        problem = TuningProblem.over(cell_specs, self.variables, tune.repeats)
        flat = {
            "problem": "tuning",
            "strategy": "es",
            "seed": seed,
            "stop.evaluations": tune.evaluations,
        }
        flat |= {f"strategy.{key}": value for key, value in _META_ES.items()}
        cell_spec = CellValidator().validate(self.recipe.defaults | flat, problem)
        cell = Cell.of(cell_spec.effective(), 1)
        if (path / MANIFEST).exists():  # an earlier release knew fewer keys, and so another id
            (cell,) = Manifest.read(CampaignFolder(path)).cells
        notes = [note for note in base.notes if not note.startswith("tune.")]  # here they are read
        return Plan(Recipe("search"), base.settings, {cell.id: cell}, {cell.id: cell_spec}, notes)

    def _finalists(self, search: Outputs, base: Plan) -> dict[str, Flat]:
        """The distinct settings with the best mean scores, by their labels."""
        if failure := next(search.results.failures(), None):
            raise InputError(f"The search failed: {failure[1].error}")
        journal = CampaignFolder(search.path).journal_path(search.results.cells[0].id, 0)
        variables = Variables.of(self.variables)
        cell_spec = next(iter(base.cell_specs.values()))
        scores = defaultdict(list)
        points = {}
        for entry in read_points(journal):
            if not entry.evaluation.feasible:
                continue
            point = _effective_settings(cell_spec, variables.decode(entry.observation.x))
            label = " ".join(
                f"{key.partition('.')[2]}={format_value(value)}" for key, value in point.items()
            )
            scores[label].append(entry.evaluation.value)
            points[label] = point
        best = sorted(scores, key=lambda label: float(np.mean(scores[label])))
        return {label: points[label] for label in best[: base.settings.tune.finalists]}

    def _plan_for_variants(self, variants: dict[str, Flat], seed: int) -> Plan:
        recipe = self.recipe.copy()
        recipe.variants = variants
        recipe.fixed = {"runs": recipe.saved.get("runs", _RUNS)} | recipe.fixed | {"seed": seed}
        with recipe.in_original_folder():
            plan = make_plan(recipe)
        if any(cell.name == DEFAULTS for cell in plan.cells.values()):
            table = plan.settings.table.model_copy(update={"baseline": DEFAULTS})
            plan.settings = dataclasses.replace(plan.settings, table=table)
        plan.notes = []
        return plan

    def _experiment_yaml(self, winner: Flat) -> str:
        recipe = self.recipe
        flat = dict(recipe.saved)
        for key, value in (recipe.fixed | winner).items():
            set_in_layer(flat, key, value)
        kept = {
            k: v for k, v in flat.items() if section_of(k) not in WHOLE_CAMPAIGN or k == "plugins"
        }
        text = yaml.safe_dump(
            kept | ({"sweep": recipe.axes} if recipe.axes else {}), sort_keys=False
        )
        return f"# @package _global_\n# Found by `mulambda tune`.\n{text}"


def _effective_settings(cell_spec: CellSpec, point: dict[str, Any]) -> Flat:
    """Those of a point's settings that have an effect, with reals rounded to be read."""
    point = {k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in point.items()}
    read = with_strategy_settings(cell_spec, point).choice.settings.effective()
    return {f"strategy.{key}": value for key, value in point.items() if key in read}


def _search_variable(override: Override) -> dict[str, Any]:
    """Turn a swept setting into a variable: a real or whole range, or else choices."""
    if interval := override.interval:
        kind = "integer" if interval.whole else "log" if interval.log else "real"
        return {"type": kind, "lower": interval.lower, "upper": interval.upper}
    values = list(override.values)
    if all(type(v) is int for v in values) and all(
        b == a + 1 for a, b in itertools.pairwise(values)
    ):
        return {"type": "integer", "lower": values[0], "upper": values[-1]}
    return {"choices": values}
