"""The best points of unfinished runs, read from their journals."""

from mulambda.experiments.problems.warm_start import journalled_points
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.runs.result import RunResult


def best_so_far(folder: CampaignFolder, results: CampaignResults) -> dict[str, RunResult]:
    """On each of the user's own problems, the best point of the runs that have no record yet."""
    best: dict[str, RunResult] = {}
    for cell in (cell for cell in results.cells if cell.own):
        problem = results.labels.problem[cell.id]
        for run in (run for run in range(cell.runs) if results.record(cell.id, run) is None):
            for x, f in journalled_points(folder.journal_path(cell.id, run), cell.settings):
                if problem not in best or cell.sign * f < cell.sign * best[problem].best_f:
                    best[problem] = RunResult(cell.id, run, best_f=f, best_x=x)
    return best
