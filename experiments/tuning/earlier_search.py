"""The search of a tuning in format 1 or 2: one run, whose variables were the settings."""

from collections import defaultdict
from pathlib import Path
from statistics import fmean

from mulambda.experiments.config.keys import Flat
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.tuning.space import SettingSpace, label_of
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.platform.folder.journal import read_points


def read_earlier_search(path: Path, space: SettingSpace) -> tuple[int, list[Flat]] | None:
    """The number of settings that such a search has tried, and the distinct ones, best first."""
    if not (path / MANIFEST).exists():
        return None
    folder = CampaignFolder(path)
    cell = Manifest.read(folder).cells[0]
    if cell.problem != "tuning" or "problem.runs_each" not in cell.settings:
        return None
    entries = list(read_points(folder.journal_path(cell.id, 0)))
    scores = defaultdict(list)
    settings = {}
    for entry in (entry for entry in entries if entry.evaluation.feasible):
        tried = space.settings_at(space.variables.decode(entry.observation.x))
        settings[label_of(tried)] = tried
        scores[label_of(tried)].append(entry.evaluation.value)
    return len(entries), [settings[name] for name in sorted(scores, key=lambda k: fmean(scores[k]))]
