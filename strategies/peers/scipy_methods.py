"""SciPy's local and global methods."""

import contextlib
import functools
import math
import warnings
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mulambda.strategies.common.settings import Count
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.python.optimizer import OptimizerSettings, PythonOptimizer
from mulambda.strategies.python.own_loop import OwnLoop
from mulambda.strategies.python.proposer import Proposer
from mulambda.strategies.python.task import OptimizerTask

_MANY = 10**9  # some methods hold it in 32 bits
_TINY = 1e-300
# Under a budget, these keep a method going until it can get no further.
_NO_EARLY_END: dict[str, dict[str, Any]] = {
    "Nelder-Mead": {"xatol": 0, "fatol": 0, "maxiter": _MANY, "maxfev": _MANY},
    "Powell": {"xtol": 1e-10, "ftol": 0, "maxiter": _MANY, "maxfev": _MANY},
    "CG": {"gtol": 0, "maxiter": _MANY},
    "BFGS": {"gtol": 0, "maxiter": _MANY},
    "L-BFGS-B": {"ftol": 0, "gtol": 0, "maxiter": _MANY, "maxfun": _MANY},
    "TNC": {"ftol": 0, "xtol": 0, "gtol": 0, "maxfun": _MANY},
    "COBYLA": {"tol": 1e-14, "maxiter": 10**7},
    "COBYQA": {"final_tr_radius": 1e-14, "maxiter": _MANY, "maxfev": _MANY},
    "SLSQP": {"ftol": _TINY, "maxiter": 10**5},
    "trust-constr": {"gtol": _TINY, "xtol": 1e-14, "maxiter": _MANY},
    "differential_evolution": {"tol": 0, "maxiter": _MANY},
    "dual_annealing": {"maxiter": _MANY, "maxfun": _MANY},
    "basinhopping": {"niter": _MANY},
    "direct": {"vol_tol": 0, "len_tol": 0, "maxiter": 10**5},
    "shgo": {},
}
IN_A_BOX = ("differential_evolution", "dual_annealing", "direct", "shgo")
_WITHOUT_BOUNDS = ("CG", "BFGS")
_WITH_CONSTRAINTS = ("COBYLA", "COBYQA", "SLSQP", "trust-constr")
_REMEMBERED = 4096
_MOST_REFINED = 5  # variables, for which shgo can refine its whole complex in each iteration


class ScipySettings(OptimizerSettings):
    packages = ("scipy",)

    method: Literal[
        "Nelder-Mead",
        "Powell",
        "CG",
        "BFGS",
        "L-BFGS-B",
        "TNC",
        "COBYLA",
        "COBYQA",
        "SLSQP",
        "trust-constr",
        "differential_evolution",
        "dual_annealing",
        "basinhopping",
        "direct",
        "shgo",
    ] = Field(default="Nelder-Mead", description="the last five are global")
    starts: Count = Field(default=1, description="how often it begins, later at a random point")
    options: dict[str, Any] = Field(
        default={}, description="a local method's `options`, or a global one's keyword arguments"
    )

    @property
    def may_search_a_box(self) -> bool:
        return self.method in IN_A_BOX


class ScipyMethods(PythonOptimizer):
    Settings = ScipySettings
    about = About(
        "A method of `scipy.optimize`; gradients come from differences, and count.",
        "that of its method",
        "SciPy",
    )

    @classmethod
    def make(cls, settings: ScipySettings, task: OptimizerTask, start: Start) -> Proposer:
        minimize = functools.partial(_minimize, settings=settings, is_fair=start.fair_peers)
        return OwnLoop(minimize, task)


def _minimize(f: Any, task: OptimizerTask, settings: ScipySettings, *, is_fair: bool) -> bool:
    method = settings.method
    has_converged = False
    limits = _NO_EARLY_END[method] if task.budget else {}
    solve = _solve_globally if method in (*IN_A_BOX, "basinhopping") else _solve_locally
    if solve is _solve_locally:
        _check_options(method, settings.options)
    generator = np.random.default_rng(task.seed)
    for start in range(settings.starts):
        x0 = task.rng.uniform(*task.region) if start else task.x0
        options = limits | (_fair_options(method, task, x0) if is_fair else {}) | settings.options
        has_converged |= bool(solve(f, task, method, x0, generator, options).success)
    return has_converged


def _fair_options(method: str, task: OptimizerTask, x0: Vector) -> dict[str, Any]:
    """The first step that every other variant takes too, and for shgo the whole budget."""
    if method == "Nelder-Mead":
        points_out = task.bounded & (task.upper - x0 < np.minimum(task.steps, x0 - task.lower))
        steps = np.where(points_out, -task.steps, task.steps)
        return {"initial_simplex": np.vstack([x0, x0 + np.diag(steps)])}
    if method == "Powell":
        return {"direc": np.diag(task.steps)}
    if method == "COBYLA":
        return {"rhobeg": task.sigma0} | _last_radius("tol", 1e-4, task)
    if method == "COBYQA":
        return {"initial_tr_radius": task.sigma0} | _last_radius("final_tr_radius", 1e-6, task)
    if method == "trust-constr":
        return {"initial_tr_radius": task.sigma0}
    if method == "shgo" and task.budget:  # a few points at a time take it ever longer
        return {"iters": _MANY} | ({"n": None} if task.n <= _MOST_REFINED else {})
    return {}


def _last_radius(key: str, usual: float, task: OptimizerTask) -> dict[str, float]:
    """A trust region's last radius, which must lie below a first one of any size."""
    return {key: (1e-14 if task.budget else usual) * min(1.0, task.sigma0)}


def _solve_locally(
    f: Any, task: OptimizerTask, method: str, x0: Vector, _: Any, options: dict[str, Any]
) -> Any:
    from scipy import optimize

    given: dict[str, Any] = {"method": method, "options": options}
    if task.bounded and method not in _WITHOUT_BOUNDS:
        given["bounds"] = optimize.Bounds(task.lower, task.upper)
    if task.constrained and method in _WITH_CONSTRAINTS:
        f, constraints = _separate(f)
        given["constraints"] = optimize.NonlinearConstraint(constraints, -np.inf, 0)
    return optimize.minimize(f, x0, **given)


def _solve_globally(
    f: Any, task: OptimizerTask, method: str, x0: Vector, generator: Any, options: dict[str, Any]
) -> Any:
    from scipy import optimize

    solver = getattr(optimize, method)
    region = list(zip(*task.region, strict=True))
    if method == "basinhopping":
        local = {"bounds": optimize.Bounds(task.lower, task.upper)} if task.bounded else {}
        usual = {"stepsize": task.sigma0, "minimizer_kwargs": local, "rng": generator}
        return solver(f, x0, **usual | options)
    given: dict[str, Any] = {}
    if method == "direct" and task.budget:
        given = {"maxfun": min(task.budget, 10**7)}  # it allocates for as many
    elif method == "dual_annealing":
        given = {"x0": x0, "rng": generator}
    elif method == "differential_evolution":
        low, high = task.region  # it scales the start, and refuses one that rounds beyond them
        inside = np.clip(x0, low + 1e-9 * (high - low), high - 1e-9 * (high - low))
        given = {"x0": inside, "rng": generator}
        given |= {"integrality": whole} if (whole := task.integers | task.categories).any() else {}
        if task.constrained:
            f, constraints = _separate(f)
            given["constraints"] = optimize.NonlinearConstraint(constraints, -np.inf, 0)
    return solver(f, region, **given | options)


def _separate(f: Any) -> tuple[Any, Any]:
    """The objective and its constraints as two functions, which share each evaluation."""
    both = functools.lru_cache(_REMEMBERED)(lambda x: f.with_constraints(np.frombuffer(x)))

    def constraints(x: Vector) -> Vector:
        found: Vector = both(np.asarray(x, float).tobytes())[1]
        return np.where(np.isnan(found), math.inf, found)

    return lambda x: both(np.asarray(x, float).tobytes())[0], constraints


def _check_options(method: str, options: dict[str, Any]) -> None:
    """SciPy only warns of an option that it does not know, and a worker's warning goes unseen."""
    from scipy import optimize

    def interrupt(x: Vector) -> float:
        raise InterruptedError

    if options.keys() - _NO_EARLY_END[method].keys():
        with warnings.catch_warnings(), contextlib.suppress(InterruptedError):
            warnings.filterwarnings("error", "Unknown solver options")
            optimize.minimize(interrupt, [0.0], method=method, options=options)  # type: ignore[call-overload]
