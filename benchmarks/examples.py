"""`python -m benchmarks.examples` rewrites the table of docs/optimizers.md from its experiments."""

import mulambda
from benchmarks.harness import scratch
from benchmarks.pages import ROOT, write_part
from mulambda.experiments.outputs.tables.markdown import markdown_table

_SYSTEMS = {
    "automata": "evolutionary programming on finite automata, with five mutations",
    "trees": "genetic programming on expression trees",
    "classifier": "a classifier system of the Pittsburgh kind",
    "boa": "the Bayesian optimisation algorithm",
}


def solved_runs() -> str:
    rows = []
    for name, system in _SYSTEMS.items():
        file = f"examples/{name}/{name}"
        with scratch() as folder:
            words = [f"experiment={ROOT / file}.yaml", "tracking=none", "figures=false"]
            own, rival = mulambda.run([*words, f"output={folder / name}"]).summary.to_dict(
                "records"
            )
        solved = [f"{each['successes']} of {each['runs']}" for each in (own, rival)]
        link = f"[`{name}`](../{file}.py)"
        rows.append([link, system, own["problem"], solved[0], f"{rival['variant']}: {solved[1]}"])
    return markdown_table(["example", "system", "problem", "solved", "its rival"], rows, "lllrl")


if __name__ == "__main__":
    write_part("docs/optimizers.md", "examples", solved_runs())
