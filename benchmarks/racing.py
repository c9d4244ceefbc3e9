"""What a race saves, how often it drops the winner, and how busy it keeps a cluster."""

import contextlib
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mulambda
from benchmarks.harness import scratch
from mulambda.experiments.campaign.lifecycle import begin_campaign
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.experiments.config.compose import compose
from mulambda.experiments.outputs.tables.markdown import markdown_table
from mulambda.experiments.planning.plan import make_plan
from mulambda.platform.cluster.pools import Cluster
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.lines import from_json
from mulambda.platform.workers.base import Task, Workers
from mulambda.platform.workers.simulated import SimulatedWorkers, SimulateSettings
from mulambda.strategies.common.seed import Seed

_LIGHT = "cluster=inline tracking=none figures=false csv.best=false csv.traces=false"
_SEEDS = 40
_SWEEPS = {
    "`cmaes`, 8 μ × 6 λ, on `b7`": (
        "problem=b7 problem.dimension=6 strategy=cmaes stop.evaluations=8000 "
        "strategy.mu=range(1,9) strategy.lambda=10,14,20,30,45,70"
    ),
    "`es`, 3 schemes × 4 μ × 4 λ, on 4 problems": (
        "problem=b2,b4,b8,f9 problem.dimension=3 strategy=es stop.evaluations=2000 "
        "strategy.adaptation=cma,global,none strategy.mu=1,2,3,5 strategy.lambda=8,12,20,40"
    ),
    "`de`, 5 F × 3 CR × 3 μ, on 3 problems": (
        "problem=b6,f2,rastrigin problem.dimension=2 strategy=de stop.evaluations=2000 "
        "strategy.f=0.3,0.45,0.6,0.75,0.9 strategy.cr=0.1,0.5,0.9 strategy.mu=10,20,40"
    ),
    "`de`, 5 mutations × 3 F × 3 CR, on `b4`": (
        "problem=b4 problem.dimension=3 strategy=de stop.evaluations=3000 "
        "strategy.mutation=glob(*) strategy.f=0.4,0.6,0.8 strategy.cr=0.3,0.7,1"
    ),
    "40 equal variants, on 2 problems": (
        "problem=b2,b4 problem.dimension=3 strategy=cmaes seed=range({first},{last})"
    ),
}


class _RunWorkers(SimulatedWorkers):
    """Simulated workers for whole runs, each of which takes as long as its evaluations."""

    busy = 0.0  # virtual seconds, over all workers

    def submit(self, task: Task) -> None:
        task.count_calls = lambda lines: sum(from_json(each.text)["evaluations"] for each in lines)
        super().submit(task)
        self.busy += task.seconds


class SimulatedCluster(Cluster):
    """A cluster in virtual time, on which a whole campaign can run."""

    def __init__(self, count: int, speeds: tuple[float, ...], seed: int = 0) -> None:
        super().__init__(ClusterSettings(name="inline"))
        settings = SimulateSettings(name="uneven", speeds=speeds, spread=0.5)
        self.pool = _RunWorkers(settings, count, 1.0, Seed((seed,)))

    @contextlib.contextmanager
    def workers(self, *_: Any, **__: Any) -> Iterator[Workers]:
        yield self.pool

    def run(self, words: list[str]) -> float:
        """Run a campaign, and return the share of its time for which the workers were busy."""
        with begin_campaign(make_plan(compose(words)[0]), "") as campaign:
            campaign.run(ProgressListener(), cluster=self)
        return self.pool.busy / (self.pool.size * self.pool.clock())


def _words(sweep: str, seed: int, folder: Path) -> list[str]:
    first = 40 * seed
    own = sweep.format(first=first, last=first + 40)
    return [*f"seed={seed} runs=25 race=true {_LIGHT} {own}".split(), f"output={folder}"]


def _evaluations_in(folder: Path) -> int:
    """Those of all records, also of the runs that went ahead of a decision."""
    records = CampaignFolder(folder).records()
    return sum(record.evaluations for cell in list(records.cells) for record in records.of(cell))


def race_savings() -> str:
    rows = []
    for name, sweep in _SWEEPS.items():
        shares = []
        dropped = []
        lost = 0
        for seed in range(_SEEDS):
            with scratch() as folder:
                words = _words(sweep, seed, folder / "race")
                raced = mulambda.run(words).ranking
                spent = _evaluations_in(folder / "race")
                whole = mulambda.run([*words, "resume=true", "race=false"]).ranking
                shares.append(spent / _evaluations_in(folder / "race"))
            losers = set(raced.variant[raced.dropped_after.notna()])
            dropped.append(len(losers) / len(raced))
            lost += whole.variant[0] in losers
        means = (statistics.fmean(shares), max(shares), statistics.fmean(dropped))
        rows.append([name, *(f"{share:.1%}" for share in means), str(lost)])
    header = ["sweep", "evaluations spent", "at most", "variants dropped", "winner dropped"]
    return markdown_table(header, rows, "lrrrr")


def race_utilisation() -> str:
    rows = []
    for name, sweep in list(_SWEEPS.items())[:-1]:
        row = [name]
        for speeds in ((1.0,), (1.0, 1.0, 0.5, 0.25)):
            with scratch() as folder:
                race = SimulatedCluster(64, speeds)
                grid = SimulatedCluster(64, speeds)
                busy = race.run(_words(sweep, 0, folder / "race"))
                grid_busy = grid.run([*_words(sweep, 0, folder / "grid"), "race=false"])
                share = _evaluations_in(folder / "race") / _evaluations_in(folder / "grid")
            sooner = grid.pool.clock() / race.pool.clock()
            row += [f"{busy:.0%} ({grid_busy:.0%})", f"{share:.0%}", f"{sooner:.1f}"]
        rows.append(row)
    columns = ["busy", "evaluations", "times sooner"]
    header = ["sweep", f"equal: {columns[0]}", *columns[1:], f"uneven: {columns[0]}", *columns[1:]]
    return markdown_table(header, rows, "lrrrrrr")
