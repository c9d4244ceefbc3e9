import csv
import html
import json
import math
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import mulambda
from mulambda.experiments.campaign.lifecycle import begin_campaign
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.experiments.outputs.figures.styles import COLOURS
from mulambda.experiments.outputs.tables import captions, latex, layout
from tests.support import LIGHT, campaign, needs, open_in_browser, plan_of, write

HOSTILE = "<script>&_%|=1+1"
NAMES = [HOSTILE, "=cmd|' /C calc'!A0", "../up $x^$ \\input{a} [1]", "_λ größer 漢"]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    variants = {
        name: {"strategy.mu": mu, "strategy.lambda": 20} for mu, name in enumerate(NAMES, 4)
    }
    experiment = {"suite": {"problems": ["b2", "b6", "bbob_f1"]}, "variants": variants}
    path = write(folder / "names.yaml", json.dumps(experiment, ensure_ascii=False))
    overrides = (
        f"experiment={path}",
        "stop.evaluations=5000",
        "runs=6",
        f"table.baseline={HOSTILE}",
    )
    return campaign(*overrides, "figures=true", f"output={folder / 'out'}")


def test_every_format_shows_the_same_numbers(hostile, cli):
    def numbers(text):
        return sorted(re.findall(r"([\d,]+)(?:\*+|\}|</b>)? +(?:<small>)?\((\d)/6\)", text))

    table = pd.read_csv(hostile.path / "table.csv")
    reached = table[table.successes > 0]
    expected = sorted(
        (f"{v:,.0f}", str(hits)) for v, hits in zip(reached.value, reached.successes, strict=True)
    )
    shutil.copytree(hostile.path, "copy")
    texts = [(hostile.path / name).read_text() for name in ("table.md", "table.tex", "report.html")]
    for text in (*texts, cli("report", "copy", "figures=false").out):
        assert [pair for pair in numbers(text) if pair[1] != "0"] == expected
    assert list(reached.value) == list(hostile.summary.query("successes > 0").ert.round())
    baseline = table.query("variant == @HOSTILE").set_index("problem").value
    ratios = reached.value / reached.problem.map(baseline)
    assert (ratios > 0).any()
    assert list(reached.ratio.fillna(0)) == pytest.approx(list(ratios), abs=0.006)


def test_names_stay_text_in_csv_markdown_and_html_and_never_become_paths(hostile):
    for path in hostile.path.glob("*.csv"):
        variants = {row["variant"] for row in csv.DictReader(path.open(encoding="utf-8"))}
        assert variants == {NAMES[0], f"'{NAMES[1]}", *NAMES[2:]}
    header = hostile.table.splitlines()[0]
    assert r"| &lt;script&gt;&amp;\_%\|=1+1 |" in header
    assert len(re.findall(r"(?<!\\)\|", header)) == len(NAMES) + 2
    page = (hostile.path / "report.html").read_text()
    assert "<script>&" not in page
    assert all(name in html.unescape(page) for name in NAMES)
    assert {path.name for path in hostile.path.parent.iterdir()} == {"names.yaml", "out"}
    assert all(re.fullmatch(r"[\w.-]+", path.name, re.ASCII) for path in hostile.path.rglob("*"))


@needs("pdflatex", "pdftotext")
def test_the_latex_table_compiles_alone_and_inside_a_paper(hostile):
    shutil.copy(hostile.path / "table.tex", "table.tex")
    write(
        "paper.tex",
        r"\documentclass{article}\usepackage{booktabs}"
        r"\begin{document}\input{table}The end.\end{document}",
    )
    for name in ("table", "paper"):
        subprocess.run(["pdflatex", "-halt-on-error", name], check=True, stdin=subprocess.DEVNULL)
        text = subprocess.check_output(["pdftotext", f"{name}.pdf", "-"], text=True)
        assert re.search(r"<script>&.?%\|=1\+1", text)
        assert ("The end." in text) == (name == "paper")


@needs("chromium")
def test_the_report_opens_offline_without_an_error(hostile, tmp_path):
    def opened(path):
        done = open_in_browser(
            path, "--enable-logging=stderr", f"--log-net-log={tmp_path}/net.json"
        )
        events = json.loads((tmp_path / "net.json").read_text())["events"]
        asked = [e["params"] for e in events if "initiator" in e.get("params", {})]
        return (
            done.stdout,
            re.findall("CONSOLE.*", done.stderr),
            [a["url"] for a in asked if a["initiator"] == "null"],
        )

    _, console, requests = opened(
        write("loud.html", '<img src="http://127.0.0.1:8/a"><script>x()</script>')
    )
    assert console and requests  # so both would be noticed
    page, console, requests = opened(hostile.path / "report.html")
    assert (console, requests) == ([], [])
    assert page.count('data-widget="figure"') == 4
    assert (
        page.index(html.escape(hostile.finding, quote=False))
        < page.index("<table")
        < page.index('data-widget="figure"')
    )
    assert "mulambda run cluster=inline" in page.partition("To repeat it")[2]


def test_a_variant_keeps_its_colour(hostile):
    for figure in (hostile.path / "figures").glob("*.svg"):
        samples = re.findall(r'y2="0" stroke="(#\w+)" stroke-width="1.2"', figure.read_text())
        assert samples == list(COLOURS[:4]) * (figure.stem != "critical_difference")
        assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("sweep", "figures"),
    [
        (
            ["strategy.lambda=6,12", "strategy.mu=2,3", "problem.dimension=2,3"],
            {"heat_map", "dimension"},
        ),
        (["strategy.mu=1,2", "problem=b1"], {"effect_1"}),
        (
            ["parallel=async", "simulate=equal", "parallel.workers=1,4"],
            {"speedup", "utilisation", "convergence_time"},
        ),
    ],
)
def test_the_sweep_decides_the_figures(sweep, figures):
    cell = ("problem=b2", "problem.dimension=2", "strategy=cmaes", "runs=2", "figures=true")
    drawn = {path.stem for path in campaign(*cell, *sweep).path.glob("figures/*.pdf")}
    assert drawn == {"convergence", "step_sizes", "ecdf", *figures}


def test_a_fixed_budget_compares_the_values_at_that_point(cli):
    cell = ("problem=b2", "strategy=es,cmaes", "runs=5")
    campaign(*cell, "output=long")
    short = campaign(*cell, "stop.evaluations=500", "stop.target=null")
    assert "within 500 evaluations" in cli("report", "long", "--budget", 500, "figures=false").out
    assert list(pd.read_csv("long/table.csv").value) == pytest.approx(
        list(short.summary.median_best_f), rel=5e-3
    )
    assert list(pd.read_csv(short.path / "table.csv").mark) == ["worse", "best"]


def test_merging_counts_no_run_twice_and_warns_of_differences(cli):
    campaign("problem=b2", "strategy.mu=5", "runs=3", "output=a")
    campaign("problem=b2", "strategy.mu=5,10", "runs=4", "output=b")
    campaign("problem=b2,b3", "stop.evaluations=100", "runs=1", "output=c")
    result = cli("report", "a", "b", "a", "--output", "ab", "figures=false")
    assert (result.code, result.err) == (0, "")
    assert Path("ab/runs.csv").read_text().count("\n") == 1 + 8
    assert list(mulambda.load("ab").summary.variant) == ["mu=5", "mu=10"]
    result = cli("report", "a", "c", "figures=false")
    assert "differ in their problems: only one has b3" in result.err
    assert "differ in stop.evaluations on b2" in result.err
    assert "b2 budget=100 " in result.out
    campaign(
        "suite.problems=[{problem: {name: b2, dimension: 2}}]", "strategy=de", "runs=1", "output=d"
    )
    assert "b2 n=2 " in cli("report", "a", "d", "figures=false").out


def test_a_report_of_a_campaign_that_is_still_running(cli):
    class Reporter(ProgressListener):
        def update(self, done, note):
            if done in (0, 1) and not Path(f"at{done}").exists():
                Path(f"at{done}").write_text(
                    cli("report", "out").err + Path("out/report.html").read_text()
                )

    with begin_campaign(plan_of(*LIGHT, "problem=b2", "runs=9", "output=out"), "") as running:
        running.run(Reporter())
    assert "No run has finished yet" in Path("at0.0").read_text()
    assert "it lacks 8 runs" in Path("at1.0").read_text()


def test_the_table_says_for_good_that_the_code_has_changed(cli):
    write("bowl.py", "def f(x): return x @ x")
    campaign("problem.function=bowl.py:f", "problem.start=[1]", "stop.evaluations=3", "output=out")
    write("bowl.py", "def f(x): return 2 * x @ x")
    assert "bowl.py changed" not in cli("resume", "out").out + mulambda.load("out").table
    assert cli("resume", "out", "runs=2").code == 0
    assert "bowl.py changed during the campaign" in mulambda.load("out").table


def test_numbers_have_the_digits_that_a_reader_needs():
    assert layout.value_texts([0.27831, 0.10163, math.nan, math.inf]) == [
        "0.278",
        "0.102",
        "–",
        "–",
    ]
    assert list(map(captions.p_text, [0.0503, 0.04996, 0.05, 0.0123])) == [
        "0.0503",
        "0.04996",
        "0.05",
        "0.012",
    ]


def test_latex_marks_an_entry_that_is_infinite():
    field = layout.TableField("∞", ("(0/6)",), "tied")
    table = layout.Table("problem", ["Nelder_Mead & co"], [("b2", [field])], "")
    assert r"\textit{$\infty$ (0/6)}" in (text := latex.render([table], 400))
    assert r"{@{}r@{}}Nelder\_Mead\\\& co\end{tabular}" in text
