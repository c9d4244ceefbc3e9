"""`python -m benchmarks.reproductions` runs the studies, and rewrites the manual's tables."""

import argparse
import math
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import vl_convert

import mulambda
from benchmarks.pages import ROOT, machine, write_part
from mulambda.experiments.outputs.tables.markdown import escape_markdown, markdown_table
from mulambda.experiments.problems.bbob import TARGETS
from mulambda.platform.cluster.connection import embedded_ray

PAGE = "docs/reproductions.md"
MODERN = "today's `cmaes`"
_SCRATCH = tempfile.TemporaryDirectory()


def _run(*overrides: str, as_published: bool = True) -> mulambda.Campaign:
    if as_published:
        overrides = ("search.evaluate_start=false", "search.limit_steps=false", *overrides)
    output = f"output={tempfile.mkdtemp(dir=_SCRATCH.name)}"
    return mulambda.run(["tracking=none", "figures=false", output, *overrides])


def _modern(experiment: str, *overrides: str) -> mulambda.Campaign:
    """The default CMA-ES on an experiment's problems: all its variants become that one."""
    defaults = (
        "strategy=cmaes",
        "strategy.mu=null",
        "strategy.lambda=null",
        "strategy.sigma0=null",
    )
    return _run(f"experiment={experiment}", *defaults, *overrides)


def _entries(campaign: mulambda.Campaign, column: str) -> dict[str, dict[str, str]]:
    """By the table's row and column: the figure, with the successes unless all runs hit."""
    names = campaign.best[["problem", "variant"]].drop_duplicates().itertuples(index=False)
    entries: dict[str, dict[str, str]] = {}
    for (problem, variant), cell in zip(names, campaign.summary.to_dict("records"), strict=True):
        hits, value = cell["successes"], cell[column]
        partly = f" ({hits})" if 0 < hits < cell["runs"] else ""
        text = "none" if math.isnan(value) else f"{value:,.0f}{partly}"
        entries.setdefault(str(problem), {})[str(variant)] = text
    return entries


def _study(
    experiment: str, column: str, published: Mapping[str, str] | None = None, *overrides: str
) -> str:
    ours = _entries(_run(f"experiment={experiment}", *overrides), column)
    modern_column = column.replace("generations", "evaluations")
    modern = _entries(_modern(experiment, *overrides), modern_column)
    variants = list(next(iter(ours.values())))
    header = [
        "problem",
        *map(escape_markdown, variants),
        MODERN + ", evaluations" * (column != modern_column),
    ]
    rows = [[escape_markdown(p), *ours[p].values(), *modern[p].values()] for p in ours]
    if published:
        header.append("published")
        rows = [[*row, published.get(p.split()[0], "")] for p, row in zip(ours, rows, strict=True)]
    return markdown_table(header, rows, "l" + "r" * (len(variants) + 1))


def steady_state() -> str:
    published = {
        "f2": "about 240,000, 111,000 and 119,000",
        "f6": "steady 53,908, median 43,819",
        "f9": "both half of comma; median 4% ahead",
        "f15": "both half of comma",
        "f24": "both under 10% of comma",
        "q1": "median needs 89% of steady",
        "q2": "as q1",
    }
    return _study("steady_state", "mean_evaluations", published)


def _two_keys(campaign: mulambda.Campaign, down: str, across: str, corner: str) -> str:
    texts = [
        text for row in _entries(campaign, "mean_evaluations").values() for text in row.values()
    ]
    table: Any = campaign.summary.assign(text=texts).pivot(
        index=down, columns=across, values="text"
    )
    rows = [[str(name), *row] for name, *row in table.itertuples()]
    return markdown_table([corner, *map(str, table.columns)], rows, "l" + "r" * len(table.columns))


def median_parameters() -> str:
    campaign = _run("experiment=median_parameters", "problem=f6")
    return _two_keys(campaign, "strategy.n_p", "strategy.r_p", "n_p down, r_p across")


def overlap() -> str:
    campaign = _run("experiment=overlap", "runs=3")
    return _two_keys(campaign, "strategy.selection", "parallel.workers", "evaluators")


def single_parent() -> str:
    published = {
        "f2": "(1,10) about 30,000; (1+1) about 40,000; median r_p=0.15 about 21,000",
        "lens": "(1,10) 12,339; (1+1) over 20,000; median r_p=0.1 10,194",
    }
    return _study("single_parent", "mean_evaluations", published)


def tour(file: Path) -> str:
    ours = _run("experiment=tour", f"problem.file={file}").runs.groupby("variant", sort=False)
    modern = _modern("tour", f"problem.file={file}").runs.best_f.mean()
    rows = [
        [str(variant), f"{length:,.0f}", published]
        for (variant, length), published in zip(
            ours.best_f.mean().items(), ("23,395", "22,696"), strict=True
        )
    ]
    return markdown_table(
        ["", "mean tour", "published"], [*rows, [MODERN, f"{modern:,.0f}", ""]], "lrr"
    )


def tuned_lambda() -> str:
    cell = ("problem=b2", "strategy.adaptation=cma", "strategy.mu=1", "runs=100")
    summary = _run(*cell, "strategy.lambda=3,4,5,6,7,8,10,15,20").summary
    row = ["ERT", *(f"{ert:,.0f}" for ert in summary.ert)]
    return markdown_table(
        ["λ", *map(str, summary["strategy.lambda"])], [row], "l" + "r" * len(summary)
    )


def asymmetric() -> str:
    return _study("asymmetric", "median_generations")


def far_start() -> str:
    return _study("far_start", "median_generations")


def dimensions() -> str:
    summary = _run("experiment=dimensions").summary
    summary["size"] = summary.variant.str.extract(r"(\(\d+,\d+\))")
    rows = []
    for (problem, n), cells in summary.groupby(["problem", "dimension"], sort=False):
        schemes = [own for _, own in cells.groupby("strategy.adaptation", sort=False)]
        best = [own.sort_values("ert").iloc[0] for own in schemes]
        usual = [own[own["size"] == "(15,100)"].iloc[0].median_generations for own in schemes]
        rows.append(
            [
                *(str(problem), str(n)),
                *(f"{c.ert:,.0f} by {c['size']}" if c.successes else "none" for c in best),
                " and ".join("none" if math.isnan(g) else f"{g:,.0f}" for g in usual),
            ]
        )
    header = ["problem", "n", "separate", "asymmetric", "their generations with (15,100)"]
    return markdown_table(header, rows, "lrrrr")


def skews() -> str:
    entries = _entries(_run("experiment=skews"), "median_generations")
    rows = [[escape_markdown(problem), *own.values()] for problem, own in entries.items()]
    return markdown_table(["problem", *next(iter(entries.values()))], rows, "lrrrrrr")


def long_valley() -> str:
    words = ("problem=b5", "problem.sigma0=1", "stop.evaluations=1000000", "runs=10")
    first, second = _run(*words, "strategy.adaptation=separate,asymmetric").summary.successes
    return (
        f"On Rosenbrock (`b5`) with a first step of 1 and 1,000,000 evaluations, `asymmetric` hits "
        f"in {second} of 10 runs, and `separate` in {first}."
    )


def stall() -> str:
    """Draw the figure of a run that stalls, and count the skews that point away."""
    words = ("problem=sphere", "problem.dimension=50", "strategy.adaptation=asymmetric")
    campaign = _run(*words, "runs=10", "trace=full", "figures=true")
    picture = vl_convert.svg_to_png((campaign.path / "figures/inside_1.svg").read_text(), 1.4)
    (ROOT / "docs/asymmetry.png").write_bytes(picture)
    rows = campaign.generations.query("generation > 500")
    away = rows.filter(like="skew:").to_numpy() * rows.filter(like="centre:").to_numpy() > 0
    share = f"{away.mean():.0%} of the skews"
    return f"After generation 500 of ten such runs, {share} point away from the optimum."


def _final_values(experiment: str, names: list[str]) -> str:
    """The median best value of each cell, with its successes; one row for each of these names."""
    runs = _run(f"experiment={experiment}").runs
    texts = [
        f"{own.best_f.median():.2g} ({own.reached_target.sum()})"
        for _, own in runs.groupby("cell", sort=False)
    ]
    rows = [[name, *texts[2 * k : 2 * k + 2]] for k, name in enumerate(names)]
    return markdown_table(["", *runs.variant.unique()], rows, "lrr")


def fuzzy_curve() -> str:
    return _final_values("fuzzy_curve", ["linear", "step", "linear, inverse", "step, inverse"])


def fuzzy_colour() -> str:
    return _final_values("fuzzy_colour", ["start on the histogram", "start beside it"])


def rotation() -> str:
    published = {
        "q1": "generating set about 40,000",
        "q2": "the same; direction and angles far worse",
    }
    return _study("rotation", "median_evaluations", published, "runs=5")


def asynchronous_cmaes() -> str:
    return _run("experiment=asynchronous_cmaes", "runs=5").table.partition("\n\n")[0]


def bbob() -> str:
    runs = _run("suite=bbob", "strategy=cmaes", "strategy.restarts=ipop,bipop", "runs=15").runs
    runs["reached"] = [(value <= TARGETS).mean() for value in runs.best_f]
    rows = [
        [f"`{variant}`", f"{own[own.run < 3].reached.mean():.1%}", f"{own.reached.mean():.1%}"]
        for variant, own in runs.groupby("variant", sort=False)
    ]
    return markdown_table(["targets reached", "instances 1 to 3", "instances 1 to 15"], rows, "lrr")


def demo() -> str:
    campaign = _run("experiment=demo", "figures=true", as_published=False)
    shutil.copy(campaign.path / "figures" / "convergence.svg", ROOT / "docs")
    return campaign.table


def peers() -> str:
    words = [f"plugins={ROOT}/examples/optimizer/cross_entropy.py", "suite=wakunda", "problem=levy"]
    words += (
        "strategy=cmaes,pycma,scipy,cem",
        "strategy.method=differential_evolution,Nelder-Mead",
    )
    words += ("stop.evaluations=40000", "runs=10", "table.misses=budget")
    return _run(*words, as_published=False).table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument(
        "--tour", type=Path, help="TSPLIB's kroA100.tsp; without it that table stays"
    )
    arguments = parser.parse_args()
    studies = [
        machine,
        demo,
        peers,
        steady_state,
        median_parameters,
        overlap,
        single_parent,
        tuned_lambda,
    ]
    studies += [asymmetric, far_start, dimensions, skews, long_valley, stall]
    studies += [fuzzy_curve, fuzzy_colour, rotation, asynchronous_cmaes, bbob]
    parts: dict[str, Callable[[], str]] = {study.__name__: study for study in studies}
    if arguments.tour:
        parts["tour"] = lambda: tour(arguments.tour.absolute())
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are: {' '.join(parts)}")
    with embedded_ray():  # one Ray for all
        for name in arguments.parts or parts:
            print(f"{name}\n{(text := parts[name]())}", flush=True)
            write_part("README.md" if name in ("demo", "peers") else PAGE, name, text)


if __name__ == "__main__":
    main()
