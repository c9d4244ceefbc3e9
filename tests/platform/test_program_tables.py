"""Columns of the tables that programs write, and files that are named with a *."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mulambda import InputError, ObjectiveError
from mulambda.platform.programs.output_source import parse_outputs
from tests.platform.test_program_output import ENCODINGS, found
from tests.support import campaign, write

PAGE = "Index   time    v(out)\n------------------\n"


def column_of(text, column, encoding="utf-8", **more):
    return found(text, {"y": {"column": column, **more}}, encoding)["y"]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (" time   v(out)  \n 0.0e+00  1.0e+00 \n 1e-3  2.5 \n", "v(out)"),
        ("time v(a,b) time i\n0 1 0 7\n1 2.5 1 8\n", "v(a,b)"),
        ("t x t y\n1 7 1 9\n2.5 8 2.5 9\n", "t"),
        ('"time","a[1,2]"\r\n0,1\r\n1,2.5\r\n', "a[1,2]"),
        ("t;y;\n0;1;\n1;2.5;", "y"),
        ("t\tpeak force\n[s]\t[N]\n0\t1\n1\t2.5\n", "peak force"),
        ("Time [s]   Force [N]\n0 1\n1 2.5\n", "Force [N]"),
        ("t (s) y [N]\n0 1\n1 2.5\n", "y [N]"),
        ("t y\ns kN\n0 1\n1 2.5\n", "Y"),
        ("| t | y |\n|---|---|\n| 0 | 1 |\n| 1 | 2.5 |\n", "y"),
        ("# Force coefficients\n# Time  Cd\n0 1\n# restart\n\n1 .25D+01\n", "Cd"),
        ("Solving for y now\nStep y\n0 1\n1 2.5\nLoop time of 3 on 1 procs\n99.5% CPU use", "y"),
        (f"Transient\n{PAGE}0\t0.0\t1.0\t\n\f\n{PAGE}1\t0.1\t2.5\t\n\nDone", "v(out)"),
        ("t y\n0 1\n1 2.5\n\nt other\n0 7\n1 8\n", "y"),
        ("# t y\n0 1\n1 2.5\n\n# t other\n0 7\n1 8\n", "y"),
        ("# t y\n0 1\n\n# restarted here\n# t y\n1 2.5\n", "y"),
        ("t other\n0 7\n1 8\n\nt y\n0 1\n1 2.5\n", "y"),
        ("case,y\nlanding,1\ncruise,2.5\n", "y"),
        (",y\n0,1\n1,2.5\n", "y"),
        ("y\n1\n2.5\n", "y"),
        ("0 1\n1 2.5\n", 2),
        ("1\n2.5\n", 1),
        ('# made by gmx\n@ title "RMSD"\n0, 1\n1, 2.5\n', 2),
        ("t y\n0 1\n1 2.5\nEnd of the simulation", 2),
        ("# Time forces\n0.1\t((7 1 9) (4 5 6))\n0.2\t((7 2.5 9) (4 5 6))\n", 3),
    ],
)
def test_a_column_by_its_heading_or_number(text, column):
    assert column_of(text, column).tolist() == [1, 2.5]


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("t x\n0 1\n", "y", "no table with the column y"),
        ("t y\n", "y", "no table with the column y"),
        ("t y z\n0 1\n", "y", "the row '0 1' is not one plain number for each heading of 't y z'"),
        ("t (s) y z\n0 1 2 3\n", "y", "not one plain number for each heading"),
        ("Now solving y\nfirst second third\n0 1 2\n", "y", "no table with the column y"),
        ("t y z\n0 1 2\n1 2", "y", "a row without 3 cells, '1 2'"),
        ("t y z\n0 1 2\n1 2.0E+00-3.0E+00\n2 3 4", "y", "a row without 3 cells"),
        ("t y\n0 1\n1 ******\n", "y", "no plain number"),
        ("t y\n0 1\n****** 2\n2 3\n", "y", "more rows after the line '.*2'"),
        ("t;y\n0;1,5\n", "y", "'1,5' in its column"),
        ("t y\n0 1\nWarning: the step is small\n1 2\n", "y", "more rows after the line 'Warning"),
        ("t y\n0 1\nWarning: small\n1 2\n", "y", "more rows after the line 'Warning"),
        ("t y\n0 1\n\nWarning: small\n1 2\n", "y", "more rows after the line 'Warning"),
        ("# t y\n0 1\n\n# block two\n1 2\n", "y", "more rows after the line '# block"),
        ("case,y\na,1\nb,error\nc,3\n", "y", "no plain number"),
        ("y x y\n0 1 2\n", "y", "several different columns named y"),
        ("t y\n0 1\n\nx y\n0 2\n", "y", "several different columns named y"),
        ("nothing here", 1, "no row of numbers"),
        ("0 1\n", 3, "no column 3 in the row '0 1'"),
        ("2\n0 1\n1 2\n", 1, "a row without 1 cells"),
        ("0 1\nnext\n1 2\n", 2, "more rows after the line 'next'"),
    ],
)
def test_a_table_that_could_be_misread_is_an_error(text, column, cause):
    with pytest.raises(ObjectiveError, match=cause):
        column_of(text, column)


@pytest.mark.parametrize(
    ("take", "value"),
    [("first", 1), ("last", 2), ("min", -6), ("max_abs", 6), ("sum", -3), ("mean", -1)],
)
def test_take_reduces_a_column(take, value):
    assert column_of("t y\n0 1\n1 -6\n2 2\n", "y", take=take, count=3) == value


def test_all_matches_of_any_kind_make_an_array():
    for text, source in [
        ("y = 1\ny = 2", {}),
        ("<1> <2>", {"pattern": r"<(\d)"}),
        ('{"y": [1, 2]}', {}),
    ]:
        assert found(text, {"y": source | {"take": "all"}})["y"].tolist() == [1, 2]
    with pytest.raises(ObjectiveError, match="has 2 values, and not 3"):
        column_of("1\n2", 1, count=3)
    assert math.isnan(column_of("t,y,z\n0,,1\n", "y")[0])


@given(
    st.lists(st.tuples(st.floats(), st.floats(), st.floats()), min_size=1, max_size=9),
    st.sampled_from([" ", "   ", "\t", ",", ", ", ";", " | "]),
    st.sampled_from(["", "# ", "%"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(ENCODINGS),
)
def test_any_table_is_read_back(rows, delimiter, mark, ending, encoding):
    lines = [mark + delimiter.join("abc"), *(delimiter.join(map(repr, row)) for row in rows)]
    for place, heading in enumerate("abc"):
        for column in (heading, place + 1):
            values = column_of(ending.join(lines), column, encoding)
            np.testing.assert_array_equal(values, np.array(rows)[:, place])


@pytest.mark.parametrize("source", [{"column": 0}, {"column": True}, {"column": 1, "key": "y"}])
def test_a_column_that_cannot_be_meant_is_refused(source):
    with pytest.raises(InputError, match="column"):
        parse_outputs({"y": source}, "outputs")


def run_with(script, source, *more):
    write("deck.dat", "t y\n0 99\n")
    write("sim.sh", script)
    problem = ["problem.command=sh sim.sh", "problem.templates=[deck.dat]", "stop.evaluations=1"]
    outputs = f"problem.outputs={{y: {{column: y, {source}}}}}"
    return campaign(*problem, "problem.variables={a: [0, 1]}", outputs, *more).runs.iloc[0]


def test_a_star_stands_for_the_files_that_the_call_has_written():
    script = r"mkdir -p 'o[1]/0.5'; printf 't y\n0 3\n1 2\n' | tee 'o[1]/0.5/f.csv' > job$$.dat"
    assert run_with(script, "file: '*.dat', take: last").best_f == 2
    assert run_with(script, "file: 'o[1]/*/f.csv', take: first").best_f == 3
    assert "there is no *.txt" in run_with(script, "file: '*.txt', take: last").error


def test_several_files_are_combined_only_where_their_order_does_not_matter():
    script = r"printf 'y\n3\n' > case1.out; printf 'y\n5\nDiverged\n' > case2.out"
    assert run_with(script, "file: 'case*', take: mean, count: 2").best_f == 4
    assert "may be in case1.out, case2.out" in run_with(script, "file: 'case*', take: last").error
    failed = run_with(script, "file: 'case*', take: max", "problem.fails_on=Diverged")
    assert "case2.out matches" in failed.error
    assert not Path("case1.out").exists()
