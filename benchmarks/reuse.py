"""`python -m benchmarks.reuse` rewrites the table of docs/studies.md: what a change costs."""

import contextlib
import logging
import math
import shutil
import statistics
from dataclasses import dataclass
from pathlib import Path

import mulambda
from benchmarks.harness import scratch
from benchmarks.pages import write_part
from mulambda.experiments.campaign.lifecycle import resume_campaign
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.experiments.outputs.tables.markdown import markdown_table

_EXAMPLES = Path(__file__).parents[1] / "examples"
_LIGHT = ("cluster=inline", "tracking=none", "figures=false")
_BUDGETS = {"amplifier": 300, "cantilever": 100}
_TEMPLATES = {"amplifier": "amplifier.cir", "cantilever": "cantilever.inp"}
SEEDS = range(10)
_REFERENCE_SEEDS = (100, 101, 102)


@dataclass(frozen=True)
class Change:
    """An example's study under the overrides `before`, which goes on under those `after`."""

    example: str
    name: str
    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    constant: tuple[str, str] = ("", "")  # a placeholder, with the number that stood there before


def _added(example: str, name: str, placeholder: str, was: str, variable: str) -> Change:
    key = f"problem.variables.{name}"
    after = f"+{key}={{{variable}, was: {was}}}"
    return Change(example, f"{name} added", (f"~{key}",), (after,), (placeholder, was))


def _wider(example: str, name: str, before: str, after: str) -> Change:
    key = f"problem.variables.{name}"
    return Change(example, f"{name} wider", (f"{key}={before}",), (f"{key}={after}",))


CHANGES = (
    Change("amplifier", "gain 26 to 30 dB", after=("problem.limits.gain.min=30",)),
    _wider(
        "amplifier",
        "r_top",
        "{type: log, lower: 1e4, upper: 2e5}",
        "{type: log, lower: 1e4, upper: 1e6}",
    ),
    _added("amplifier", "r_degen", "{{r_degen}}", "47", "type: log, lower: 5, upper: 1000"),
    Change("cantilever", "sag 4 to 3 mm", after=("problem.limits.sag.max=3",)),
    _wider("cantilever", "root_height", "[20, 80]", "[20, 120]"),
    _added("cantilever", "end_height", "{{end_height:.6e}}", "80", "lower: 20, upper: 120"),
)


def run(change: Change, seed: int, output: str, *words: str) -> "mulambda.Campaign":
    budget = f"stop.evaluations={_BUDGETS[change.example]}"
    experiment = f"experiment={change.example}.yaml"
    return mulambda.run([experiment, *_LIGHT, budget, f"seed={seed}", f"output={output}", *words])


def target_of(change: Change) -> float:
    """The value within 0.1% of the best that three other seeds find."""
    runs = (run(change, seed, f"best{seed}", *change.after).runs for seed in _REFERENCE_SEEDS)
    return 1.001 * min(float(each.best_f[0]) for each in runs)


def cost(path: str) -> float:
    """The evaluations of a campaign's last run; infinite if they did not reach its target."""
    last = mulambda.load(path).runs.iloc[-1]
    return float(last.evaluations) if last.stop_reason == "target" else math.inf


def run_before(change: Change, seed: int, output: str) -> None:
    template = Path(_TEMPLATES[change.example])
    text = template.read_text()
    template.write_text(text.replace(*change.constant))
    run(change, seed, output, *change.before)
    template.write_text(text)


def go_on(change: Change, path: str, target: float) -> float:
    with resume_campaign(Path(path), [*change.after, f"stop.target={target}"], [], "") as campaign:
        campaign.results.manifest.write(campaign.folder)
        campaign.run(ProgressListener())
    return cost(path)


def _row(change: Change) -> list[str]:
    target = target_of(change)
    fresh = []
    resumed = []
    for seed in SEEDS:
        run(change, seed, f"fresh{seed}", *change.after, f"stop.target={target}")
        fresh.append(cost(f"fresh{seed}"))
        run_before(change, seed, f"study{seed}")
        resumed.append(go_on(change, f"study{seed}", target))
    return [f"{change.example}, {change.name}", *map(_median_and_misses, (fresh, resumed))]


def _median_and_misses(costs: list[float]) -> str:
    misses = costs.count(math.inf)
    return f"{statistics.median(costs):g}" + f" ({misses} missed)" * bool(misses)


def changed_questions() -> str:
    rows = []
    for change in CHANGES:
        with scratch() as folder, contextlib.chdir(folder):
            shutil.copytree(_EXAMPLES / change.example, ".", dirs_exist_ok=True)
            rows.append(_row(change))
    return markdown_table(["change", "fresh start", "resume"], rows, "lrr")


if __name__ == "__main__":
    logging.getLogger("mulambda").setLevel(logging.ERROR)
    write_part("docs/studies.md", "changed_questions", changed_questions())
