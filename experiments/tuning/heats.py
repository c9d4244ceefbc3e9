"""A tuning's search: an ES proposes settings, which race in heats against the best so far."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from pathlib import Path

from mulambda.experiments.campaign.lifecycle import OpenCampaign
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.experiments.campaign.manifests import write_manifest_and_config
from mulambda.experiments.campaign.race import Race
from mulambda.experiments.campaign.runner import CampaignRunner
from mulambda.experiments.config.keys import Flat
from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.outputs.csv_writer import write_csv
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.planning.cell_spec import CellSpec
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.tuning.candidates import TriedSetting, candidate_table, leading
from mulambda.experiments.tuning.space import SettingSpace, label_of
from mulambda.platform.cluster.pools import Cluster
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.python.optimizer import PythonOptimizer
from mulambda.strategies.search.resolve import GivenSettings, ProblemTraits, resolve
from mulambda.strategies.search.search import Search

_META_ES = {"adaptation": "mixed", "selection": "median", "mu": 20, "rho": 3}
_HEAT = 20  # proposals


class Heats:
    """The search for good settings, in one campaign with a variant for each.

    All of it follows from the seed and the records, so a resume begins again and repeats no run.
    """

    def __init__(
        self,
        space: SettingSpace,
        campaign: OpenCampaign,
        cluster: Cluster,
        progress: Callable[[str], ProgressListener],
        table_path: Path,
    ) -> None:
        self._space = space
        self._campaign = campaign
        self._cluster = cluster
        self._progress = progress
        self._table_path = table_path
        self._settings = campaign.plan.settings
        self._manifest = campaign.results.manifest
        self._manifest.cells = []
        self._candidates: dict[tuple[str, ...], TriedSetting] = {}  # by the ids of their cells

    def finalists(self, count: int, known: list[Flat]) -> list[TriedSetting]:
        """Try some known settings and this many proposals, and return the best."""
        if known:
            self._race(list(map(self._candidate, known)), "known settings")
        search = self._meta_es(count)
        for heat in itertools.count(1):
            first, points = search.ask(_HEAT)
            if not len(points):
                break
            proposals = map(self._space.variables.decode, points)
            entered = [self._candidate(self._space.settings_at(each)) for each in proposals]
            self._race(entered, f"search {heat}/{math.ceil(count / _HEAT)}")
            for number, candidate in enumerate(entered, first):
                search.tell(number, Evaluation(candidate.score))
        if not (best := self._leading()):
            raise InputError(f"None of the settings that were tried works: see {self._table_path}.")
        self._write_outputs()
        return best

    def _meta_es(self, count: int) -> Search:
        space = self._space.variables.space("reflect")
        traits = ProblemTraits(space=space, maximize=False, constrained=False, expensive=True)
        stop = {"evaluations": count}
        spec = resolve(
            traits, GivenSettings(strategy="es", options=_META_ES, stop=stop, constraints=None)
        )
        seed = next(iter(self._campaign.plan.cell_specs.values())).seed
        return Search(spec.choice, spec.task, Seed((seed,)), _HEAT)

    def _candidate(self, settings: Flat) -> TriedSetting:
        """The candidate with these settings, which is an earlier one if they make its cells."""
        key: tuple[str, ...] = (label_of(settings),)
        candidate = TriedSetting(key[0], settings)
        try:
            plan = self._space.plan({"": settings})
        except Impossible:
            plan = None
        if plan and len(plan.cells) >= len(self._campaign.plan.cells):
            key = tuple(plan.cells)
            settings = self._space.effective(settings, plan)
            name = label_of(settings) or "defaults"
            specs = {cell: _on_one_worker(spec) for cell, spec in plan.cell_specs.items()}
            for cell in plan.cells.values():
                cell.name = name
                cell.keeps_journals = specs[cell.id].keeps_journals
            candidate = TriedSetting(name, settings, list(plan.cells.values()), specs)
        candidate = self._candidates.setdefault(key, candidate)
        candidate.tries += 1
        return candidate

    def _leading(self) -> list[TriedSetting]:
        return leading(list(self._candidates.values()), self._settings.tune.finalists)

    def _race(self, entered: list[TriedSetting], title: str) -> None:
        """Give the new candidates their runs. Those of the leaders so far are paid for."""
        new = list({each.name: each for each in entered if each.cells and not each.runs}.values())
        if new:
            leaders = [each for each in self._leading() if not each.dropped_after]
            results = self._open_heat(leaders, new)
            specs = {key: spec for each in new for key, spec in each.cell_specs.items()}
            race = Race(results, TableSettings()) if self._settings.race else None
            runner = CampaignRunner(results, specs, self._progress(title), race)
            runner.run(self._cluster, self._settings.plugins)
            _refuse_errors(results, specs)
            for candidate in new:
                candidate.take_results(results)
            for cell in (cell for each in leaders for cell in each.cells):
                cell.undo_race()
        keys = [f"strategy.{name}" for name in self._space.variables.by_name]
        table = candidate_table(list(self._candidates.values()), [*keys, *self._space.followers])
        write_csv(self._table_path, table)

    def _open_heat(self, leaders: list[TriedSetting], new: list[TriedSetting]) -> CampaignResults:
        racing = {cell.id for each in (*leaders, *new) for cell in each.cells}
        self._manifest.cells += (cell for each in new for cell in each.cells)
        for cell in self._manifest.cells:
            cell.closed = cell.id not in racing
        return self._saved()

    def _write_outputs(self) -> None:
        for cell in self._manifest.cells:
            cell.closed = False
        Outputs(self._saved(), self._settings).write()

    def _saved(self) -> CampaignResults:
        write_manifest_and_config(self._campaign.folder, self._manifest)
        return CampaignResults(self._manifest, self._campaign.folder, caching=True)


def _on_one_worker(spec: CellSpec) -> CellSpec:
    """A cell whose runs are each done whole, where that changes none: there are plenty of them."""
    if spec.parallel.name not in ("none", "sync") or spec.simulate.name != "none":
        return spec
    serial = spec.parallel.model_copy(update={"name": "none"})
    return dataclasses.replace(spec, parallel=serial, keeps_journals=False)


def _refuse_errors(results: CampaignResults, specs: dict[str, CellSpec]) -> None:
    """Raise for a run's error, unless it may be a Python optimiser's at just these settings."""
    for cell, record in results.failures():
        is_plain = issubclass(specs[cell.id].choice.kind, PythonOptimizer)
        if record.stop_reason == StopReason.ERROR and (cell.user_defined or not is_plain):
            raise InputError(f"The search failed: {record.error}")
