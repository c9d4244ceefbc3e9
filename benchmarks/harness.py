"""Timing side by side, and tables of the results."""

import contextlib
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from mulambda.experiments.config.compose import compose
from mulambda.experiments.planning.cell_spec import CellSpec
from mulambda.experiments.planning.plan import make_plan

ROUNDS = 15


def microseconds(
    contenders: Mapping[str, Callable[[int], int]], rounds: int = ROUNDS
) -> dict[str, float]:
    """The best time per evaluation of each, given a seed. They take turns, to share any noise."""
    best = dict.fromkeys(contenders, math.inf)
    for seed in range(1, rounds + 2):  # the first round warms up
        for name, contender in contenders.items():
            began = time.perf_counter()
            evaluations = contender(seed)
            if seed > 1:
                best[name] = min(best[name], 1e6 * (time.perf_counter() - began) / evaluations)
    return best


def cell_spec_of(*overrides: str) -> CellSpec:
    """The one cell that these overrides describe."""
    (cell_spec,) = make_plan(compose(overrides)[0]).cell_specs.values()
    return cell_spec


def whole_run(*overrides: str) -> Callable[[int], int]:
    """A campaign's run, with its set-up, stop rules and trace."""
    return run_of(cell_spec_of(*overrides))


def run_of(cell_spec: CellSpec) -> Callable[[int], int]:
    return lambda run: cell_spec.perform(cell_spec.run_spec(run)).evaluations


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def timed(
    arguments: list[str], folder: Path, code: int = 0, **options: object
) -> tuple[float, str]:
    """The seconds that a fresh Python takes with these arguments, and its error output."""
    began = time.perf_counter()
    done = subprocess.run(  # type: ignore[call-overload]
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, **options
    )
    if done.returncode != code:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - began, done.stderr


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
