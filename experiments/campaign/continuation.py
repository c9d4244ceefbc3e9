"""Whether a slow run goes on under new settings, so that only its further evaluations are paid."""

import contextlib
import dataclasses
import math
import shutil
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from mulambda.experiments.config.keys import section_of
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.studies import identity_without_stop
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.journal import JournalEntry, read_history, read_points
from mulambda.platform.folder.lines import JsonLinesReader, replacing, to_json
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.search.front import Front
from mulambda.strategies.search.noise import shows_noise

# "replay": the run goes on from its journal. "beyond": it is the same run, but the new stop rules
# would have ended it sooner. "fresh": it is another run.
Continuation = Literal["replay", "beyond", "fresh"]

_SHOWN_BY_JOURNAL = ("stop.evaluations", "stop.target", "stop.seconds")
_COUNTS = ("stop.generations", "stop.stagnation")  # neither can exceed the number of results


def continuation(
    folder: CampaignFolder, old: Cell, new: Cell, run: int, free: Collection[str] = ()
) -> Continuation:
    """How a new cell's run relates to an old cell's. `free` is as for `differences`."""
    has_epochs = old.value("parallel") in ("islands", "nested")  # which depend on the budget
    if not old.slow or has_epochs or differences(old, new, free):
        return "fresh"
    journal = folder.journal_path(old.id, run)
    rules = (key for key in changed_keys(old, new) if section_of(key) == "stop")
    if journal.exists() and any(_would_have_stopped(rule, old, new, journal) for rule in rules):
        return "beyond"
    return "replay"


def changed_keys(old: Cell, new: Cell) -> list[str]:
    keys = {**old.settings, **new.settings}
    return [key for key in keys if _differs(key, old.settings.get(key), new.settings.get(key))]


def differences(old: Cell, new: Cell, free: Collection[str] = ()) -> list[str]:
    """The changed keys that make it another run: all but the stop rules, and those in `free`."""
    changed = changed_keys(old, new)
    allowed = {"stop", "search.end_with_lshade", *free}  # which follows from the budget
    if _is_open_ended(old) != _is_open_ended(new):
        allowed.add("search.find_scale")  # it always matters to a run without a budget
    if "problem.retries" in changed:
        allowed.add("strategy.detect_noise")  # its default follows from the retries
    return [key for key in changed if allowed.isdisjoint({key, section_of(key)})]


def find_successors(
    folder: CampaignFolder, earlier: Sequence[Cell], added: Collection[Cell]
) -> dict[str, Cell]:
    """By each open cell's id, the added cell in which all of its runs go on.

    It is empty unless the two match one for one.
    """
    successors = {}
    for new, alike in with_alike_cells(added, earlier):
        if len(alike) != 1 or not changed_keys(old := alike[0], new) or old.closed:
            return {}
        if all(continuation(folder, old, new, run) == "replay" for run in range(old.runs)):
            successors[old.id] = new
    count = sum(not cell.closed for cell in earlier)
    return successors if len(successors) == count == len(added) else {}


def share_journals(
    folder: CampaignFolder, earlier: Sequence[Cell], added: Collection[Cell]
) -> Counter[Continuation]:
    """Begin each added run with the longest journal that it can go on from, as far as it may go.

    The counts are of the added runs that have some earlier form.
    """
    counts = Counter[Continuation]()
    for new, alike in with_alike_cells(added, earlier):
        for run in range(new.runs if alike else 0):
            paths = {old.id: folder.journal_path(old.id, run) for old in alike}
            begun = [old for old in alike if old.code == new.code and paths[old.id].exists()]
            begun.sort(key=lambda old: -paths[old.id].stat().st_size)
            donors = (old for old in begun if _can_be_cut(folder, old, new, run))
            if donor := next(donors, None):
                hand_over(folder, donor, new, run)
                if continuation(folder, donor, new, run) == "beyond":
                    _cut_at_stop(folder.journal_path(new.id, run), new)
            if begun:
                counts["replay" if donor else "beyond"] += 1
    return counts


def hand_over(folder: CampaignFolder, old: Cell, new: Cell, run: int) -> None:
    """Give a new cell's run a copy of the old one's journal, and links to its calls' folders."""
    if (journal := folder.journal_path(old.id, run)).exists():
        shutil.copyfile(journal, folder.journal_path(new.id, run))
    for call in list(folder.path.glob(f"calls/{old.id}-{run}-*")):
        with contextlib.suppress(OSError):  # it exists, or the file system has no links
            call.with_name(new.id + call.name.removeprefix(old.id)).symlink_to(call.name)


def _can_be_cut(folder: CampaignFolder, old: Cell, new: Cell, run: int) -> bool:
    """Whether a journal shows where the new stop rules would have ended its run, if they would."""
    shown = {key: old.value(key) for key in _SHOWN_BY_JOURNAL}
    if new.objectives:  # no single result shows a front's target
        del shown["stop.target"]
    others = dataclasses.replace(new, settings=new.settings | shown)
    return continuation(folder, old, others, run, ["search.find_scale"]) == "replay"


def _cut_at_stop(journal: Path, cell: Cell) -> None:
    """End a journal with the result at which a cell's budget, target or time is reached."""
    budget = cell.value("stop.evaluations") or math.inf
    seconds = cell.value("stop.seconds") or math.inf
    is_noisy = shows_noise(entry.observation for entry in read_points(journal))
    target = math.nan if is_noisy else cell.sign * cell.target
    reader = JsonLinesReader(journal)
    paid = 0
    with replacing(journal) as file:
        for text in reader.new_texts():
            file.write(text)
            entry = JournalEntry.from_line(line) if "x" in (line := reader.parse(text)) else None
            if entry and entry.is_result and not entry.late:
                paid += 1
                if paid >= budget or entry.seconds > seconds or entry.evaluation.ends_run(target):
                    break


def evaluations_paid(journal: Path) -> int:
    """The evaluations in a journal that count against the budget."""
    return sum(entry.is_result and not entry.late for entry in read_points(journal))


def _would_have_stopped(rule: str, old: Cell, new: Cell, journal: Path) -> bool:
    """Whether a stop rule's new value would have ended a run before its journal's end."""
    before = old.value(rule)
    now = new.value(rule)
    if now is None or rule == "stop.errors_in_a_row":
        return False
    if rule == "stop.evaluations":
        return bool(evaluations_paid(journal) > now)
    if rule == "stop.seconds":
        is_shorter = now < (before or math.inf)
        return is_shorter and any(entry.seconds > now for entry in read_points(journal))
    if rule == "stop.target":
        is_tighter = before is not None and new.sign * now < new.sign * before
        return not is_tighter and bool(_best_value(new, journal) <= new.sign * now)
    # A journal does not show when the other rules hold.
    if rule in _COUNTS:
        return bool(now < (before or math.inf) and now <= sum(1 for _ in read_points(journal)))
    return before is None or bool(now > before)


def _best_value(cell: Cell, journal: Path) -> float:
    """The minimised value that a journal has reached."""
    named = JournalDecoder(cell.settings).named_outputs
    history = read_history(journal, front := Front())
    return named.indicator(front.values) if named and named.indicator else history.best_f


def with_alike_cells(
    added: Iterable[Cell], earlier: Iterable[Cell]
) -> Iterator[tuple[Cell, list[Cell]]]:
    """Each added cell, with the earlier slow cells from which it has no `differences`."""
    groups = defaultdict(list)  # so that a large sweep is not compared pair by pair
    for cell in earlier:
        if cell.slow:
            groups[identity_without_stop(cell)].append(cell)
    for new in added:
        group = groups.get(identity_without_stop(new), ())
        yield new, [old for old in group if not differences(old, new)]


def _is_open_ended(cell: Cell) -> bool:
    rules = {key: cell.value(f"stop.{key}") for key in StopSettings.keys()}
    return StopSettings.model_construct(**rules).open_ended


def _differs(key: str, old: Any, new: Any) -> bool:
    """A journal knows variables and objectives by their order, and 1, 1.0 and True differ."""
    if key == "problem.variables" and old and old == new:
        return _choices_in_order(old) != _choices_in_order(new)
    if key == "problem.objectives" and old and new:
        return list(old.items()) != list(new.items())
    return bool(old != new)


def _choices_in_order(variables: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        (name, to_json(each.get("choices") if isinstance(each, dict) else each))
        for name, each in variables.items()
    ]
