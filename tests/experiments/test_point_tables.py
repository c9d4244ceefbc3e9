"""Tables of points, as other tools export them."""

import csv
import warnings
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mulambda import InputError
from mulambda.experiments.files.point_table import read_point_table
from mulambda.strategies.space.variables import Variables
from tests.support import LIGHT, campaign, write

FILE = Path("known.csv")
REALS = st.floats(-1e6, 1e6) | st.sampled_from([0.0, 1.0, 1e-7, 1.234, 1234.0])
CHOICES = ["64,32", "-0,5", "+", "#ff0000", "a b", "NA", 0.5, -2.5, None, True]
MIXED = Variables.of(
    {"kind": {"choices": CHOICES}, "value": [-1e6, 1e6], "model.rate": [-1e6, 1e6]}
)
vectors = st.integers(1, 12).flatmap(
    lambda n: st.lists(st.lists(REALS, min_size=n + 1, max_size=n + 1), min_size=1, max_size=5)
)
designs = st.lists(
    st.tuples(st.sampled_from(CHOICES), REALS, REALS, REALS), min_size=1, max_size=5
).map(lambda rows: [(dict(zip(MIXED.by_name, row, strict=False)), row[-1]) for row in rows])


def read(n=3, variables=None, outputs=()):
    return [(row.point, row.value) for row in read_point_table(FILE, n, variables, outputs).rows]


def names(rows, first=1):
    return [*(f"x{first + i}" for i in range(len(rows[0]) - 1)), "f"]


def dakota(header, rows):
    lines = [f"%eval_id interface {''.join(f'{name:>25} ' for name in header)}"]
    lines += [
        f"{k:<8} NO_ID {''.join(f'{v!r:>25} ' for v in row)}" for k, row in enumerate(rows, 1)
    ]
    FILE.write_text("\n".join(lines) + "\n")


def excel(header, rows, **options):
    """As a German Excel saves a table that begins in B3."""
    with FILE.open("w", newline="", **options) as file:
        lines = [["Study 7"], [], header, *([german(cell) for cell in row] for row in rows)]
        padded = (["", *line, *[""] * (len(header) - len(line))] for line in lines)
        csv.writer(file, delimiter=";").writerows(padded)


def german(cell):
    if isinstance(cell, float):
        return f"{cell:.17E}".replace(".", ",")
    return "WAHR" if cell is True else cell


VECTOR_WRITERS = {
    "savetxt": lambda rows: np.savetxt(FILE, rows),
    "savetxt, header": lambda rows: np.savetxt(FILE, rows, header=" ".join(names(rows))),
    "savetxt, notes": lambda rows: np.savetxt(
        FILE,
        np.fliplr(rows),
        delimiter=",",
        header="about x1 and f\n" + ",".join(names(rows)[::-1]),
        footer="the end",
    ),
    "pandas": lambda rows: pd.DataFrame(rows).to_csv(FILE),
    "pandas, no index": lambda rows: pd.DataFrame(rows).to_csv(FILE, index=False),
    "pandas, from x0": lambda rows: pd.DataFrame(rows, columns=names(rows, 0)).to_csv(FILE),
    "pandas, tabs": lambda rows: pd.DataFrame(rows, columns=names(rows)).to_csv(FILE, sep="\t"),
    "pandas, f named": lambda rows: pd.DataFrame(
        rows, columns=[*range(len(rows[0]) - 1), "f"]
    ).to_csv(FILE),
    "excel": lambda rows: excel(names(rows), rows, encoding="utf-8-sig"),
    "dakota": lambda rows: dakota([*(f"cdv_{i}" for i in range(1, len(rows[0]))), "obj_fn"], rows),
    "dakota, study": lambda rows: dakota([*names(rows)[:-1], "response_fn_1"], rows),
    "optuna": lambda rows: optuna_frame(
        [(dict(zip(names(rows, 0)[:-1], row, strict=False)), row[-1]) for row in rows]
    ).to_csv(FILE),
}


def optuna_frame(rows, metric=None, **options):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study()
    kinds = optuna.distributions
    space = {
        name: kinds.CategoricalDistribution(CHOICES)
        if name == "kind"
        else kinds.FloatDistribution(-1e6, 1e6)
        for name in rows[0][0]
    }
    for point, value in rows:
        for state, told in (("PRUNED", -2e6), ("COMPLETE", value), ("FAIL", None)):
            how = {"state": optuna.trial.TrialState[state], "value": told}
            study.add_trial(optuna.create_trial(params=point, distributions=space, **how))
    with warnings.catch_warnings(action="ignore"):
        study.set_metric_names([metric]) if metric else None
    return study.trials_dataframe(**options)


def tune_frame(rows):
    """The columns of `ResultGrid.get_dataframe`, with trials that a scheduler has stopped."""
    return pd.DataFrame(
        {"loss": loss, "timestamp": 1766650000, "checkpoint_dir_name": None, "done": True}
        | {"training_iteration": steps, "trial_id": "5e1f2_00000", "time_total_s": 0.1, "pid": 7}
        | {f"config/{name.replace('.', '/')}": item for name, item in point.items()}
        | {"config/epochs": 9, "logdir": "5e1f2_00000"}
        for point, value in rows
        for steps, loss in ((3, -2e6), (9, value))
    )


def ax_frame(rows):
    """The columns of `Client.summarize`."""
    return pd.DataFrame(
        {"trial_index": k, "arm_name": f"{k}_0", "trial_status": status, "generation_node": "Sobol"}
        | {"cost": cost, **point}
        for k, (point, value) in enumerate(rows)
        for status, cost in (("EARLY_STOPPED", -2e6), ("COMPLETED", value), ("FAILED", None))
    )


DESIGN_WRITERS = {
    "pandas": lambda rows: pd.DataFrame(p | {"f": f} for p, f in rows).to_csv(FILE, index=False),
    "excel": lambda rows: excel(
        [*MIXED.by_name, "F"], [[*p.values(), f] for p, f in rows], encoding="utf-16"
    ),
    "optuna": lambda rows: optuna_frame(rows).to_csv(FILE),
    "optuna, metric": lambda rows: optuna_frame(rows, "loss").to_csv(FILE, index=False),
    "optuna, levels": lambda rows: optuna_frame(rows, multi_index=True).to_csv(FILE),
    "tune": lambda rows: tune_frame(rows).to_csv(FILE),
    "ax": lambda rows: ax_frame(rows).to_csv(FILE),
}


@pytest.mark.parametrize("save", VECTOR_WRITERS.values(), ids=VECTOR_WRITERS)
@settings(max_examples=40)
@given(vectors)
def test_a_tools_table_of_vectors_reads_back(save, rows):
    save(rows)
    assert read(len(rows[0]) - 1) == [(row[:-1], row[-1]) for row in rows]


@pytest.mark.parametrize("save", DESIGN_WRITERS.values(), ids=DESIGN_WRITERS)
@settings(max_examples=40)
@given(designs)
def test_a_tools_table_of_named_variables_reads_back(save, rows):
    save(rows)
    assert read(3, MIXED) == rows


@pytest.mark.parametrize(
    "text",
    [
        "#;w;h\n1;5,5;6,5\n2;1;2\n",
        "# w h\n5.5 6.5\n# 9 9\n1 2\n",
        "%w h\n5.5 6.5\n1 2\n",
        "run,w,h\n#1,5.5,6.5\n# a note, 3, 4\n#2,1,2\n",
        "#,w,h\n#1,5.5,6.5\n#2,1,2\n",
        "# the sizes w and h\nh,w\n6.5,5.5\n#9,9\n2,1\n",
        "Sizes w and h of the beams\nh,w\n6.5,5.5\n2,1\n",
        "run;w;h\na;5,5;6,5\nb;1;2\nMin;1;2\nAverage;3,25;4,25\n",
        "w,h,Status\n5.5,6.5,ok\n9,9,failed\n1,2,\n",
    ],
)
def test_lines_that_begin_with_a_mark(text):
    write(FILE, text)
    points = [point for point, _ in read(2, Variables.of({"w": [0, 9], "h": [0, 9]}))]
    assert points == [{"w": 5.5, "h": 6.5}, {"w": 1, "h": 2}]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x1,x2,loss\n5,6,9\n", "has no column x3. Its columns are x1, x2, loss"),
        ("x1,x2,loss,f\n5,6,9,1\n", "has no column x3"),
        ("width,height,loss\n5,6,9\n", "has no column x1"),
        ("# width height loss\n5 6 9\n", "has no column x1"),
        ("x0,x1,x2,x3\n5,6,9,1\n", "4 columns x0 to x3, but there are 3 variables"),
        ("value,params_b,params_a,params_c\n1,2,3,4\n", "has no column x1"),
        ("0,5.5,6.5,7.5\n1,1.5,2.5,3.5\n", "may be x1 or the rows' numbers"),
        ("1,5.5,6.5,7.5\n0,1.5,2.5,3.5\n", "may be x1 or the rows' numbers"),
        ("1 2 3 4 5\n", "5 columns and no header"),
        ("x1 x2 x3 f\n1 2 3 4\n1  3 4\n", "line 3: 3 values, but 4 columns"),
    ],
)
def test_columns_are_not_guessed_at(text, said):
    write(FILE, text)
    with pytest.raises(InputError, match=said):
        read()


@pytest.mark.parametrize(
    ("cell", "choice"),
    [("-0,5", -0.5), ("−0,5", -0.5), ("1E-05", 1e-5), ("+3", 3), ("1,5", "1,5"), ("off", False)],
)
def test_a_choice_with_a_comma_or_a_sign(cell, choice):
    write(FILE, f"w;m\n5,5;{cell}\n")
    variables = Variables.of({"w": [0, 9], "m": {"choices": [-0.5, 1e-5, 3, 1.5, "1,5", False]}})
    assert repr(read(2, variables)[0][0]["m"]) == repr(choice)


def test_a_campaign_reads_its_own_choices_back():
    write("f.py", "def f(p): return p['rate']")
    variables = "{rate: [0, 1], layers: ['64,32', '-1,000', '=a', '#1']}"
    words = ("problem.function=f.py:f", f"problem.variables={variables}", "strategy=random")
    first = campaign(*words, "stop.evaluations=20", "output=first").evaluations
    Path("first/evaluations.csv").rename(FILE)
    found = read(2, Variables.of({"rate": [0, 1], "layers": ["64,32", "-1,000", "=a", "#1"]}))
    assert [point["rate"] for point, _ in found] == pytest.approx(first.rate.tolist())
    assert {point["layers"] for point, _ in found} == {"64,32", "-1,000", "=a", "#1"}


def test_a_warm_start_says_once_how_it_was_read(cli):
    rows = [({"w": 1.0, "h": 2.0}, 3.0), ({"w": 4.0, "h": 5.0}, 1.0)]
    optuna_frame(rows).to_csv(FILE)
    write("f.py", "def f(p): return p['w']")
    words = ("problem.function=f.py:f", "problem.variables={w: [0, 9], h: [0, 9]}", *LIGHT)
    done = cli("run", *words, "stop.evaluations=1", "problem.warm_start=known.csv")
    read_as = "read 2 rows, with w from 'params_w', h from 'params_h', the value from 'value'."
    assert done.err.count(read_as) == 1
    assert "passed over 2 rows marked PRUNED" in done.err
    assert "w = 4" in done.out
