"""Seeded runs that pass through every part of a search, and the points that they ask for.

`python -m tests.strategies.recorded_runs FILE` saves them in full, with their results, to compare
two versions of the code. With `--sample` it saves what `test_recorded_runs.py` holds them to.
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import mulambda
from mulambda.strategies.search import resolve
from mulambda.strategies.search.task import SearchSettings

LIGHT = ("cluster=inline", "tracking=none", "figures=false")
SAMPLED = 40  # evaluations. Later, a model has magnified another processor's rounding
BOX = [(-2.0, 3.0)] * 3
MIXED = {
    "a": [-2, 3],
    "rate": {"type": "log", "lower": 1e-3, "upper": 10},
    "k": {"type": "integer", "lower": 0, "upper": 9},
    "kind": ["x", "y", "z"],
}
POINTS = []


def bowl(x):
    if isinstance(x, dict):
        x = np.array([x["a"], np.log10(x["rate"]), x["k"] / 4, "xyz".index(x["kind"])])
    POINTS.append(x.tolist())
    return float(np.arange(1, len(x) + 1) @ (x - 0.7) ** 2 + 0.1 * np.sin(3 * x).sum())


def noisy(x):
    return bowl(x) + 0.05 * np.random.default_rng(len(POINTS)).normal()


def holed(x):
    value = bowl(x)
    return np.nan if x[0] > 1.5 else value


def named(x):
    return {"mass": bowl(x), "length": float(x.sum())}


def noisy_named(x):
    return {"mass": noisy(x), "length": float(x.sum())}


def fails_once(x):
    if len(POINTS) == 17:
        POINTS.append([])
        raise RuntimeError("the solver diverged")
    return bowl(x)


def minimized(f=bowl, x0=None, **given):
    def run(budget):
        result = mulambda.minimize(f, x0, **{"bounds": BOX, "seed": 1, "budget": budget} | given)
        return [result[key] for key in ("x", "fun", "standard_error", "outputs", "message", "nfev")]

    return run


def asked(strategy, f=bowl, *, out=3, added=0, **given):
    """Ask and tell with several trials out, which come back in another order."""

    def run(budget):
        settings = {"bounds": BOX, "seed": 1, "budget": budget} | given
        opt, waiting = mulambda.optimizer(strategy, **settings), []
        for x in np.random.default_rng(0).uniform(-1, 2, (added, 3)):
            opt.add(x, f(x))
        while not opt.done:
            waiting += opt.ask(out - len(waiting))
            trial = waiting.pop(len(POINTS) % len(waiting))
            opt.tell(trial, f(trial.x))
        return [opt.best_x, opt.best_f, opt.stop_reason, opt.generations]

    return run


def campaign(name, *words, resumes=False):
    def run(budget):
        problem = (f"problem.function={__spec__.name}:{name}", "problem.lower=[-2,-2,-2]")
        settings = (*problem, "problem.upper=3", f"stop.evaluations={budget}", *words)
        for _ in range(1 + resumes):
            found = mulambda.run([*LIGHT, *settings, "output=out", "resume=true"])
        best = found.best.drop(columns="cell")
        return [best.to_csv(), found.traces.best_f.tolist(), found.runs.stop_reason.tolist()]

    return run


class SecondRelease(SearchSettings):
    probe_closely: bool = False
    steep_constraints: bool = False
    survey_choices: bool = False


def as_in_format_2(run):
    """A run as an earlier campaign makes it, since today's defaults would ask for other points."""
    return mock.patch.object(resolve, "SearchSettings", SecondRelease)(run)


def above_one(x):
    return 3 - x.sum()


def on_a_grid(x):
    return np.round(x, 1)


HAND_OVER = {"guided_evaluations": 15}
STEADY = {"asynchronous": True}
LENGTH = {"objective": "mass", "limits": {"length": {"min": 3}}}
LIMITED = ("problem.objective=mass", "problem.limits.length.min=3")
UNEVEN = ("simulate=uneven", "parallel=async", "parallel.workers=4")
ISLANDS = ("parallel=islands", "parallel.count=3", "parallel.interval=2")
RUNS = {
    "auto": minimized(),
    "auto, start": minimized(x0=[1.0, 1, 1]),
    "auto, no budget": minimized(budget=None, stop={"generations": 30}),
    "hand-over": minimized(options=HAND_OVER),
    "hand-over, mixed": as_in_format_2(minimized(bounds=MIXED, options=HAND_OVER)),
    "mixed": as_in_format_2(minimized(bounds=MIXED)),
    "probe": as_in_format_2(minimized(x0=[1e-9, 1, 1], bounds=None)),
    "probe, cmaes": minimized(x0=[1.0, 1, 1], bounds=[(-1e20, 1e20)] * 3, strategy="cmaes"),
    "noise": minimized(noisy),
    "noise, compiled": minimized(noisy, options={"guided_evaluations": 0}),
    "noise, target": minimized(noisy, target=0.5),
    "noise, limits": minimized(noisy_named, **LENGTH),
    "noise, repair": minimized(noisy, repair=on_a_grid),
    "failures": minimized(holed),
    "repair": minimized(repair=on_a_grid),
    "repair, de": minimized(repair=on_a_grid, strategy="de", options={"mu": 8}),
    "refused": minimized(feasible=lambda x: x[0] < 0.6),
    "refused, es": minimized(feasible=lambda x: x[0] < 0.6, strategy="es"),
    "constraints": minimized(constraints=above_one),
    "constraints, cmaes": minimized(constraints=above_one, strategy="cmaes"),
    "coevolve": minimized(constraints=above_one, strategy="es", penalty={"method": "coevolve"}),
    "limits": minimized(named, **LENGTH),
    "never feasible": as_in_format_2(
        minimized(named, objective="mass", limits={"length": {"min": 99}})
    ),
    "outputs, cmaes": minimized(named, objective="mass", strategy="cmaes"),
    "maximised": minimized(maximize=True, strategy="cmaes"),
    "Nelder-Mead": minimized(x0=[1.0, 1, 1], strategy="scipy"),
    "SLSQP": minimized(constraints=above_one, strategy="scipy", options={"method": "SLSQP"}),
    "pycma": minimized(strategy="pycma"),
    "asynchronous": asked("auto", options=STEADY),
    "asynchronous, hand-over": asked("auto", options=STEADY | HAND_OVER),
    "asynchronous, noise": asked("auto", noisy, options=STEADY),
    "asynchronous cmaes": asked("cmaes", options=STEADY, out=5),
    "median": asked("es", options={"selection": "median"}),
    "added": asked("guided", options=STEADY, added=5),
    "added, cmaes": asked("cmaes", added=5, out=2),
    "simulated": campaign("bowl", *UNEVEN),
    "simulated, limits": campaign("named", *UNEVEN, *LIMITED),
    "islands": campaign("bowl", "strategy=cmaes", *ISLANDS),
    "islands, limits": campaign("named", "strategy=cmaes", "simulate=uneven", *ISLANDS, *LIMITED),
    "nested": campaign("named", "strategy=es", "parallel=nested", "parallel.interval=1", *LIMITED),
    "replay": campaign("fails_once", resumes=True),
    "replay, cmaes": campaign("fails_once", "strategy=cmaes", "parallel=sync", resumes=True),
}


def record(name, budget):
    """A run's points, and its results."""
    POINTS.clear()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        results = RUNS[name](budget)
    return [point for point in POINTS if point], results


def sample(name):
    """Every eighth point of a short run. A change to any point shows in those after it."""
    return record(name, SAMPLED)[0][7:SAMPLED:8]


def main(file, *options):
    if "--sample" in options:
        rounded = {name: [[float(f"{v:.7g}") for v in x] for x in sample(name)] for name in RUNS}
        lines = (f"{json.dumps(name)}: {json.dumps(points)}" for name, points in rounded.items())
        Path(file).write_text("{\n" + ",\n".join(lines) + "\n}\n")
    else:
        with np.printoptions(precision=17):
            lines = (f"{name}: {part!r}\n" for name in RUNS for part in record(name, 400))
            Path(file).write_text("".join(lines))


if __name__ == "__main__":  # the campaigns import this file by its name, and must share its list
    from tests.strategies import recorded_runs

    recorded_runs.main(*sys.argv[1:])
