"""A cell's validated settings, from which each of its runs is made."""

from dataclasses import dataclass

from mulambda.experiments.config.keys import Flat
from mulambda.experiments.config.schema import prefixed
from mulambda.experiments.problems.problem import Problem
from mulambda.platform.folder.record import as_record
from mulambda.platform.parallel.in_process import run_serially, run_simulated
from mulambda.platform.parallel.settings import ParallelSettings
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.runs.result import RunResult
from mulambda.platform.workers.simulated import SimulateSettings
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.search.constraints import ConstraintSettings
from mulambda.strategies.search.registry import Choice
from mulambda.strategies.search.search import Goal
from mulambda.strategies.space.space import Space


@dataclass(frozen=True, eq=False)
class Setup:
    """It can be pickled, and then needs none of the driver's data files."""

    choice: Choice
    problem: Problem
    space: Space
    stop: StopSettings  # in the user's sign
    constraints: ConstraintSettings | None
    parallel: ParallelSettings
    simulate: SimulateSettings
    seed: int
    runs: int

    def read(self) -> Flat:
        """The resolved settings that have an effect, which identify the cell."""
        return {
            **prefixed("problem", self.problem.read()),
            **prefixed("stop", self.stop.read()),
            "strategy": self.choice.name,
            **prefixed("strategy", self.choice.settings.resolved(self.space.free_dimension).read()),
            "bounds": self.space.bounds,
            **prefixed("constraints", self.constraints.read() if self.constraints else {}),
            **prefixed("parallel", self.parallel.read()),
            **prefixed("simulate", self.simulate.read()),
            "seed": self.seed,
        }

    @property
    def slow(self) -> bool:
        """Whether every evaluation is worth keeping in a journal."""
        return (self.problem.own or self.problem.delay > 0) and self.simulate.name == "none"

    @property
    def self_contained(self) -> bool:
        """Whether a whole run happens on one worker."""
        return self.simulate.name != "none" or (self.parallel.name == "none" and not self.slow)

    def spec(self, run: int) -> RunSpec:
        """A run's streams follow from the seed and its number alone."""
        seed, problem, rules = Seed((self.seed, run)), self.problem, self.stop
        if self.simulate.name != "none":  # the delay passes in virtual time
            problem = problem.model_copy(update={"delay": 0.0})
        space, objective = problem.instance(self.space, run, seed.child(1))
        if problem.maximised and rules.target is not None:
            rules = rules.model_copy(update={"target": -rules.target})
        goal = Goal(space, rules, self.constraints, problem.levels)
        return RunSpec(self.choice, goal, objective, seed.child(0), self.parallel)

    def perform(self, spec: RunSpec) -> RunResult:
        """Do a self-contained run in this process."""
        if self.simulate.name == "none":
            return run_serially(spec)
        return run_simulated(spec, self.simulate, self.problem.delay or 1.0)


def run_record(setups: dict[str, Setup], item: tuple[str, int]) -> RunResult:
    """What a worker does for each self-contained run."""
    cell, run = item
    return as_record(setups[cell].perform(setups[cell].spec(run)), cell, run)
