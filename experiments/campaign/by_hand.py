"""A study by hand: a campaign of one run, which `ask` and `tell` keep between days."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.experiments.campaign import lifecycle
from mulambda.experiments.campaign.adding import add_cells
from mulambda.experiments.campaign.continuation import changed_keys
from mulambda.experiments.campaign.extension import extend_manifest
from mulambda.experiments.campaign.joining import Revision
from mulambda.experiments.campaign.known_to_run import note_design, with_shared_results
from mulambda.experiments.campaign.told_rows import HandTrial, ToldFile, result_names
from mulambda.experiments.config.compose import compose
from mulambda.experiments.config.keys import key_of
from mulambda.experiments.config.overrides import Override
from mulambda.experiments.files.plan_sheet import TRIAL, read_plan
from mulambda.experiments.outputs.csv_writer import CsvTable
from mulambda.experiments.planning.cell import BY_HAND, Cell
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.planning.plan import Plan, make_plan
from mulambda.experiments.planning.validation import CellValidator
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.platform.folder.journal import Journal
from mulambda.platform.folder.record import RecordLine, as_record
from mulambda.platform.parallel.by_hand import HandRun, rounds_in
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.interrupts import deferring_ctrl_c
from mulambda.strategies.common.words import counted, first_few, headings
from mulambda.strategies.space.variables import Variables

_LOG = logging.getLogger("mulambda")


def is_by_hand(path: Path) -> bool:
    return any(cell.is_by_hand for cell in Manifest.read(CampaignFolder(path)).cells)


@contextlib.contextmanager
def open_hand_study(
    path: Path, overrides: Sequence[str], folders: Sequence[Path], command: str
) -> Iterator["HandStudy"]:
    """Open the study in a folder under any changed settings, or begin it."""
    with _campaign(path, overrides, folders, command) as campaign:
        study = HandStudy(campaign)
        with contextlib.closing(study):
            yield study


@contextlib.contextmanager
def _campaign(
    path: Path, overrides: Sequence[str], folders: Sequence[Path], command: str
) -> Iterator[lifecycle.OpenCampaign]:
    if not (path / MANIFEST).exists():
        if not overrides:
            raise InputError(f"{path} holds no study yet: name its experiment=FILE.yaml too.")
        with lifecycle.new_campaign(_plan_of(path, overrides, folders), command) as campaign:
            yield campaign
        return
    if not is_by_hand(path):
        raise InputError(
            f"{path} is no study by hand. To begin one with its results, choose another folder, "
            f"and add problem.known={path}."
        )
    with (folder := CampaignFolder(path)).locked():
        manifest = Manifest.read(folder)
        if "experiment" in map(key_of, overrides):  # the whole study is described again
            plan = _plan_of(path, overrides, folders)
            if keys := changed_keys(*manifest.open_cells, *plan.cells.values()):
                add_cells(folder, manifest, plan, Revision(keys))
                manifest.recipe = vars(plan.recipe)
                manifest.add_given(plan.recipe.given())
        else:
            lifecycle.warn_of_changed_experiment(manifest)
            plan = extend_manifest(folder, manifest, overrides, folders)
        _check_that_it_is_one_run(manifest.open_cells)
        yield lifecycle.go_on(folder, manifest, plan, command)


def _plan_of(path: Path, overrides: Sequence[str], folders: Sequence[Path]) -> Plan:
    own = (f"problem={BY_HAND}", Override("output", [str(path)]))
    plan = make_plan(compose([*overrides, *own], folders)[0])
    _check_that_it_is_one_run(list(plan.cells.values()))
    return plan


def _check_that_it_is_one_run(cells: list[Cell]) -> None:
    first = cells[0]
    is_plain = first.slow and first.value("parallel") not in ("islands", "nested")
    if len(cells) > 1 or first.runs > 1 or not first.is_by_hand or not is_plain:
        raise InputError(
            "A study by hand is one run of one population, with one seed and no sweep."
        )


class HandStudy:
    """The trials of all of a study's cells, and the run of its open one."""

    def __init__(self, campaign: lifecycle.OpenCampaign) -> None:
        self.campaign = campaign
        self._results = results = campaign.results
        (self._cell,) = results.manifest.open_cells
        self._cells = sorted(results.cells, key=lambda cell: not cell.closed)  # the open one last
        self._journals = {
            c.id: Journal(results.folder.journal_path(c.id, 0)) for c in results.cells
        }

    def close(self) -> None:
        for journal in self._journals.values():
            journal.close()
        self._results.records.close()

    def ask(self, count: int) -> CsvTable:
        """The plan of this many new trials; of fewer only if the run can give no more."""
        pending = self._pending()
        run = self._run(self._cell)
        given = run.ask(count, pending)
        self._save_records({self._cell.id: run})
        if pending:
            _LOG.warning("%s --pending prints them again.", self.pending_text(pending))
        if len(given) < count:
            _LOG.warning("It has %s, since %s", counted(len(given), "new trial"), _why_short(run))
        return self._plan(given)

    def pending_plan(self) -> CsvTable:
        return self._plan(self._pending())

    def pending_text(self, pending: dict[int, Any] | None = None) -> str:
        numbers = list(map(str, self._pending() if pending is None else pending))
        return f"Without a result so far: {first_few(numbers, 20)}." if numbers else ""

    def tell(self, path: Path) -> list[str]:
        """Take the results in a file, all or none, and return sentences on how they were read."""
        cells = self._cells
        variables = {n: v for c in cells for n, v in JournalDecoder(c.settings).by_name.items()}
        names = list(dict.fromkeys(name for cell in cells[::-1] for name in result_names(cell)))
        rows, further = read_plan(path, variables, names)
        told = ToldFile(self._trials(), self._cell)
        for row in rows:
            told.add(row)
        if not told.remarks:
            raise InputError(f"{path} has no results: fill in {first_few(names)}, and save it.")
        with deferring_ctrl_c():
            self._write(told)
        self.update_records()
        entries = [*told.corrections, *(entry for _, entry in told.new)]
        further = [n for n in further if any(n in (e.evaluation.outputs or ()) for e in entries)]
        kept = [f"Kept as further outputs: {first_few(further, 12)}."] * bool(further)
        return [*told.sentences(), *kept]

    def update_records(self) -> None:
        self._save_records({cell.id: self._run(cell) for cell in self._results.cells})

    def _write(self, told: ToldFile) -> None:
        for journal in self._journals.values():
            if journal.correct(told.corrections):
                journal.begin(journal.workers, self._free_trial())
        for cell, entry in told.new:
            journal = self._journals[cell.id]
            entry.asked = len(rounds_in(journal))
            journal.write([entry], "", 0.0)
            journal.entries.append(entry)

    def _trials(self) -> dict[int, HandTrial]:
        """Each trial with the cell that has its result, or else with the last that asked for it."""
        trials: dict[int, HandTrial] = {}
        for cell in self._cells:
            for each in rounds_in(self._journals[cell.id]):
                pairs = zip(each.trials, each.points, strict=True)
                trials |= {trial: HandTrial(cell, x) for trial, x in pairs if trial is not None}
        for cell in self._cells:
            journal = self._journals[cell.id]
            for entry in (*journal.earlier, *journal.entries):
                assert entry.trial is not None
                assert entry.x is not None
                asked = trials.get(entry.trial)
                x = asked.asked if asked and asked.cell is cell else entry.x
                trials[entry.trial] = HandTrial(
                    cell, x, entry, is_own=asked is None or asked.is_own
                )
        return dict(sorted(trials.items()))

    def _free_trial(self) -> int:
        return max(self._trials(), default=-1) + 1

    def _pending(self) -> dict[int, Any]:
        return {
            number: JournalDecoder(trial.cell.settings).user_point(np.array(trial.asked))
            for number, trial in self._trials().items()
            if trial.entry is None
        }

    def _run(self, cell: Cell) -> HandRun:
        cell_spec = self.campaign.plan.cell_specs.get(cell.id) or CellValidator().validate_saved(
            cell
        )
        spec, taken = with_shared_results(self._results, cell, cell_spec, 0, cell_spec.run_spec(0))
        journal = self._journals[cell.id]
        if str(taken) and not self._results.count(cell):
            _LOG.warning("%s", taken)
        note_design(journal, cell_spec, spec)
        return HandRun(spec, journal, self._free_trial())

    def _save_records(self, runs: dict[str, HandRun]) -> None:
        records = (as_record(run.result(), cell, 0) for cell, run in runs.items())
        self._results.records.append(list(map(RecordLine.of, records)))
        self._results.manifest.write(self._results.folder)  # at which a live page reads anew

    def _plan(self, points: dict[int, Any]) -> CsvTable:
        variables = JournalDecoder(self._cell.settings).by_name
        results = result_names(self._cell)
        first, last = headings([TRIAL], variables, results)
        inactive = Variables(variables).inactive
        rows = []
        for trial, point in points.items():
            named = point if isinstance(point, dict) else dict(zip(variables, point, strict=False))
            named = {name: each.was for name, each in variables.items()} | named
            values = (named | dict.fromkeys(inactive(named), "")).values()
            rows.append(
                [trial, *("None" if v is None else v for v in values), *[""] * len(results)]
            )
        return [TRIAL, *first, *last], rows


def _why_short(run: HandRun) -> str:
    if run.reason:
        return f"the study has ended ({run.reason.label}). Other stop rules may let it go on."
    return "its budget, its design or its strategy allows no more until further results are in."
