"""report.html in a real browser without a network, on a wide screen and on a narrow one."""

import json
import re

import pandas as pd
import pytest

from tests.browser import offline_browser
from tests.support import MULAMBDA, campaign, finish, needs, write

pytestmark = needs("chromium")
HOSTILE = "<img src=x onerror=alert(1)></script>'\"{{7*7}}"
LONG = ["a" * 60 + f"{middle}" + "z" * 60 for middle in ("first", "second")]
STUDY = """
    def f(p):
        if 0.40 < p["a"] < 0.45:
            raise ValueError(f"<script>alert(1)</script> at {p['a']} in mesh 7")
        cost = min((p["a"] - 0.1) ** 2, (p["a"] - 0.9) ** 2 + 0.01) + SHIFT
        return {"cost": cost, "<i>size": p["b"], "note": "<img src=x onerror=alert(1)>"}
"""


@pytest.fixture(scope="module")
def browser():
    with offline_browser() as opened:
        yield opened


@pytest.fixture(params=[1280, 400])
def open_report(browser, request):
    def opened(path):
        browser.open((path / "report.html").as_uri(), request.param)
        return browser

    yield opened
    browser.check(request.param)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    names = [HOSTILE, "漢字の変種", *LONG, *(f"mu={mu}" for mu in range(5, 25))]
    variants = {
        name: {"strategy.mu": mu, "strategy.lambda": 30} for mu, name in enumerate(names, 1)
    }
    experiment = {"suite": {"problems": ["b2", "b3", "b4", "b6"]}, "variants": variants}
    path = write(folder / "sweep.yaml", json.dumps(experiment, ensure_ascii=False))
    words = ("problem.dimension=2", "stop.evaluations=2000", "runs=2", "figures=true")
    return campaign(f"experiment={path}", *words, f"output={folder / 'out'}")


def run_study(folder, shift):
    model = write(folder / "model.py", STUDY.replace("SHIFT", str(shift)))
    problem = {"function": f"{model}:f", "objective": "cost", "on_error": "worst"}
    problem |= {"variables": {"a": [0, 1], "b": [0, 1], "<b>": ["<u>x", "y"]}}
    problem |= {"limits": {"<i>size": {"max": 0.7}}}
    path = write(folder / "study.yaml", json.dumps({"problem": problem}))
    words = ("strategy=random", "stop.evaluations=150", "runs=2", "figures=true")
    return campaign(f"experiment={path}", *words, f"output={folder / f'v{shift}'}")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return run_study(tmp_path_factory.mktemp("study"), 0)


def choose(page, kind, words):
    page.click(f"#choose-{kind} summary")
    page.type(f"#choose-{kind} input[type=search]", words)
    page.click(f"#choose-{kind} button", "Only these")
    page.click(f"#choose-{kind} summary")


def curves_in(page, figure):
    page.drawn(figure)
    panel = f"document.querySelector('#{figure} figure:not([hidden])')"
    lines = f"[...{panel}.querySelectorAll('.mark-line path')]"
    return page.value(f"{lines}.map(e => e.getAttribute('stroke'))")


def labels_of(page, figure, side):
    page.drawn(figure)
    axis = f"document.querySelector('#{figure} figure:not([hidden]) [aria-label^={side}-axis]')"
    texts = f"[...{axis}.querySelectorAll('.role-axis-label text')]"
    found = page.value(
        f"{texts}.filter(e => e.getAttribute('opacity') != 0).map(e => e.textContent)"
    )
    return list(filter(None, found))


def point_at(page, figure, x, y):
    """Move the mouse to a place in a figure's first panel, given in its own units."""
    page.drawn(figure)
    plot = f"plots.get(document.querySelector('#{figure} figure:not([hidden]) .plot'))"
    place = page.value(
        f"""(plot => {{
            const corner = plot.placeOf({{ clientX: 0, clientY: 0 }});
            return [plot.view.scale('x')({x}) - corner.x, plot.view.scale('y')({y}) - corner.y];
        }})({plot})"""
    )
    page.mouse("Moved", *place)
    return place


def test_every_variant_has_a_curve(open_report, sweep):
    colours = curves_in(open_report(sweep.path), "convergence")
    assert (len(colours), len(set(colours))) == (24, 9)


def test_one_choice_holds_for_all_figures_and_tables(open_report, sweep):
    page = open_report(sweep.path)
    choose(page, "variants", "mu=2")
    wanted = {f"mu={mu}" for mu in range(20, 25)}
    assert set(page.each(".dense tbody th")) == wanted
    for figure in ("convergence", "step_sizes", "ecdf", "performance_profile"):
        assert len(set(curves_in(page, figure))) == 5
        assert set(page.each(f"#{figure} .legend span")) == wanted
    assert set(labels_of(page, "ratios", "Y")) == wanted
    choose(page, "problems", "b6")
    assert page.each("#convergence figcaption") == labels_of(page, "ratios", "X") == ["b6"]
    assert set(page.each(".dense thead th")) <= {"variant", "mean rank", "b6"}
    assert "Ranks, tests, marks and best points still cover all" in page.text(".choice")
    page.click("#choose-variants summary")
    page.click("#choose-variants label", "mu=22")
    assert len(curves_in(page, "convergence")) == 4


def test_the_runtime_distribution_covers_the_chosen_problems(open_report, sweep):
    page = open_report(sweep.path)
    choose(page, "variants", "mu=7")
    ends = {}
    for problem in ("b2", "b3", "b4", "b6", "b"):
        choose(page, "problems", problem)
        page.drawn("ecdf")
        ends[problem] = page.value(
            "plots.get(ecdf.querySelector('.plot')).view.data('layer0')[25].y"
        )
    assert ends.pop("b") == pytest.approx(sum(ends.values()) / 4)
    assert len(set(ends.values())) > 1


def test_a_mark_tells_its_exact_values_and_its_name_stays_text(open_report, sweep):
    page = open_report(sweep.path)
    choose(page, "variants", "onerror")
    traces = sweep.traces.query("variant == @HOSTILE and problem == 'b2' and evaluations <= 100")
    median = traces.groupby("run").best_f.min().median()
    point_at(page, "convergence", 100, median)
    name, across, up = page.each("#tip")[0].split("\n")
    assert (name, across) == (HOSTILE, "evaluations: 100")
    assert float(up.removeprefix("best f: ")) == pytest.approx(median, rel=1e-6)
    assert labels_of(page, "ratios", "Y")[0].startswith("<img src=x")
    assert page.value("document.images.length") == 0


def test_a_drag_zooms_and_a_button_switches_the_scale(open_report, sweep):
    page = open_report(sweep.path)
    whole = labels_of(page, "convergence", "Y")
    assert all(re.fullmatch(r"1e−?-?\d+", label) for label in whole)
    page.mouse("Pressed", *point_at(page, "convergence", 100, 0.9), 1)
    page.mouse("Released", *point_at(page, "convergence", 300, 0.002), 1)
    assert {"0.01", "0.1"} <= set(labels_of(page, "convergence", "Y"))
    assert all(100 <= float(label) <= 300 for label in labels_of(page, "convergence", "X"))
    page.click("#convergence button", "Zoom out")
    assert labels_of(page, "convergence", "Y") == whole
    page.click("#convergence button", "log y")
    assert labels_of(page, "convergence", "Y")[0] == "0"
    page.click("#convergence button", "log y")
    assert labels_of(page, "convergence", "Y") == whole


def test_each_table_sorts_by_itself(open_report, sweep):
    page = open_report(sweep.path)
    ranking = "section[data-key*='Ranking'] tbody th"
    before = page.each(ranking)
    page.click(".dense button", "b6")
    table = pd.read_csv(sweep.path / "table.csv").query("problem == 'b6'").set_index("variant")
    names = page.each(".dense tbody th")
    assert list(table.value[names[:24]]) == sorted(table.value)
    assert names == names[:24] * (len(names) // 24)  # in all of its blocks
    page.click("section[data-key*='whole ranking'] button", "variant")
    assert page.each("section[data-key*='whole ranking'] tbody th").index("mu=9") < 12
    assert (page.each(ranking), page.each(".dense tbody th")) == (before, names)


def test_long_names_stay_different_and_chinese_ones_whole(open_report, sweep):
    labels = labels_of(open_report(sweep.path), "ratios", "Y")
    assert len(set(labels)) == 24
    assert "漢字の変種" in labels
    assert [sum(word in label for label in labels) for word in ("first", "second")] == [1, 1]


def test_a_study_lists_all_its_evaluations_to_sort_filter_and_open(open_report, study):
    page = open_report(study.path)
    rows = study.evaluations
    assert "1 to 20 of 300" in page.text(".evaluations .tools")
    page.click(".evaluations thead button", "cost")
    page.type(".evaluations input", "feasible a > 0.5 <b>=y")
    wanted = rows[rows.feasible & (rows.a > 0.5) & (rows["<b>"] == "y")].sort_values("cost")
    assert f"of {len(wanted)}" in page.text(".evaluations .tools")
    assert page.each(".evaluations tbody th") == list(map(str, wanted.trial[:20]))
    page.click(".evaluations tbody td")
    shown = dict(line.split(" = ") for line in page.each(".evaluations pre")[0].split("\n"))
    assert (shown["variant"], shown["run"], shown["campaign"]) == (
        "random",
        str(wanted.run.iloc[0]),
        "v0",
    )
    assert float(shown["<i>size"]) == pytest.approx(wanted["<i>size"].iloc[0], rel=1e-15)
    assert shown["note"] == "<img src=x onerror=alert(1)>"
    page.type(".evaluations input", "value<0.05 and <b> == '<u>x'")
    count = ((rows.cost < 0.05) & (rows["<b>"] == "<u>x")).sum()
    assert f"of {count}" in page.text(".evaluations .tools")
    page.type(".evaluations input", "a<0.1 or a>0.9")
    assert "All terms must hold" in page.text(".evaluations .tools")
    page.type(".evaluations input", "mesh")
    assert f"of {rows.error.ne('').sum()}" in page.text(".evaluations .tools")
    page.click(".evaluations tbody button")
    assert "ValueError: <script>alert(1)</script> at 0.4" in page.text(".evaluations pre")
    page.type(".evaluations input", "weight<3")
    assert "There is no column weight." in page.text(".evaluations .tools")


def test_a_study_names_its_best_points_that_differ_and_where_they_are_from(open_report, study):
    page = open_report(study.path)
    best = study.evaluations.query("feasible").sort_values("cost").iloc[0]
    origin = f"trial {best.trial} of run {best.run} of random, in v0"
    assert f"The point is {origin}." in page.text()
    table = "section[data-key*='that differ']"
    assert page.each(f"{table} tbody th")[0] == origin
    points = page.each(
        f"{table} table", "[...e.tBodies[0].rows].map(r => [...r.cells].map(c => c.textContent))"
    )[0]
    for k, (_, _, a, b, kind, _) in enumerate(points):
        for _, _, a2, b2, kind2, _ in points[:k]:
            assert kind != kind2 or max(abs(float(a) - float(a2)), abs(float(b) - float(b2))) > 0.2
    assert labels_of(page, "parallel", "X") == ["a", "b", "<b>", "cost (log)", "<i>size (log)"]
    assert len(curves_in(page, "parallel")) == 5 + study.evaluations.error.eq("").sum()


def test_a_zoom_into_parallel_coordinates_keeps_their_size(open_report, study):
    page = open_report(study.path)
    sizes = ("clientWidth", "clientHeight")
    page.mouse("Pressed", *point_at(page, "parallel", 0.8, 0.3), 1)
    page.mouse("Released", *point_at(page, "parallel", 1.2, 0.5), 1)
    assert labels_of(page, "parallel", "X") == ["b"]
    (width,), (height,) = (page.each("#parallel .plot", f"e.{size}") for size in sizes)
    assert page.value("plots.get(parallel.querySelector('.plot')).view.width()") > 0.8 * width
    assert height < 400


def test_failures_whose_numbers_differ_claim_only_what_they_share(open_report, study):
    count = study.evaluations.error.ne("").sum()
    said = f"{count} × ValueError: <script>alert(1)</script> at … in mesh 7"
    assert open_report(study.path).each(".failure summary") == [said]


def test_two_compared_campaigns_keep_their_points_apart(open_report, study):
    both = study.path.parent / "both"
    if not both.exists():
        new = run_study(study.path.parent, 1).path
        finish(*MULAMBDA, "report", study.path, new, "--compare", "--output", both)
    page = open_report(both)
    old, new = page.each(".study > summary")
    assert re.fullmatch(r"The best cost of f \(old\) is [\d.]+e-\d+, within its limit.", old)
    assert re.fullmatch(r"The best cost of f \(new\) is 1[.\d]*, within its limit.", new)
    page.click(".study > summary", "(new)")
    assert "of random (new), in v1. 300 evaluations in 2 runs" in page.text(".study[open]")


@pytest.mark.parametrize("objectives", ["[a,b]", "{a:min,b:min,c:max}"])
def test_a_click_on_a_front_shows_a_design(open_report, objectives):
    model = """
        def f(p):
            return {"a": p["x"], "b": (1 - p["x"]) ** 2 + p["y"], "c": p["y"], "note": "<i>"}
    """
    words = (f"problem.function={write('model.py', model)}:f", f"problem.objectives={objectives}")
    words += ("problem.variables={x:[0,1],y:[0,1],k:[u,v]}", "stop.evaluations=60", "runs=2")
    found = campaign(*words, "strategy=auto,random", "figures=true", "output=out")
    page = open_report(found.path)
    assert "least a" in page.text(".study")
    page.drawn("front")
    assert len(page.each("#front .plot")) == (1 if objectives == "[a,b]" else 3)
    page.click("#front path[fill='#D55E00']")
    role, *lines = page.each("#front pre")[0].splitlines()
    shown = dict(line.split(" = ") for line in lines)
    (design,) = found.front[(found.front.x - float(shown["x"])).abs() < 1e-12].head(1).itertuples()
    assert (role.startswith("knee"), shown["k"], shown["note"]) == (True, design.k, "<i>")
    for figure in ("front_parallel", "attainment_surfaces"):
        page.drawn(figure)
        assert (found.path / "figures" / f"{figure}.pdf").exists()
