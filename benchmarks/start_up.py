"""How long a user waits before anything happens."""

import os
import resource
from pathlib import Path

from benchmarks.harness import scratch, timed
from mulambda.experiments.outputs.tables.markdown import markdown_table

_MINIMIZE = "import mulambda; mulambda.minimize(lambda x: x @ x, [1.0] * 5, budget=500)"
_OVERSIZED = (
    "strategy.mu=range(1,1000000000000)",
    "suite=all strategy.mu=range(1,1000) strategy.lambda=range(1,1000)",
    "strategy.mu=range(1,101) strategy.lambda=range(101,221) runs=1000",
    "problem=b2 strategy.mu=9**9**9",
    "problem=b2 problem.dimension=201 strategy=guided",
    "problem=b2 problem.dimension=1e5 strategy=pycma",
    "problem.command=true problem.dimension=1 problem.start=0 problem.templates=[deck]",
    "problem=b2 problem.dimension=1e5 strategy=cmaes",
    "problem=b2 problem.dimension=500 strategy.adaptation=generating_set",
)


def _cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30, 2 * 2**30))


def _slowest_refusal(folder: Path) -> float:
    commands = (["-m", "mulambda", "run", *words.split()] for words in _OVERSIZED)
    (folder / "deck").write_text("{{x1}}" * 15_000_000)
    return max(timed(words, folder, code=2, preexec_fn=_cap_memory)[0] for words in commands)


def _endless_pattern(folder: Path) -> float:
    words = [f"problem.command=echo {'a' * 60}", "problem.outputs={f: '(?:a+)+=(.+)'}"]
    words += ["problem.dimension=1", "problem.start=0", "cluster=inline", "tracking=none"]
    command = ["-m", "mulambda", "run", *words, "figures=false"]
    return timed(command, folder, code=1, preexec_fn=_cap_memory)[0]


def start_up() -> str:
    sweep = ["problem=f6", "strategy.mu=range(1,26)", "strategy.lambda=range(30,70)", "--dry-run"]
    with scratch() as folder:
        cache = os.environ | {"MULAMBDA_CACHE": str(folder)}
        cold, said = timed(["-c", _MINIMIZE], folder, env=cache)
        if "Compiling" not in said:
            raise RuntimeError("a cold start must say that it is compiling")
        commands = {
            "`mulambda --help`": ["-m", "mulambda", "--help"],
            "`--dry-run` of 1,000 cells": ["-m", "mulambda", "run", *sweep],
            "a small `minimize`, compiled before": ["-c", _MINIMIZE],
            "for scale: `import scipy.optimize` alone": ["-c", "import scipy.optimize"],
        }
        rows = [
            [name, f"{min(timed(words, folder, env=cache)[0] for _ in range(5)):.2f}"]
            for name, words in commands.items()
        ]
        rows.insert(2, ["refusing oversized input, in 2 GB", f"{_slowest_refusal(folder):.2f}"])
        rows.insert(3, ["ending a pattern that never would", f"{_endless_pattern(folder):.2f}"])
    rows.insert(5, ["a small `minimize`, the first time", f"{cold:.1f}"])
    return markdown_table(["in a fresh Python", "seconds"], rows, "lr")
