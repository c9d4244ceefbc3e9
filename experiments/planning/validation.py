"""Checking a cell's flat settings, and filling in their defaults."""

import contextlib
import dataclasses
import functools
from typing import Any

import numpy as np

from mulambda.experiments.config.keys import Flat, nest
from mulambda.experiments.config.recipe import NO_SAFEGUARDS, ModelRule
from mulambda.experiments.config.schema import CampaignSettings, CellSettings, with_section_prefix
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.cell_spec import CellSpec, gets_fair_box
from mulambda.experiments.problems.problem import Problem
from mulambda.experiments.problems.registry import PROBLEMS
from mulambda.platform.folder.lines import to_json
from mulambda.platform.parallel.settings import ParallelSettings, best_model
from mulambda.platform.parallel.spec import island_choice
from mulambda.platform.workers.simulated import SimulateSettings
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.common.settings import match_option, parse_settings
from mulambda.strategies.constraints.settings import ConstraintSettings
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.search.defaults import (
    check_constraint_method,
    choose_constraint_method,
    choose_strategy_for,
    default_strategy,
    fitted_to_problem,
)
from mulambda.strategies.search.registry import (
    STRATEGIES,
    StrategyChoice,
    choose_strategy,
)
from mulambda.strategies.search.settings import SearchSettings
from mulambda.strategies.space.space import REAL, Space

SIMULATED_WORKERS = 16


class CellValidator:
    """Turns a cell's flat settings into a `CellSpec`, and reads each problem's files only once."""

    def __init__(self, model_rule: ModelRule = "fastest") -> None:
        self._model_rule = model_rule
        self._problems: dict[str, tuple[Problem, str]] = {}
        self._space = functools.cache(self._make_space)

    def validate(self, flat: Flat, problem: Problem | None = None) -> CellSpec:
        """Validate one cell, passing over other strategies' keys. May raise `Impossible`."""
        given = nest(flat)
        own = parse_settings(
            CellSettings, {k: given[k] for k in CellSettings.keys() if k in given}, ""
        )
        problem, usual_bounds = self._problem(given["problem"], problem)
        key = to_json(given["problem"])
        search = parse_settings(SearchSettings, given.get("search", {}), "search")
        space = self._space(key, usual_bounds if own.bounds == "auto" else own.bounds, search)
        penalty = given.get("constraints", {}) if problem.constrained else {}
        alone = str(given.get("parallel", {}).get("name")).lower() not in ("islands", "nested")
        automatic = alone and not penalty
        chosen = _parse_strategy(given.get("strategy", {}), problem, space, automatic=automatic)
        rules = parse_settings(StopSettings, problem.default_stop() | given.get("stop", {}), "stop")
        constraints = self._constraints(chosen, problem, given.get("constraints", {}), alone=alone)
        may_repeat = getattr(problem, "retries", 1) > 0
        chosen = fitted_to_problem(
            chosen, space, rules, constraints, dear=True, may_repeat=may_repeat
        )
        simulate = parse_settings(SimulateSettings, given.get("simulate", {}), "simulate")
        usual = _usual_model(self._model_rule, chosen, given, simulate) if problem.own else "none"
        parallel = _parse_parallel({"name": usual} | given.get("parallel", {}), simulate)
        workers = (parallel.workers or 0) if parallel.name == "async" else 0
        for island in range(max(1, min(len(parallel.islands), parallel.populations))):
            variety = island_choice(chosen, parallel, island)
            variety.checked_settings(space.free_dimension, workers, parallel.populations)
        parallel.check(chosen)
        may_grow = parallel.name == "async" and simulate.name == "none"
        return CellSpec(
            chosen,
            problem,
            space,
            rules,
            _safeguards_that_matter(search, chosen, problem, space, rules, may_grow),
            constraints,
            parallel,
            simulate,
            own.seed,
            own.runs or (1 if problem.own else 10),
        )

    def validate_saved(self, cell: Cell) -> CellSpec:
        """Validate a campaign's cell. It has only the safeguards that it names."""
        return self.validate(NO_SAFEGUARDS | cell.settings)

    def defaults(self, flat: Flat) -> Flat:
        """The values that a cell would have with these settings, for ${...} to name."""
        found: Flat = {"seed": 0} | CampaignSettings.of({}).effective()
        with contextlib.suppress(InputError):  # it may lack the very settings that wait for these
            problem, _ = self._problem(nest(flat)["problem"])
            found |= with_section_prefix("problem", problem.effective())
            found |= with_section_prefix("stop", problem.default_stop())
            cell_spec = self.validate(flat)
            found |= cell_spec.effective() | {"runs": cell_spec.runs}
        return found

    def _constraints(
        self, chosen: StrategyChoice, problem: Problem, given: dict[str, Any], *, alone: bool
    ) -> ConstraintSettings | None:
        constraints = choose_constraint_method(chosen, given, "constraints", alone=alone)
        if not problem.constrained:
            return None
        check_constraint_method(chosen, constraints, alone=alone)
        return constraints

    def _problem(
        self, given: dict[str, Any], problem: Problem | None = None
    ) -> tuple[Problem, str]:
        """A validated problem, and how it enforces its bounds unless told otherwise."""
        if (key := to_json(given)) not in self._problems:
            problem = problem or _parse_problem(given)
            self._problems[key] = problem, problem.default_bounds()
        return self._problems[key]

    def _make_space(self, key: str, bounds: str, search: SearchSettings) -> Space:
        problem = self._problems[key][0]
        space = problem.space(bounds)
        if bounds == "none" and (space.kinds != REAL).any():
            raise Impossible("integers and categories need their bounds enforced")
        if not np.isfinite([space.lower, space.upper]).any():  # nothing to enforce
            space = dataclasses.replace(space, bounds="none")
        if known := problem.known:
            points = known.usable() if search.skip_failed else known.points
            space = space.starting_from(points, narrow=problem.sigma0 is None)
        if problem.own:
            return search.prepare(space)
        # A benchmark's scale is known, and its usual start is nothing that a warm one must beat.
        exact = search.evaluate_start and not known
        return search.model_copy(update={"find_scale": False, "evaluate_start": exact}).prepare(
            space
        )


def _parse_problem(given: dict[str, Any]) -> Problem:
    name = match_option(given.get("name"), tuple(PROBLEMS), "problem")
    kind = PROBLEMS[name]
    own = {key: value for key, value in given.items() if key in kind.keys()}
    return parse_settings(kind, own | {"name": name}, "problem").with_data_digest()


def _parse_strategy(
    given: dict[str, Any], problem: Problem, space: Space, *, automatic: bool
) -> StrategyChoice:
    named = given.get("name") and match_option(given["name"], tuple(STRATEGIES), "strategy")
    name = named or (default_strategy(space, given, automatic=automatic) if problem.own else "es")
    known = STRATEGIES[name].Settings.all_keys()
    options = {key: value for key, value in given.items() if key in known}
    if not problem.own:
        return choose_strategy(name, options)
    return choose_strategy_for(space, name, options, named=bool(named))


def _safeguards_that_matter(
    search: SearchSettings,
    chosen: StrategyChoice,
    problem: Problem,
    space: Space,
    stop: StopSettings,
    may_gain_workers: bool,
) -> SearchSettings:
    """Turn off what cannot change this cell's runs, so that equal cells stay equal."""
    matter = {
        "evaluate_start": space.exact_start,
        "limit_steps": space.bounds != "none" and chosen.kind.steps_can_grow,
        "find_scale": problem.own and (space.local_steps is not None or stop.open_ended),
        "follow_workers": may_gain_workers and chosen.settings.is_sized_by_workers,
        "skip_failed": bool(problem.known and problem.known.failed),
        "fair_peers": chosen.name == "scipy" or gets_fair_box(chosen, problem, space),
    }
    return search.model_copy(update={key: False for key, does in matter.items() if not does})


def _usual_model(
    rule: ModelRule, chosen: StrategyChoice, given: dict[str, Any], simulate: SimulateSettings
) -> str:
    """The parallel model for a user's own problem, where none is named."""
    if rule == "none":
        return "none"
    if rule == "fastest" or simulate.name != "none":  # in virtual time, any model repeats
        return best_model(chosen)
    if chosen.settings.can_sync:
        return "sync"
    return "async" if given.get("parallel", {}).get("workers") else "none"


def _parse_parallel(given: dict[str, Any], simulate: SimulateSettings) -> ParallelSettings:
    parallel = parse_settings(ParallelSettings, given, "parallel")
    if simulate.name != "none" and parallel.name in ("sync", "async") and not parallel.workers:
        return parallel.model_copy(update={"workers": SIMULATED_WORKERS})
    return parallel
