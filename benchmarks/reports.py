"""How large a large report is, and how soon a browser answers in it."""

import importlib
import time
from pathlib import Path
from typing import Any

import mulambda
from benchmarks.harness import scratch
from mulambda.experiments.outputs.tables.markdown import markdown_table

_LIGHT = ("cluster=inline", "tracking=none", "runs=1")
_SWEEP: tuple[str, ...] = (
    "problem=b1,b2,b3,b4,b6,f2",
    "problem.dimension=2,3,4,5,6",
    "stop.evaluations=2000",
)
_SWEEP += ("strategy.mu=range(1,21)", "strategy.lambda=range(25,50)")
_MODEL = """
def f(p):
    x = list(p.values())
    if abs(x[0] - x[1]) < 0.01:
        raise ValueError(f"no mesh at {x[0]}")
    return {"cost": sum(v * v for v in x), **{f"g{k}": x[k] * x[k + 1] for k in range(4)}}
"""
_STUDY: tuple[str, ...] = (
    "problem.variables={a: [0, 1], b: [0, 1], c: [0, 1], d: [0, 1], e: [0, 1], f: [0, 1]}",
)
_STUDY += ("problem.objective=cost", "problem.limits.g0.min=0.2", "problem.on_error=worst")
_STUDY += ("strategy=random", "stop.evaluations=50000")
_PAINTED = "new Promise(done => requestAnimationFrame(() => setTimeout(done)))"


def _seconds_after_click(page: Any, selector: str, text: str) -> float:
    """From the click until the next frame."""
    middle = page.hover(selector, text)
    page.mouse("Pressed", *middle, 1)
    began = time.perf_counter()
    page.mouse("Released", *middle, 1)
    page.value(_PAINTED)
    return time.perf_counter() - began


def measured(report: Path, figure: str, clicks: list[tuple[str, str]]) -> list[str]:
    with importlib.import_module("tests.browser").offline_browser() as page:
        began = time.perf_counter()
        page.open(report.as_uri(), 1280)
        page.value(_PAINTED)
        opened = time.perf_counter() - began
        page.drawn(figure)
        drawn = time.perf_counter() - began - opened
        slowest = max(_seconds_after_click(page, *click) for click in clicks)
        page.check(1280)
    return [f"{report.stat().st_size / 1e6:.1f}", *(f"{s:.2f}" for s in (opened, drawn, slowest))]


SWEEP_CLICKS = [("#convergence button", "log y"), ("#choose-variants summary", "")]
SWEEP_CLICKS += [("#choose-variants label", "mu=3 "), ("#choose-variants summary", "")]
SWEEP_CLICKS += [(".dense button", "b2")]
STUDY_CLICKS = [("#evaluations button", "log y"), (".evaluations thead button", "cost")]
STUDY_CLICKS += [(".evaluations tbody td", "")]


def large_reports() -> str:
    with scratch() as folder:
        (model := folder / "model.py").write_text(_MODEL)
        sweep = mulambda.run([*_LIGHT, *_SWEEP, f"output={folder / 'sweep'}"]).path
        own = (f"problem.function={model}:f", f"output={folder / 'study'}")
        study = mulambda.run([*_LIGHT, *_STUDY, *own]).path
        rows = [
            [
                "500 variants on 30 problems",
                *measured(sweep / "report.html", "convergence", SWEEP_CLICKS),
            ],
            ["50,000 evaluations", *measured(study / "report.html", "evaluations", STUDY_CLICKS)],
        ]
    header = ["report", "MB", "seconds to open", "to draw a figure", "for the slowest click"]
    return markdown_table(header, rows, "lrrrr")
