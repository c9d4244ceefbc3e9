"""`python -m benchmarks.quality` rewrites the table of docs/methods.md from its experiment."""

import numpy as np

import mulambda
from benchmarks.harness import scratch
from benchmarks.pages import write_part
from mulambda.experiments.outputs.tables.markdown import markdown_table
from mulambda.experiments.problems.bbob import TARGETS

_BUDGETS = (50, 100, 200, 500)


def targets_reached() -> str:
    with scratch() as folder:
        words = ["experiment=few_evaluations", "tracking=none", "figures=false"]
        campaign = mulambda.run([*words, f"output={folder / 'campaign'}"])
        traces, runs = campaign.traces, campaign.runs.groupby("variant").size()
    rows = []
    for variant, own in traces.groupby("variant", sort=False):
        row = [str(variant)]
        for budget in _BUDGETS:
            best = own[own.evaluations <= budget].groupby(["cell", "run"]).best_f.min().to_numpy()
            row.append(f"{np.sum(best[:, None] <= TARGETS) / len(TARGETS) / runs[variant]:.0%}")
        rows.append(row)
    return markdown_table(["evaluations", *map(str, _BUDGETS)], rows, "l" + "r" * len(_BUDGETS))


if __name__ == "__main__":
    write_part("docs/methods.md", "few_evaluations", targets_reached())
