"""Whether a slow run goes on under new settings, so that only its further evaluations are paid."""

import contextlib
import math
import shutil
from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, Literal

from mulambda.experiments.config.keys import section_of
from mulambda.experiments.planning.cell import Cell
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.journal import read_history, read_points
from mulambda.platform.folder.lines import to_json

# "replay": the run goes on from its journal. "beyond": it is the same run, but the new stop rules
# would have ended it sooner. "fresh": it is another run.
Continuation = Literal["replay", "beyond", "fresh"]

_LARGER_IS_LATER = ("stop.generations", "stop.stagnation")  # the other rules are thresholds


def continuation(
    folder: CampaignFolder, old: Cell, new: Cell, free: Collection[str] = ()
) -> Continuation:
    """How a new cell's runs relate to an old one's. `free` is as for `differences`."""
    has_epochs = old.value("parallel") in ("islands", "nested")  # which depend on the budget
    if not old.slow or has_epochs or differences(old, new, free):
        return "fresh"
    rules = [key for key in changed_keys(old, new) if section_of(key) == "stop"]
    for journal in _journals(folder, old):
        if any(_would_have_stopped(rule, old, new, journal) for rule in rules):
            return "beyond"
    return "replay"


def changed_keys(old: Cell, new: Cell) -> list[str]:
    keys = {**old.settings, **new.settings}
    return [key for key in keys if _differs(key, old.settings.get(key), new.settings.get(key))]


def differences(old: Cell, new: Cell, free: Collection[str] = ()) -> list[str]:
    """The changed keys that make it another run: all but the stop rules, and those in `free`."""
    allowed = {"stop", *free}
    if _has_budget(old) != _has_budget(new):
        allowed.add("search.find_scale")  # it always matters to a run without one
    if 0 in (old.value("problem.retries"), new.value("problem.retries")):
        allowed.add("strategy.detect_noise")  # its default follows from the retries
    return [key for key in changed_keys(old, new) if allowed.isdisjoint({key, section_of(key)})]


def find_predecessors(
    folder: CampaignFolder, earlier: Iterable[Cell], added: Iterable[Cell]
) -> dict[str, Cell]:
    """For each added cell's id, the earlier cell that it goes on from, if there is one."""
    alike = defaultdict(list)  # so that a large sweep is not compared pair by pair
    for cell in earlier:
        if cell.slow:
            alike[_rough_identity(cell)].append(cell)
    found = {}
    for new in added:
        ranked = []
        for old in alike.get(_rough_identity(new), ()):
            if continuation(folder, old, new) == "replay":
                others = sum(section_of(key) != "stop" for key in changed_keys(old, new))
                size = sum(path.stat().st_size for path in _journals(folder, old))
                ranked.append(((others, -size), old))
        if ranked:
            found[new.id] = min(ranked, key=lambda each: each[0])[1]
    return found


def hand_over(folder: CampaignFolder, old: Cell, new: Cell) -> None:
    """Give a new cell copies of an old one's journals, and links to its calls' folders."""
    for run in range(min(old.runs, new.runs)):
        if (journal := folder.journal_path(old.id, run)).exists():
            shutil.copyfile(journal, folder.journal_path(new.id, run))
    for call in list(folder.path.glob(f"calls/{old.id}-*")):
        with contextlib.suppress(OSError):  # it exists, or the file system has no links
            call.with_name(new.id + call.name.removeprefix(old.id)).symlink_to(call.name)


def evaluations_paid(journal: Path) -> int:
    """The evaluations in a journal that count against the budget."""
    entries = (entry for entry in read_points(journal) if entry.trial is not None)
    return sum(not (entry.evaluation.refused or entry.late) for entry in entries)


def _would_have_stopped(rule: str, old: Cell, new: Cell, journal: Path) -> bool:
    """Whether a stop rule's new value would have ended a run before its journal's end."""
    before = old.value(rule)
    now = new.value(rule)
    if now is None:
        return False
    if rule == "stop.evaluations":
        return bool(evaluations_paid(journal) > now)
    if rule == "stop.seconds":
        is_shorter = now < (before or math.inf)
        return is_shorter and any(entry.seconds > now for entry in read_points(journal))
    if rule == "stop.target":
        is_tighter = before is not None and new.sign * now < new.sign * before
        return not is_tighter and bool(read_history(journal).best_f <= new.sign * now)
    # A journal does not show when the other rules hold.
    if before is None:
        return True
    return bool(now < before if rule in _LARGER_IS_LATER else now > before)


def _journals(folder: CampaignFolder, cell: Cell) -> list[Path]:
    paths = (folder.journal_path(cell.id, run) for run in range(cell.runs))
    return [path for path in paths if path.exists()]


def _has_budget(cell: Cell) -> bool:
    return any(cell.value(f"stop.{key}") for key in ("evaluations", "generations", "seconds"))


def _rough_identity(cell: Cell) -> str:
    """A key that is equal for any two cells without `differences`."""
    stop = (key for key in cell.settings if section_of(key) == "stop")
    return cell.identity_without(*stop, "search.find_scale", "strategy.detect_noise")


def _differs(key: str, old: Any, new: Any) -> bool:
    """A journal knows variables by their order, and the choices 1, 1.0 and True are not alike."""
    if key == "problem.variables" and old and old == new:
        return _choices_in_order(old) != _choices_in_order(new)
    return bool(old != new)


def _choices_in_order(variables: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        (name, to_json(each.get("choices") if isinstance(each, dict) else each))
        for name, each in variables.items()
    ]
