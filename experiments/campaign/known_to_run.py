"""All that one run of a campaign begins with."""

import dataclasses
from collections import Counter

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.cell_spec import CellSpec
from mulambda.experiments.planning.studies import donors_of
from mulambda.experiments.problems.recoding import TakenOver
from mulambda.experiments.results.design import DESIGN_NOTE
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.sharing import points_to_retry, shared_results
from mulambda.platform.folder.journal import Journal, JournalEntry
from mulambda.platform.parallel.spec import RunSpec


def with_shared_results(
    results: CampaignResults, cell: Cell, cell_spec: CellSpec, run: int, spec: RunSpec
) -> tuple[RunSpec, TakenOver]:
    """A run with its study's results, and then with those of its `problem.known`."""
    task = spec.task
    if not (donors := donors_of(cell, results.cells)):
        return spec, TakenOver(list(task.known), cell_spec.passed_over)
    recoder = cell_spec.recoder(spec)
    taken = shared_results(results.folder, donors, run, recoder)
    shared = {each.x.tobytes() for each in taken.observations}
    taken.observations += (each for each in task.known if each.x.tobytes() not in shared)
    taken.passed_over += cell_spec.passed_over
    marked = points_to_retry(results.folder, donors, run, recoder)
    retried = {x.tobytes(): x for x in marked if x.tobytes() not in shared and task.design is None}
    budget = task.stop.evaluations and task.stop.evaluations + len(retried)  # they bring theirs
    task = dataclasses.replace(
        task,
        stop=task.stop.model_copy(update={"evaluations": budget}),
        known=tuple(taken.observations),
        retried=tuple(retried.values()),
    )
    return dataclasses.replace(spec, task=task), taken


def note_design(journal: Journal, cell_spec: CellSpec, spec: RunSpec) -> None:
    """Keep what reports need of a design: its labels, and the known results among its points."""
    if cell_spec.design is None or (points := spec.task.design) is None:
        return
    key = spec.task.space.key
    wanted = Counter(map(key, points))
    known = []
    for each in (each for each in spec.task.known if each.origin != "outside"):
        wanted[key(each.x)] -= 1
        if wanted[key(each.x)] >= 0:
            known.append(JournalEntry(each.evaluation, trial=0, x=each.x.tolist()).to_line())
    labels = cell_spec.design.labels
    listed = {"points": points.tolist(), "labels": labels} if labels else {}
    journal.note(DESIGN_NOTE, {"known": known} | listed)
