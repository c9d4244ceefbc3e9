"""Tuning in three campaigns: a search, a play-off of its best settings, and a confirmation.

Settings that look best are more often lucky than good, so each stage has fresh seeds and instances.
"""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from mulambda.experiments.campaign.lifecycle import OpenCampaign, begin_campaign, resume_campaign
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.experiments.campaign.manifests import note_checksums
from mulambda.experiments.config.compose import extend_recipe
from mulambda.experiments.config.keys import WHOLE_CAMPAIGN, Flat, section_of
from mulambda.experiments.config.layers import REMOVED, set_in_layer
from mulambda.experiments.config.overrides import Override
from mulambda.experiments.config.plugins import load_plugins
from mulambda.experiments.config.recipe import Recipe
from mulambda.experiments.config.upgrade import read_recipe
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.planning.labels import is_row_key
from mulambda.experiments.planning.manifest import Manifest, without_passwords
from mulambda.experiments.planning.plan import Plan
from mulambda.experiments.results.fronts import given_indicator
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.tuning.earlier_search import read_earlier_search
from mulambda.experiments.tuning.heats import Heats
from mulambda.experiments.tuning.space import SettingSpace, label_of, variable_of
from mulambda.platform.cluster.pools import Cluster
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.platform.folder.lines import to_json, write_atomically
from mulambda.strategies.common.errors import InputError

_LOG = logging.getLogger("mulambda")
STATE = "tuning.json"
TUNED = "tuned"
DEFAULTS = "defaults"
_RUNS = 20
_SEEDS = {"search": 3, "playoff": 1, "confirm": 2}  # added to the given one
_Progress = Callable[[str], ProgressListener]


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
        recipe.model_rule = "repeatable"
        tuning = cls(recipe, {o.key.partition(".")[2]: variable_of(o) for o in searched}, command)
        tuning._check()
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

    @cached_property
    def _space(self) -> SettingSpace:
        return SettingSpace.of(self.recipe, self.variables)

    @cached_property
    def _base(self) -> Plan:
        """The cells of the default settings."""
        return self._space.plan({})

    def _check(self) -> None:
        self._space.check(self._base)
        searched = {cell.problem for cell in self._base.cells.values()}
        for cell in (cell for cell in self._base.cells.values() if cell.objectives):
            if not given_indicator(cell).is_complete:
                raise InputError(
                    "To compare hypervolumes, a tuning needs all of problem.reference."
                )
        if self._base.settings.tune.test_problems:
            for cell in self._stage_plan("confirm", {}).cells.values():
                if cell.problem in searched:
                    raise InputError(f"tune.test_problems has {cell.problem}, as the search does.")

    def begin(self) -> Path:
        """Make its folder; with `resume=true`, take one that holds this same tuning."""
        settings = self._base.settings
        if settings.resume and settings.output and (settings.output / STATE).exists():
            if Tuning.read(settings.output)._identity() != self._identity():
                raise InputError(f"{settings.output} holds another tuning: choose another output=…")
            return settings.output.absolute()
        folder = CampaignFolder.create(settings.output, f"tune_{self.recipe.name}")
        folder.write_manifest(without_passwords(dataclasses.asdict(self)), STATE)
        return folder.path

    def _identity(self) -> str:
        tune = self._base.settings.tune.effective()
        return to_json([self.variables, self._space.followers, list(self._base.cells), tune])

    def run(self, path: Path, progress: _Progress) -> tuple[dict[str, Any], Outputs]:
        """Run the three stages, and return the winning settings and their confirmation."""
        path = path.absolute()
        with Cluster(self._base.settings.cluster) as cluster:

            def stage(name: str, variants: dict[str, Flat]) -> Outputs:
                with self._open_stage(path / name, variants) as campaign:
                    return campaign.run(progress(name), cluster=cluster)

            finalists = self._finalists(path, cluster, progress)
            winner = next(iter(finalists.values()))
            if len(finalists) > 1:
                playoff = stage("playoff", finalists)
                leader = playoff.ranking.places[0].variant
                names = {
                    playoff.results.labels.variant[c.id]: c.name for c in playoff.results.cells
                }
                winner = finalists[names[leader]]
            confirmed = stage("confirm", {TUNED: winner, DEFAULTS: {}})
        write_atomically(path / "tuned.yaml", self._experiment_yaml(winner))
        return winner, confirmed

    def _finalists(self, path: Path, cluster: Cluster, progress: _Progress) -> dict[str, Flat]:
        """The search's best settings, by their names. Once it is over, a later stage has them."""
        for later in (path / "playoff", path / "confirm"):
            if (later / MANIFEST).exists():
                variants = Manifest.read(CampaignFolder(later)).recipe["variants"].items()
                tuned = {f"strategy.{name}" for name in self.variables}
                return {
                    name: {key: value for key, value in settings.items() if key in tuned}
                    for name, settings in variants
                    if later.name == "playoff" or name == TUNED
                }
        tune = self._base.settings.tune
        earlier = read_earlier_search(path / "search", self._space)
        tried, known = earlier or (0, [])
        known = known[: tune.finalists]
        if known and tried >= tune.evaluations:
            return {label_of(settings): settings for settings in known}
        space = dataclasses.replace(self._space, recipe=self._stage_recipe("search"))
        with self._open_search(path / ("heats" if earlier else "search"), space) as campaign:
            heats = Heats(space, campaign, cluster, progress, path / "tried.csv")
            best = heats.finalists(max(1, tune.evaluations - tried), known)
        return {each.name: each.settings for each in best}

    @contextlib.contextmanager
    def _open_search(self, path: Path, space: SettingSpace) -> Iterator[OpenCampaign]:
        """The search's campaign. MLflow would take longer over its many cells than their runs."""
        plan = space.plan({})
        untracked = plan.settings.tracking.model_copy(update={"name": "none"})
        plan.settings = dataclasses.replace(plan.settings, output=path, tracking=untracked)
        for note in self._base.notes:
            if not note.startswith("tune."):  # here they are read
                _LOG.warning(note)
        if (path / MANIFEST).exists():
            with (folder := CampaignFolder(path)).locked():
                results = CampaignResults.read(folder, caching=True)
                note_checksums(results.manifest, plan)
                yield OpenCampaign(folder, plan, results)
        else:
            with begin_campaign(plan, self.command) as campaign:
                yield campaign

    def _open_stage(
        self, path: Path, variants: dict[str, Flat]
    ) -> contextlib.AbstractContextManager[OpenCampaign]:
        if (path / MANIFEST).exists():
            return resume_campaign(path, [], [], "")
        plan = self._stage_plan(path.name, variants)
        plan.settings = dataclasses.replace(plan.settings, output=path)
        return begin_campaign(plan, self.command)

    def _stage_plan(self, stage: str, variants: dict[str, Flat]) -> Plan:
        plan = self._space.plan(variants, self._stage_recipe(stage))
        if stage == "confirm" and any(cell.name == DEFAULTS for cell in plan.cells.values()):
            table = plan.settings.table.model_copy(update={"baseline": DEFAULTS})
            plan.settings = dataclasses.replace(plan.settings, table=table)
        plan.notes = []
        return plan

    def _stage_recipe(self, stage: str) -> Recipe:
        recipe = self._space.recipe.copy()
        tune = self._base.settings.tune
        if stage == "confirm" and tune.test_problems:
            recipe, _ = extend_recipe(recipe, [f"problem={','.join(tune.test_problems)}"])
        given = recipe.saved | recipe.fixed
        seed = next(iter(self._base.cell_specs.values())).seed + _SEEDS[stage]
        is_raced = stage != "confirm" and (self._base.settings.race or "race" not in given)
        recipe.fixed |= {"runs": self._runs[stage], "seed": seed, "race": is_raced}
        if instances := self._instances(stage):
            recipe.axes.pop("problem.instances", None)
            recipe.fixed["problem.instances"] = instances
        return recipe

    @cached_property
    def _runs(self) -> dict[str, int]:
        """Those of each stage, in the order in which the stages take their instances."""
        is_given = (self.recipe.saved | self.recipe.fixed).get("runs") not in (None, REMOVED)
        runs = next(iter(self._base.cells.values())).runs if is_given else _RUNS
        return {"confirm": runs, "search": self._base.settings.tune.repeats, "playoff": runs}

    def _instances(self, stage: str) -> list[int]:
        """Those of a stage; none where the problems keep the ones that they were given."""
        cells = self._base.cells.values()
        listed = {number for cell in cells for number in cell.value("problem.instances") or ()}
        has_instances = any("problem.instance" in cell.settings for cell in cells)
        is_fixed = any(cell.value("problem.instance") for cell in cells)
        if not has_instances or is_fixed or (listed and stage != "confirm"):
            return []
        unseen = (number for number in itertools.count(1) if number not in listed)
        taken = {name: list(itertools.islice(unseen, runs)) for name, runs in self._runs.items()}
        return taken[stage]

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
