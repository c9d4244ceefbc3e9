"""Where the box that a variant is shut into, and not its search, may decide a comparison."""

import contextlib

import numpy as np

from mulambda.experiments.config.keys import nest
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.built_in import BuiltInProblem
from mulambda.experiments.problems.registry import PROBLEMS
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.settings import parse_settings
from mulambda.strategies.peers.scipy_methods import IN_A_BOX
from mulambda.strategies.space.variables import Variables

CENTRED = "whose centre is the optimum"
EXCLUDES = "that excludes the optimum"
MAY_EXCLUDE = "round the start, which may exclude the optimum"
_AT_ONCE = 3  # evaluations: DIRECT and a Sobol sequence try the centre within as many


def box_fault(cell: Cell, median_evaluations: float) -> str:
    """What is wrong with the box that a cell's runs search, if they search one."""
    strategy = cell.value("strategy")
    is_global = strategy == "scipy" and cell.value("strategy.method") in IN_A_BOX
    if is_global or strategy in ("optuna", "pymoo"):
        return _fault_of(cell, median_evaluations)
    if strategy == "random" or (strategy == "ga" and cell.value("strategy.encoding") != "real"):
        fault = _fault_of(cell, median_evaluations)
        return "" if fault == CENTRED else fault  # neither favours the centre
    return ""


def _fault_of(cell: Cell, median_evaluations: float) -> str:
    if cell.user_defined:
        return "" if _has_ranges(cell) else MAY_EXCLUDE
    if (problem := _benchmark_of(cell)) is None:
        return CENTRED if median_evaluations <= _AT_ONCE else ""
    space = problem.space(cell.value("bounds"))
    if (optimum := problem.optimum) is None:
        if median_evaluations <= _AT_ONCE:
            return CENTRED
        return "" if space.ranged.all() else MAY_EXCLUDE
    if cell.value("search.fair_peers") and space.bounds == "none":
        return ""
    low, high = space.usual_region(3 * space.sigma0)
    if np.allclose(optimum, low / 2 + high / 2):
        return CENTRED
    is_outside = ((optimum < low) | (optimum > high)).any()
    is_shared = space.bounds != "none" and space.ranged.all()  # it shuts every variant in
    return EXCLUDES if is_outside and not is_shared else ""


def _benchmark_of(cell: Cell) -> BuiltInProblem | None:
    """A cell's problem, if it is a benchmark that is known here. Any box holds every tour."""
    kind = PROBLEMS.get(cell.problem)
    if kind and issubclass(kind, BuiltInProblem) and cell.problem != "tsp":
        with contextlib.suppress(InputError):  # its file may be gone
            problem = parse_settings(kind, nest(cell.settings)["problem"], "problem")
            problem.space("none")
            return problem
    return None


def _has_ranges(cell: Cell) -> bool:
    if variables := cell.value("problem.variables"):
        ends = [variable.range() for variable in Variables.of(variables).by_name.values()]
        return bool(np.isfinite(ends).all())
    bounds = (cell.value(f"problem.{key}") for key in ("lower", "upper"))
    return all(np.isfinite(np.array(bound, float)).all() for bound in bounds)
