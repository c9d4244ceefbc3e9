import csv
import json
import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mulambda
from mulambda.experiments.outputs import outputs
from mulambda.experiments.outputs.csv_writer import CsvWriter, Repeated
from mulambda.experiments.results import results
from mulambda.experiments.results.curves import sample_traces
from mulambda.platform.folder import record_file
from tests.support import LIGHT, campaign, finish

SWEEP = ("problem=b2,b6", "problem.dimension=2,3", "strategy=cmaes,de", "stop.evaluations=400")
FILES = ("runs.csv", "best.csv", "traces.csv", "summary.csv", "table.csv", "table.md")


@pytest.fixture
def large():
    """A campaign that counts as large from its second cell on."""
    with mock.patch.object(record_file, "LARGE", 50_000):
        yield campaign(*SWEEP, "runs=15", "output=out")


def texts():
    return {name: Path("out", name).read_text() for name in FILES}


def times():
    return {path: path.stat().st_mtime_ns for path in Path("out").rglob("*")}


def counting(module, name):
    return mock.patch.object(module, name, wraps=getattr(module, name))


def test_each_cell_is_summarised_once_and_never_again(cli):
    with mock.patch.object(record_file, "LARGE", 50_000), counting(results, "Summariser") as made:
        campaign(*SWEEP, "runs=15", "output=out")
        assert made.call_count == 8
        with counting(record_file, "from_line") as parsed:
            assert cli("report", "out", "--baseline", "de", "figures=false").code == 0
            assert len(mulambda.load("out").summary) == 8
        assert (made.call_count, parsed.call_count) == (8, 0)
    assert "×" in Path("out/table.md").read_text()


@pytest.mark.parametrize("harm", ["delete", "cut", "flip"])
def test_the_cache_changes_no_result(large, cli, harm):
    before = texts()
    for path in Path("out/cache").iterdir():
        data = path.read_bytes()
        path.write_bytes(data[:-20] if harm == "cut" else data[:-20] + b"7" * 20)
    if harm == "delete":
        shutil.rmtree("out/cache")
    assert cli("report", "out", "figures=false").code == 0
    assert texts() == before


def test_a_second_report_writes_only_what_has_changed_or_gone(large, cli):
    cli("report", "out")
    before, contents = times(), texts()
    with counting(outputs, "write_run_tables") as written:
        cli("report", "out")
        assert not written.called
        for name in ("report.html", "figures/convergence.pdf", "traces.csv"):
            assert times()[Path("out", name)] == before[Path("out", name)]
        Path("out/best.csv").write_text("edited")
        Path("out/figures/ecdf.svg").unlink()
        cli("report", "out")
    assert texts() == contents
    assert Path("out/figures/ecdf.svg").exists()


def test_more_runs_replace_the_cached_summaries_and_the_files(large, cli):
    assert cli("resume", "out", "runs=18").code == 0
    whole = campaign(*SWEEP, "runs=18", "output=whole")
    for name in ("summary.csv", "traces.csv", "best.csv", "table.md"):
        assert Path("out", name).read_text() == (whole.path / name).read_text()
    assert len(large.runs) == 8 * 15  # as of its own time


def test_loading_changes_nothing_even_without_a_cache(large):
    shutil.rmtree("out/cache")
    before = times()
    assert mulambda.load("out").table == large.table
    assert times() == before


def test_frames_and_files_hold_the_records_numbers(large):
    lines = map(json.loads, Path("out/records.jsonl").read_text().splitlines())
    records = {(line["cell"], line["run"]): line for line in lines}
    read = {"dtype": {"cell": str}}
    for best in (large.best, pd.read_csv("out/best.csv", **read)):
        found = best.set_index(["cell", "run"])[["x1", "x2", "x3"]]
        assert {key: list(x.dropna()) for key, x in found.iterrows()} == {
            key: record["best_x"] for key, record in records.items()
        }
    for traces in (large.traces, pd.read_csv("out/traces.csv", **read)):
        for key, rows in traces.groupby(["cell", "run"]):
            assert (
                rows[["evaluations", "best_f", "step_size"]].fillna(0).to_dict("list")
                == (records[key]["trace"])
            )
        assert len(traces) == sum(len(each["trace"]["best_f"]) for each in records.values())


def test_the_large_files_can_be_switched_off_and_made_later(cli):
    found = campaign("problem=b2", "runs=2", "csv.traces=false", "csv.best=false", "output=out")
    assert [Path("out", name).exists() for name in FILES[:3]] == [True, False, False]
    assert len(found.best) == 2
    cli("report", "out", "csv.traces=true", "figures=false")
    assert len(pd.read_csv("out/traces.csv")) == len(found.traces)
    cli("resume", "out", "runs=3")
    assert not Path("out/traces.csv").exists()  # it would lack a run


def test_it_says_what_disk_many_runs_need_and_that_is_about_right(cli):
    cell = ("problem=b6", "strategy=cmaes", "stop.evaluations=1000", *LIGHT)
    assert "disk" not in cli("run", *cell, "runs=200", "output=out").err
    taken = sum(path.stat().st_size for path in Path("out").rglob("*")) / 200
    said = cli("run", *cell, "runs=10000000", "--dry-run").err
    assert "csv.traces=false" in said
    assert taken < float(said.partition("up to about ")[2].partition(" GB")[0]) * 100 < 1.6 * taken
    assert "the limit is 10,000,000" in cli("run", *cell, "runs=10000001", "--dry-run").err


def test_it_warns_before_starting_if_the_disk_may_be_too_small(cli):
    with mock.patch("shutil.disk_usage", return_value=mock.Mock(free=5000)):
        assert "but only 5 kB are free" in cli("run", "problem=b2", "runs=3", *LIGHT).err


words = st.text(st.characters(exclude_categories=["Cc", "Cs"], include_characters="\n"), max_size=6)


@given(st.lists(st.tuples(words.map("w{}".format), st.floats(), st.integers(0, 3)), min_size=1))
def test_any_text_and_number_comes_back_from_a_file(rows):
    texts, numbers, counts = zip(*rows, strict=True)
    columns = [Repeated(texts, counts), np.repeat(numbers, counts), [True] * sum(counts)]
    with Path("x.csv").open("wb") as file:
        CsvWriter(file).add_columns(columns)
        CsvWriter(file).add_rows([t, x, True] for t, x, n in rows for _ in range(n))
    with Path("x.csv").open(encoding="utf-8", newline="") as file:
        found = [(text, number and float(number), flag) for text, number, flag in csv.reader(file)]
    assert found == [(t, x if x == x else "", "True") for t, x, n in rows for _ in range(n)] * 2


@given(st.lists(st.sets(st.integers(1, 20)), min_size=1), st.sets(st.integers(0, 25), min_size=1))
def test_traces_are_sampled_at_their_last_row_so_far(counts, at):
    traces = [
        np.array([[n, 100 * k + n, 0] for n in sorted(each)], float).reshape(-1, 3)
        for k, each in enumerate(counts)
    ]
    wanted = [
        [100 * k + max((n for n in each if n <= limit), default=np.nan) for limit in sorted(at)]
        for k, each in enumerate(counts)
    ]
    np.testing.assert_equal(sample_traces(traces, np.array(sorted(at)))[..., 1], wanted)


def test_a_row_of_very_many_columns_is_written_in_little_memory():
    script = """
import io, numpy, pyarrow
from mulambda.experiments.outputs.csv_writer import CsvWriter
CsvWriter(io.BytesIO()).add_columns([numpy.ones(1)] * 20_000)
print(pyarrow.default_memory_pool().max_memory())
"""
    assert 0 < int(finish(sys.executable, "-c", script)[0]) < 50e6
