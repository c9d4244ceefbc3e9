"""`python -m benchmarks.fits` measures the search and the errors of fits, for docs/fits.md."""

import contextlib
import math
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

import mulambda
from benchmarks.harness import cell_spec_of, rounded, scratch, timed
from benchmarks.pages import write_part
from mulambda.experiments.outputs.tables.markdown import markdown_table
from mulambda.strategies.compiled import Vector

_ROOT = Path(__file__).parents[1]
_TRUTH = np.array([2, 0.3, 1.5, 0.1])
_START = [1.5, 0.5, 1.3, 0.3]
_BUDGET = 300
Residuals = Callable[[Vector], Vector]


def _ringing(t: Vector, *p: float) -> Vector:
    curve: Vector = p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t) + p[3]
    return curve


def _measured(count: int, seed: int) -> tuple[Vector, Vector]:
    t = np.linspace(0, 10, count)
    return t, _ringing(t, *_TRUTH) + np.random.default_rng(seed).normal(0, 0.05, count)


def fit_evaluations() -> str:
    spec = cell_spec_of(f"experiment={_ROOT}/examples/doubler/doubler.yaml").run_spec(0)
    space = spec.task.space
    bounds = optimize.Bounds(space.lower, space.upper)

    def simulate(x: Vector) -> Vector:
        found = spec.objective.evaluate_point(x, 0).residuals
        return np.full(200, math.nan) if found is None else found

    # Our own search gets the variables' scales, as a campaign would give them.
    given: dict[str, Any] = {"bounds": bounds, "budget": _BUDGET, "sigma0": space.sigma0}
    methods: dict[str, Callable[[Residuals, Vector, int], Any]] = {
        "mulambda": lambda f, x, seed: mulambda.minimize(f, x, residuals=True, seed=seed, **given),
        "mulambda, seeing only the sum": lambda f, x, seed: mulambda.minimize(
            lambda p: np.square(f(p)).sum(), x, seed=seed, **given
        ),
        "`least_squares`": lambda f, x, _: optimize.least_squares(
            f, x, bounds=bounds, diff_step=np.full(len(x), 1e-3)
        ),
    }
    goal = mulambda.minimize(simulate, residuals=True, seed=0, **given).fun + 1
    starts = np.random.default_rng(0).uniform(space.lower, space.upper, (16, space.dimension))
    rows = []
    for name, method in methods.items():
        counts = [_calls_to(goal, simulate, method, x, seed) for seed, x in enumerate(starts)]
        hits = sum(count < math.inf for count in counts)
        rows.append([name, f"{np.median(counts):g}", f"{min(counts):g}", f"{hits} of 16"])
    header = ["simulations to within 1 of the best χ²", "median", "least", f"within {_BUDGET}"]
    return markdown_table(header, rows, "lrrr")


class _Ended(Exception):
    """A run has reached its goal or its budget."""


def _calls_to(goal: float, simulate: Residuals, method: Any, start: Vector, seed: int) -> float:
    values = []

    def counted(x: Vector) -> Vector:
        residuals = simulate(x)
        values.append(residuals @ residuals)
        if values[-1] <= goal or len(values) == _BUDGET:
            raise _Ended
        return residuals

    with contextlib.suppress(_Ended, ValueError):  # SciPy refuses a point that fails
        method(counted, start, seed)
    return len(values) if values[-1] <= goal else math.inf


def fit_errors() -> str:
    rows = []
    for strategy, budget in (("auto", 60), ("cmaes", 3000)):
        deviations = []
        covered = []
        for seed in range(200):
            t, y = _measured(80, seed)
            given: dict[str, Any] = {"strategy": strategy, "budget": budget, "seed": seed}
            result = mulambda.minimize(_misfit, _START, args=(t, y), residuals=True, **given)
            theirs = np.sqrt(optimize.curve_fit(_ringing, t, y, _START)[1].diagonal())
            deviations.append(np.abs(result.parameter_errors / theirs - 1).max())
            covered.append(np.abs(result.x - _TRUTH) < 1.96 * result.parameter_errors)
        figures = [f"{np.isfinite(deviations).sum()}", f"{np.nanmax(deviations):.1%}"]
        rows.append([f"`{strategy}`", f"{budget:,}", *figures, f"{np.mean(covered):.1%}"])
    header = ["strategy", "budget", "sets with errors", "largest difference from `curve_fit`'s"]
    return markdown_table([*header, "95% intervals that hold the truth"], rows, "lrrrr")


def _misfit(p: Vector, t: Vector, y: Vector) -> Vector:
    return _ringing(t, *p) - y


def fit_growth() -> str:
    rows = []
    for count in (1000, 10_000, 100_000, 1_000_000):
        with scratch() as folder:
            code = f"import sys; sys.path.append({str(_ROOT)!r}); from benchmarks import fits; "
            printed = timed(["-c", f"{code}fits.one_tracked_fit({count})"], folder)[1]
            files = (next(folder.glob("out/journals/*")), folder / "out/evaluations.csv")
            journal, table = (path.stat().st_size for path in files)
        figures = [*map(float, printed.split()[-2:]), journal / 1e6, table / 1e3]
        rows.append([f"{count:,}", *map(rounded, figures)])
    header = ["residuals", "seconds", "peak MB", "journal, MB", "`evaluations.csv`, kB"]
    return markdown_table(header, rows, "rrrrr")


def one_tracked_fit(count: int) -> None:
    given: dict[str, Any] = {"output": "out", "campaign": {"tracking": "none"}, "progress": False}
    began = time.perf_counter()
    data = _measured(count, 0)
    mulambda.minimize(_misfit, _START, args=data, residuals=True, budget=60, seed=0, **given)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(time.perf_counter() - began, peak, file=sys.stderr)


if __name__ == "__main__":
    for measure in (fit_evaluations, fit_errors, fit_growth):
        if measure.__name__ in (sys.argv[1:] or [measure.__name__]):
            write_part("docs/fits.md", measure.__name__, measure())
