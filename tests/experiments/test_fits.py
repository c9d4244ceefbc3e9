"""Fits to a file of measurements: how it is read, and what the campaign's folder then holds."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import mulambda
from mulambda import InputError, ObjectiveError
from mulambda.experiments.outputs.tables.fit_text import rounded_by_error
from mulambda.experiments.problems.measurements import FitSettings, read_measurements
from tests.support import LIGHT, campaign, write

TIMES = np.linspace(0, 4, 21)
SIGMAS = 0.02 + 0.01 * TIMES
DATA = 3 * np.exp(-0.7 * TIMES) + SIGMAS * np.random.default_rng(0).normal(size=21)
PROGRAM = """
    awk -v a="$1" -v k="$2" 'BEGIN {
        print "t level slope"
        for (i = 0; i <= 400; i++) printf "%.2f %.12g %.12g\\n", i / 100, a * exp(-k * i / 100), k
    }' > curves.txt
    echo "$1" >> "$3/calls.log"
"""
EXPERIMENT = """
    problem:
      command: sh decay.sh {height} {rate} {folder}
      outputs:
        time: {file: curves.txt, column: t}
        level: {file: '*.txt', column: 2}
        slope: {file: curves.txt, column: slope}
      fit: {data: measured.csv, x: time, sigma: error}
      variables:
        height: [0, 10]
        rate: {type: log, lower: 0.01, upper: 10}
    stop: {evaluations: 30}
"""


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def save_data(path, values=DATA):
    pd.DataFrame({"time": TIMES, "level": values, "error": SIGMAS}).to_csv(path, index=False)


@pytest.fixture
def experiment():
    write("lab/decay.sh", PROGRAM)
    save_data("lab/measured.csv")
    return f"experiment={write('lab/decay.yaml', EXPERIMENT)}"


def calls():
    return len(Path("lab/calls.log").read_text().split())


def assert_is_curve_fits(table, values=DATA, **weights):
    best, covariance = optimize.curve_fit(decay, TIMES, values, [1, 1], **weights)
    errors = np.sqrt(covariance.diagonal())
    assert table.parameter.tolist() == ["height", "rate"]
    assert table.value.tolist() == pytest.approx(best, rel=1e-4)
    assert table.standard_error.tolist() == pytest.approx(errors, rel=0.02)
    correlation = covariance[0, 1] / errors.prod()
    assert table["correlation.rate"].tolist() == pytest.approx([correlation, 1], abs=0.01)


def test_a_programs_curve_is_fitted_and_shown(cli, experiment):
    result = cli("run", experiment, "cluster=inline", "tracking=none", "output=out")
    assert "Fitting level at 21 points of measured.csv." in result.err
    assert_is_curve_fits(table := pd.read_csv("out/fit.csv"), sigma=SIGMAS, absolute_sigma=True)
    assert f"rate = {table.value[1]:.4f} ± {table.standard_error[1]:.2g}\n" in result.out
    assert "19 degrees of freedom" in result.out
    curve = pd.read_csv("out/fit_curves.csv")
    assert curve.measured.tolist() == pytest.approx(DATA)
    assert curve.fitted.tolist() == pytest.approx(decay(TIMES, *table.value))
    assert (curve.residual**2).sum() == pytest.approx(table.sum_of_squares[0])
    assert "Correlations of the parameters" in Path("out/report.html").read_text()
    assert "residual / σ" in Path("out/figures/fit.svg").read_text()
    assert cli("rerun", "out", "--output", "again").out.count("All results are the same") == 1
    shutil.rmtree("lab")
    Path("out/fit_curves.csv").unlink()
    assert cli("report", "out").code == 0
    assert pd.read_csv("out/fit_curves.csv").equals(curve)


@pytest.mark.parametrize(
    ("words", "weights"),
    [
        (["problem.fit.sigma=null"], {}),
        (["problem.absolute_sigma=false"], {"sigma": SIGMAS}),
        (["problem.fit.sigma=0.5"], {"sigma": np.full(21, 0.5), "absolute_sigma": True}),
    ],
)
def test_errors_are_scaled_as_curve_fit_scales_them(experiment, words, weights):
    assert_is_curve_fits(campaign(experiment, *words).fit, **weights)


def test_a_sigma_with_a_closing_zero_is_a_number(experiment):
    write("lab/decay.yaml", EXPERIMENT.replace("sigma: error", "sigma: {level: 0.50}"))
    assert_is_curve_fits(campaign(experiment).fit, sigma=np.full(21, 0.5), absolute_sigma=True)


def test_other_measurements_begin_with_all_simulations(cli, experiment):
    cli("run", experiment, *LIGHT, "output=out")
    save_data("later.csv", values := DATA + 0.01)
    result = cli("resume", "out", "problem.fit.data=later.csv", "stop.evaluations=15")
    assert "Took over 30 known results" in result.err
    assert calls() == 45
    assert_is_curve_fits(pd.read_csv("out/fit.csv"), values, sigma=SIGMAS, absolute_sigma=True)
    flat = campaign(experiment, "problem.known=out", "stop.evaluations=1", "problem.fit.sigma=1e3")
    assert flat.runs.best_f[0] < 1e-6


def test_data_that_has_changed_is_not_mixed_with_the_old(cli, experiment):
    cli("run", experiment, *LIGHT, "output=out", "stop.evaluations=5")
    save_data("lab/measured.csv", values := DATA + 0.01)
    for more in ([], ["runs=2"], ["stop.evaluations=9"]):
        assert "measured.csv has changed" in cli("resume", "out", *more).err
    result = cli("resume", "out", "problem.fit.data=lab/measured.csv", "stop.evaluations=25")
    assert "Took over 5 known results" in result.err
    assert cli("resume", "out").code == 0
    assert "same as the original's, in 2 runs" in cli("rerun", "out", "--output", "again").out
    assert_is_curve_fits(pd.read_csv("out/fit.csv"), values, sigma=SIGMAS, absolute_sigma=True)


def test_a_curve_with_too_few_points_is_named(cli, experiment):
    assert "so few points" not in cli("run", experiment, *LIGHT).out
    write("lab/decay.sh", PROGRAM.replace("i++", "i += 50"))
    assert "so few points of level" in cli("run", experiment, *LIGHT).out


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(12.0012, 0.196, "12.00"), (-686.67, 9.96, "-687"), (5.05, 2e37, "5.0"), (0, 0.3, "0.0")],
)
def test_a_value_has_the_digits_that_its_error_allows(value, error, text):
    assert rounded_by_error(value, error) == text


def test_an_unfinished_fit_has_its_curves_and_no_errors(experiment):
    campaign(experiment, "output=out")
    Path("out/records.jsonl").write_text("")
    found = mulambda.load("out")
    assert found.fit.note.tolist() == ["unfinished"] * 2
    assert found.fit.standard_error.isna().all()
    assert len(found.fit_curves) == 21


@pytest.mark.parametrize(
    "more",
    [
        ["parallel=async", "parallel.workers=6", "simulate=uneven", "stop.evaluations=80"],
        ["parallel=islands", "strategy=cmaes", "stop.evaluations=2500", "simulate=uneven"],
    ],
)
def test_a_function_is_fitted_under_a_parallel_model(experiment, more):
    source = """
        import numpy as np, pandas as pd
        def f(p):
            t = np.linspace(4, 0, 21)
            return pd.DataFrame({"time": t, "level": p["height"] * np.exp(-p["rate"] * t)})
    """
    problem = ["problem=python", f"problem.function={write('model.py', source)}:f"]
    problem += ["problem.variables={height: [0, 10], rate: [0.1, 3]}"]
    problem += ["problem.fit={data: lab/measured.csv, x: time, y: level}"]
    assert_is_curve_fits(campaign(*problem, *more).fit)


def test_a_program_may_print_its_residuals():
    script = write("r.sh", 'echo "{\\"residuals\\": [$1, -1, 1]}"')
    words = [f"problem.command=sh {script} {{a}}", "problem.variables={a: [-1, 2]}"]
    table = campaign(*words, "problem.residuals=true", "stop.evaluations=15").fit
    assert [table.value[0], table.standard_error[0]] == pytest.approx([0, 1], abs=1e-6)


def measurements(text, outputs=None, encoding="utf-8", **settings):
    Path("data.csv").write_bytes(text.encode(encoding))
    return read_measurements(FitSettings.of({"data": "data.csv", **settings}), outputs)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("t,y\n0,1.5\n2,3\n", {}),
        ("\ufefft;y\r\n0;1,5\r\n2;3\r\n", {}),
        ("Scope X\nRate,5\n\nt\ty\n[s]\t[V]\n0\t1.5\n2\t3\n", {}),
        ("t,y\nsecond,Volt\n0,1.5\n2,3\n", {}),
        ("# a remark\nT Y\n0 1.5\n2 3\n", {"y": "y"}),
        ('"t [s]","U, in V"\n0,1.5\n2,3\n', {"x": {"t": "t [s]"}, "y": {"y": "U, in V"}}),
        (",t,y,remark\n0,0,1.5,\n1,1,,broken\n2,1.5,NaN,\n3,2,3,fine\n4,,#N/A,\n", {"y": ["y"]}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_dialects_of_measurements(text, settings, encoding):
    (curve,) = measurements(text, ["t", "y"], encoding, **{"x": "t"} | settings).fit.curves
    assert [curve.name, curve.x.tolist(), curve.values.tolist()] == ["y", [0, 2], [1.5, 3]]


def test_what_is_passed_over_is_said():
    found = measurements("t,a,b,c\n0,1,,5\n1,2,3,6\n2,4,,7\n", ["t", "a", "b"], x="t")
    assert found.reading == (
        "Fitting a at 3 points, b at 1 point of data.csv. Columns that are not used: c. Skipped 2 "
        "empty cells of b, from line 2. Without a sigma, all curves weigh alike, whatever their "
        "units."
    )


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        ("0,1\n1,2\n", {}, "first line that names its columns"),
        ("time,y\n0,1\n", {}, "no column t, but time, y"),
        ("t,z\n0,1\n", {}, "named like an output"),
        ("t,y\n0,1\n,2\n", {}, "line 3: '' is not a number"),
        ("t,y\n0,1\n1,2 V\n", {}, "line 3: '2 V' is not a number"),
        ("t,y\n0,1\n1,inf\n", {}, "line 3: 'inf' is not finite"),
        ("t,y,w\n0,,1\n", {}, "no number in the column y"),
        ("t,y,s\n0,1,1\n1,2,0\n", {"sigma": "s"}, "line 3: s must be above 0"),
        ("t,y,s\n0,1,1\n1,2,\n", {"sigma": "s"}, "line 3"),
        ("t,y\n0,1\n", {"sigma": -1}, "above 0"),
        ("t,y\n0,1\n", {"sigma": {"z": 1}}, "names z"),
        ("t,y,w\n0,1,2\n", {"sigma": {"y": 1}}, "lacks w"),
        ("t,y\n0,1\n", {"y": ["t", "y"]}, "t is the fit's x"),
        ("t,y\n0,1\n", {"sigmas": 1}, "sigma"),
    ],
)
def test_measurements_that_could_be_misread_are_refused(text, settings, cause):
    with pytest.raises(InputError, match=cause):
        measurements(text, ["t", "y", "w"], x="t", **settings)


def test_too_many_measurements_are_refused_before_any_call(experiment, monkeypatch):
    monkeypatch.setattr("mulambda.experiments.problems.measurements.MAX_RESIDUALS", 20)
    with pytest.raises(InputError, match="21 measurements; the limit is 20"):
        campaign(experiment)
    assert not Path("lab/calls.log").exists()


@pytest.mark.parametrize(
    ("x", "y", "cause"),
    [
        ([0, 1.9], [0, 1], "runs from 0 to 1.9, but the measurements from 0 to 2"),
        ([0.01, 2], [0, 1], "does not extrapolate"),
        ([0, 3, 2], [0, 1, 2], "only rise or only fall"),
        ([0, np.nan, 2], [0, 1, 2], "only rise or only fall"),
        ([0, 2], [0, 1, 2], "y has 3 values, but t has 2"),
    ],
)
def test_a_curve_that_does_not_reach_the_data_is_an_error(x, y, cause):
    fit = measurements("t,y\n0,1\n2,3\n", x="t").fit
    with pytest.raises(ObjectiveError, match=cause):
        fit.completed({"t": np.array(x), "y": np.array(y)})


@given(st.lists(st.integers(0, 100), min_size=1, max_size=9), st.integers(2, 50), st.booleans())
def test_a_straight_line_is_met_at_any_measured_points(places, count, falls):
    rows = "".join(f"{place},{3 * place - 1}\n" for place in places)
    fit = measurements(f"t,y\n{rows}", x="t", sigma=0.5).fit
    x = np.linspace(0, 100 * (1 - 1e-8), count)[:: -1 if falls else 1]
    found = fit.completed({"t": x, "y": 3 * x})["residuals"].tolist()
    assert found == pytest.approx([2] * len(places), abs=1e-5)


def test_without_an_x_the_rows_are_compared_one_by_one():
    fit = measurements("y,z\n1,0\n,0\n3,0\n", ["y"]).fit
    assert fit.completed({"y": np.array([2, 9, 5])})["residuals"].tolist() == [1, 2]
    with pytest.raises(ObjectiveError, match="has 2 values, but the data has 3 rows"):
        fit.completed({"y": np.array([2, 5])})
