"""Checking a cell's flat settings, and filling in their defaults."""

import contextlib
import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.experiments.config.keys import Flat, nest
from mulambda.experiments.config.recipe import NO_SAFEGUARDS, ModelRule
from mulambda.experiments.config.schema import CampaignSettings, CellSettings, with_section_prefix
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.cell_spec import CellSpec, gets_fair_box
from mulambda.experiments.problems.design import plan_design
from mulambda.experiments.problems.known import read_known
from mulambda.experiments.problems.problem import Problem
from mulambda.experiments.problems.recoding import TakenOver
from mulambda.experiments.problems.registry import PROBLEMS
from mulambda.platform.folder.lines import to_json
from mulambda.platform.parallel.settings import ParallelSettings, best_model
from mulambda.platform.parallel.spec import island_choice
from mulambda.platform.workers.simulated import SimulateSettings
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.common.settings import match_option, parse_settings
from mulambda.strategies.constraints.settings import ConstraintSettings
from mulambda.strategies.design.strategy import Design
from mulambda.strategies.guided.settings import ModelSettings, is_surveyed
from mulambda.strategies.search.probing import closely_probed
from mulambda.strategies.search.registry import STRATEGIES, StrategyChoice
from mulambda.strategies.search.resolve import GivenSettings, ProblemTraits, SearchSpec, resolve
from mulambda.strategies.search.stages import follows_slopes, lshade_from
from mulambda.strategies.search.task import SearchSettings
from mulambda.strategies.space.space import REAL, Space

SIMULATED_WORKERS = 16


class CellValidator:
    """Turns a cell's flat settings into a `CellSpec`, and reads each problem's files only once."""

    def __init__(self, model_rule: ModelRule = "fastest") -> None:
        self._model_rule = model_rule
        self._problems: dict[str, tuple[Problem, str]] = {}
        self._known: dict[tuple[int, str], TakenOver] = {}
        self._space = functools.cache(self._make_space)

    def validate(self, flat: Flat) -> CellSpec:
        """Validate one cell, passing over other strategies' keys. May raise `Impossible`."""
        given = nest(flat)
        own = parse_settings(
            CellSettings, {k: given[k] for k in CellSettings.keys() if k in given}, ""
        )
        is_design = STRATEGIES.get(str(given.get("strategy", {}).get("name")).lower()) is Design
        if is_design and not any(map(given["problem"].get, ("objectives", "fit", "residuals"))):
            given["problem"]["objective"] = given["problem"].get("objective") or ""  # it needs none
        elif given["problem"].get("objective") == "":
            del given["problem"]["objective"]
        problem, usual_bounds = self._problem(given["problem"])
        safeguards = parse_settings(SearchSettings, given.get("search", {}), "search")
        bounds = usual_bounds if own.bounds == "auto" else own.bounds
        space = self._space(to_json(given["problem"]), bounds, safeguards)
        search, design = plan_design(
            _resolve_search(problem, space, given), problem.named_variables
        )
        simulate = parse_settings(SimulateSettings, given.get("simulate", {}), "simulate")
        usual = "none"
        if problem.user_defined:
            usual = _usual_model(self._model_rule, search.choice, given, simulate)
        parallel = _parse_parallel({"name": usual} | given.get("parallel", {}), simulate)
        _check_populations(search.choice, space, parallel)
        is_serial = parallel.name == simulate.name == "none" and not problem.delay
        if problem.knows_true_values and not is_serial:
            raise Impossible(
                f"runs on {problem.name} count by its values without noise, and so take no "
                "parallel model, simulation or delay"
            )
        safeguards = _safeguards_that_matter(safeguards, search, problem, parallel, simulate)
        runs = own.runs or problem.usual_runs
        search = search.with_task(settings=safeguards)
        spec = CellSpec(search, problem, parallel, simulate, own.seed, runs, design=design)
        if design:
            spec.run_spec(0)  # which refuses a design that cannot be listed
        return self._with_known(spec)

    def validate_saved(self, cell: Cell) -> CellSpec:
        """Validate a campaign's cell. It has only the safeguards that it names."""
        spec = self.validate(NO_SAFEGUARDS | cell.settings)
        return dataclasses.replace(spec, keeps_journals=cell.keeps_journals)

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

    def _with_known(self, spec: CellSpec) -> CellSpec:
        """The cell with the results of its `problem.known`."""
        if (path := getattr(spec.problem, "known", None)) is None:
            return spec
        if spec.simulate.name != "none":
            raise Impossible("a simulation takes no known results")
        if (key := (id(spec.problem), spec.space.bounds)) not in self._known:
            recoder = spec.recoder(spec.run_spec(0))
            self._known[key] = read_known(Path(path), recoder, spec.effective())
        return spec.knowing(self._known[key])

    def _problem(self, given: dict[str, Any]) -> tuple[Problem, str]:
        """A validated problem, and how it enforces its bounds unless told otherwise."""
        if (key := to_json(given)) not in self._problems:
            problem = _parse_problem(given)
            self._problems[key] = problem, problem.default_bounds()
        return self._problems[key]

    def _make_space(self, key: str, bounds: str, search: SearchSettings) -> Space:
        problem = self._problems[key][0]
        space = problem.space(bounds)
        if bounds == "none" and (space.kinds != REAL).any():
            raise Impossible("integers and categories need their bounds enforced")
        if not np.isfinite([space.lower, space.upper]).any():  # nothing to enforce
            space = dataclasses.replace(space, bounds="none")
        if known := problem.warm_points:
            points = known.usable() if search.skip_failed else known.points
            space = space.starting_from(points, narrow=problem.sigma0 is None)
        if problem.user_defined:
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


def _resolve_search(problem: Problem, space: Space, given: dict[str, Any]) -> SearchSpec:
    options = dict(given.get("strategy", {}))
    constraints = given.get("constraints", {})
    if not problem.constrained:  # they have no effect, but a wrong value is still an error
        parse_settings(ConstraintSettings, constraints, "constraints")
        constraints = None
    model = str(given.get("parallel", {}).get("name")).lower()
    traits = ProblemTraits(
        space=space,
        maximize=problem.maximised,
        constrained=problem.constrained,
        expensive=True,
        user_defined=problem.user_defined,
        may_repeat=getattr(problem, "retries", 1) > 0,
        indicator=problem.indicator(0),
        is_fit=bool(problem.named_outputs and problem.named_outputs.fit),
    )
    settings = GivenSettings(
        strategy=options.pop("name", None),
        options=options,
        stop=problem.default_stop() | given.get("stop", {}),
        constraints=constraints,
        is_one_population=model not in ("islands", "nested"),
        is_of_a_sweep=True,
    )
    return resolve(traits, settings)


def _check_populations(choice: StrategyChoice, space: Space, parallel: ParallelSettings) -> None:
    """Raise unless each population's strategy can work in this space and under this model."""
    workers = (parallel.workers or 0) if parallel.name == "async" else 0
    for island in range(max(1, min(len(parallel.islands), parallel.populations))):
        variety = island_choice(choice, parallel, island)
        variety.checked_settings(space.free_dimension, workers, parallel.populations)
    parallel.check(choice)


def _safeguards_that_matter(
    safeguards: SearchSettings,
    search: SearchSpec,
    problem: Problem,
    parallel: ParallelSettings,
    simulate: SimulateSettings,
) -> SearchSettings:
    """Turn off what cannot change this cell's runs, so that equal cells stay equal."""
    chosen = search.choice
    space = search.task.space
    is_modelled = isinstance(chosen.settings, ModelSettings) and not search.task.indicator
    may_gain_workers = parallel.name == "async" and simulate.name == "none"
    may_be_late = parallel.name == "async" or not chosen.settings.can_sync
    matter = {
        "evaluate_start": space.exact_start,
        "limit_steps": space.bounds != "none" and chosen.kind.steps_can_grow,
        "find_scale": problem.user_defined
        and (space.local_steps is not None or search.stop.open_ended),
        "follow_workers": may_gain_workers and chosen.settings.is_sized_by_workers,
        "use_late_results": may_be_late and chosen.settings.can_use_late_results,
        "skip_failed": bool(problem.warm_points and problem.warm_points.failed),
        "fair_peers": chosen.name == "scipy" or gets_fair_box(chosen, problem, space),
        "probe_closely": safeguards.find_scale
        and bool(closely_probed(search.task, chosen.settings)),
        "steep_constraints": is_modelled and search.task.constrained,
        "survey_choices": is_modelled and is_surveyed(space, constrained=search.task.constrained),
        "end_with_lshade": not may_gain_workers and bool(lshade_from(chosen.settings, search.task)),
        "look_elsewhere": is_modelled,
        "update_model": is_modelled and not search.task.constrained,
        "follow_slopes": follows_slopes(chosen.settings, search.task),
    }
    return safeguards.model_copy(update={key: False for key, does in matter.items() if not does})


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
