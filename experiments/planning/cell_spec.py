"""A cell's validated settings, from which each of its runs is made."""

import dataclasses
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mulambda.experiments.config.keys import Flat
from mulambda.experiments.config.schema import with_section_prefix
from mulambda.experiments.problems.design import DesignPlan
from mulambda.experiments.problems.problem import Problem
from mulambda.experiments.problems.recoding import Recoder, TakenOver
from mulambda.platform.folder.record import RecordLine, as_record, failed_record
from mulambda.platform.parallel.in_process import run_serially, run_simulated
from mulambda.platform.parallel.settings import ParallelSettings
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.parallel.true_values import run_by_true_values
from mulambda.platform.runs.result import RunResult
from mulambda.platform.workers.simulated import SimulateSettings
from mulambda.strategies.common.objective_errors import describe_error
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.common.settings import nan_if_none
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.search.levels import abridge_hits, levels_above
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.resolve import SearchSpec
from mulambda.strategies.space.fair_box import fair_box
from mulambda.strategies.space.space import Space

RunKey: TypeAlias = tuple[str, int]  # a cell's id, and a run's number
DESIGNS_OF_A_BENCHMARK = 200  # that a record keeps of its front


@dataclass(frozen=True, eq=False)
class CellSpec:
    """A cell's validated settings and data, from which each of its runs is made.

    It can be pickled, and then needs none of the driver's data files.
    """

    search: SearchSpec
    problem: Problem
    parallel: ParallelSettings
    simulate: SimulateSettings
    seed: int
    runs: int
    traces_generations: bool = False
    keeps_journals: bool = True  # if its objective is slow
    design: DesignPlan | None = None
    passed_over: Counter[str] = dataclasses.field(default_factory=Counter)  # see `TakenOver`

    @property
    def choice(self) -> StrategyChoice:
        return self.search.choice

    @property
    def space(self) -> Space:
        return self.search.task.space

    @property
    def stop(self) -> StopSettings:
        """The stop rules in the user's sign."""
        return self.search.stop

    def effective(self) -> Flat:
        """The resolved settings that have an effect, which identify the cell."""
        task = self.search.task
        strategy = self.choice.settings.resolved(self.space.free_dimension)
        constraints = task.constraints.effective() if task.constraints and task.constrained else {}
        return {
            **with_section_prefix("problem", self.problem.effective()),
            **with_section_prefix("stop", self.stop.effective()),
            "strategy": self.choice.name,
            **with_section_prefix("strategy", strategy.effective()),
            "bounds": self.space.bounds,
            **{f"search.{key}": True for key, on in task.settings if on},
            **with_section_prefix("constraints", constraints),
            **with_section_prefix("parallel", self.parallel.effective()),
            **with_section_prefix("simulate", self.simulate.effective()),
            "seed": self.seed,
        }

    @property
    def slow(self) -> bool:
        """Whether every evaluation is worth keeping in a journal."""
        is_slow = self.problem.user_defined or self.problem.delay > 0
        return is_slow and self.keeps_journals and self.simulate.name == "none"

    @property
    def self_contained(self) -> bool:
        """Whether a whole run happens on one worker."""
        return self.simulate.name != "none" or (self.parallel.name == "none" and not self.slow)

    @property
    def levels(self) -> Vector:
        """The values whose first hits its traces hold. A user's own problem has none."""
        if self.problem.user_defined:
            return np.zeros(0)
        optimum = self.problem.optimal_value
        target = self.search.task.stop.target
        levels = levels_above(optimum and self.search.sign * optimum, target)
        if self.search.task.indicator is None:
            return levels
        further = np.append(self.problem.further_levels, [] if target is None else target)
        return np.union1d(levels, further)[::-1]

    def knowing(self, taken: TakenOver) -> "CellSpec":
        """The cell whose runs all begin with these results."""
        search = self.search.with_task(known=tuple(taken.observations))
        return dataclasses.replace(self, search=search, passed_over=taken.passed_over)

    def recoder(self, spec: RunSpec) -> Recoder:
        recoder = Recoder.of(self.effective(), spec.objective.refuses)
        return dataclasses.replace(recoder, named=self.problem.named_outputs)  # with a fit's data

    def run_spec(self, run: int, cell: str = "cell", folder: str | None = None) -> RunSpec:
        """The specification of one run, whose randomness follows from the seed and its number."""
        seed = Seed((self.seed, run))
        problem = self.problem
        if self.simulate.name != "none":  # the delay passes in virtual time
            problem = problem.model_copy(update={"delay": 0.0})
        space, objective = problem.instance(self.space, run, seed.child(1))
        if self.search.task.settings.fair_peers and gets_fair_box(self.choice, problem, space):
            assert problem.optimum is not None
            region = fair_box(space, problem.optimum, seed.child(1, 3).generator())
            space = dataclasses.replace(space, region=region)
        objective.place_calls(f"{cell}-{run}", folder)
        task = dataclasses.replace(
            self.search.task,
            space=space,
            traced_targets=self.levels,
            traces_generations=self.traces_generations,
            indicator=problem.indicator(run),
        )
        if self.design:
            task = self.design.in_task(task, seed.child(0))
            objective.may_be_infeasible = True
        return RunSpec(self.choice, task, objective, seed.child(0), self.parallel)

    def perform(self, spec: RunSpec, on_step: Callable[[], None] | None = None) -> RunResult:
        """Do a self-contained run in this process."""
        if self.problem.knows_true_values:
            return run_by_true_values(spec, on_step)
        if self.simulate.name == "none":
            return run_serially(spec, on_step)
        return run_simulated(spec, self.simulate, self.problem.delay or 1.0)

    def record(self, result: RunResult, cell: str, run: int) -> RecordLine:
        """A run's result as its line of the campaign's records."""
        if indicator := self.problem.indicator(run):
            result.measure_front(indicator, self.search.sign, self.levels)
            if not self.problem.user_defined and (front := result.front):
                result.end_at_hit(nan_if_none(self.stop.target))
                result.front = front.abridged(DESIGNS_OF_A_BENCHMARK)
        optimum = self.problem.optimal_value
        if optimum is not None and not self.problem.logs_every_digit:
            abridge_hits(result.trace, optimum)
        return RecordLine.of(as_record(result, cell, run))


def gets_fair_box(choice: StrategyChoice, problem: Problem, space: Space) -> bool:
    """Whether a strategy needs a box, and one can be placed round the problem's optimum."""
    is_free = space.bounds == "none" and space.known is None
    return choice.settings.may_search_a_box and is_free and problem.optimum is not None


def run_record(
    cell_specs: dict[str, CellSpec],
    item: RunKey,
    on_step: Callable[[], None] | None = None,
) -> RecordLine:
    """Do one self-contained run, and return its record."""
    cell, run = item
    try:
        spec = cell_specs[cell].run_spec(run, cell)
        result = cell_specs[cell].perform(spec, on_step)
    except Exception as error:  # a plugin's, while the run was set up
        return RecordLine.of(failed_record(cell, run, describe_error(error)))
    return cell_specs[cell].record(result, cell, run)
