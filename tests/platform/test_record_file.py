import os
import pickle
import shutil
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mulambda.platform.folder import cell_index, record_file
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.lines import JsonLinesAppender
from mulambda.platform.folder.record import RecordLine, failed_record
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.errors import InputError


def line(cell, run, value):
    """A failed run has no value."""
    if value is None:
        return RecordLine.of(failed_record(cell, run, "no"))
    return RecordLine.of(RunResult(cell, run, best_f=value, evaluations=1))


def values(records, cell, **options):
    return [(r.run, None if r.failed else r.best_f) for r in records.of(cell, **options)]


@pytest.fixture
def large():
    """A folder of 50 runs, which counts as large."""
    Path("folder").mkdir()
    with mock.patch.object(record_file, "LARGE", 1000):
        records = (folder := CampaignFolder(Path("folder"))).records(caching=True)
        records.append([line("a", run, float(run)) for run in range(50)])
        records.close()
        yield folder


runs = st.tuples(st.sampled_from("ab"), st.integers(0, 9), st.integers(1, 4), st.booleans())


@given(st.lists(runs, max_size=12), st.sampled_from([500, 10**6]))
def test_each_run_has_its_last_record_unless_that_would_lose_a_success(batches, size):
    shutil.rmtree("folder", ignore_errors=True)
    Path("folder").mkdir()
    folder, wanted = CampaignFolder(Path("folder")), {"a": {}, "b": {}}
    with (
        mock.patch.object(record_file, "LARGE", size),
        mock.patch.object(cell_index, "_LONGEST_STRETCH", 2 * size),
    ):
        written, following = folder.records(caching=True), folder.records()
        for number, (cell, first, count, fails) in enumerate(batches):
            value = None if fails else float(number)
            written.append([line(cell, run, value) for run in range(first, first + count)])
            list(following.read_on())
            for run in range(first, first + count):
                if not fails or wanted[cell].get(run) is None:
                    wanted[cell][run] = value
        written.close()
        cached = folder.records()
        shutil.rmtree("folder/cache", ignore_errors=True)
        for records in (written, following, cached, folder.records()):
            for cell, held in wanted.items():
                failed = sorted((run, None) for run, value in held.items() if value is None)
                assert values(records, cell) == sorted(held.items())
                assert values(records, cell, failed=True) == failed
                index = records.cells[cell]
                assert (index.done, index.failed) == (len(held) - len(failed), len(failed))
                for run in range(14):
                    record = records.record(cell, run)
                    assert (record is None) == (run not in held)
                    assert not record or record.failed or record.best_f == held[run]


def test_a_saved_index_spares_reading_all_but_the_new_lines(large):
    with large.records_path.open("ab") as file:
        file.write(line("a", 50, 0.5).text)
    with mock.patch.object(record_file, "from_line", wraps=record_file.from_line) as parsed:
        records = large.records()
    assert (parsed.call_count, records.cells["a"].done) == (1, 51)


def test_an_edit_of_the_records_is_noticed_even_if_it_keeps_their_size(large, caplog):
    text = large.records_path.read_bytes()
    large.records_path.write_bytes(text.replace(b'"best_f":7.0', b'"best_f":7.x'))
    os.utime(large.records_path, (1, 1))
    assert [run for run, _ in values(large.records(), "a")] == [*range(7), *range(8, 50)]
    assert "Line 8 of" in caplog.text


@pytest.mark.parametrize("damage", [lambda t: t[:-9], lambda t: t.replace(b"50,", b"49,"), bytes])
def test_a_damaged_index_is_made_again(large, damage):
    index = large.path / "cache" / "index"
    index.write_bytes(damage(index.read_bytes()) if damage is not bytes else b"")
    assert len(values(large.records(), "a")) == 50


def test_records_outlive_their_folder_and_a_pickle(large):
    records = pickle.loads(pickle.dumps(large.records()))
    shutil.rmtree(large.path)
    assert len(values(records, "a")) == 50


def test_a_file_that_is_rewritten_while_open_gives_no_wrong_record(large):
    records = large.records()
    with large.records_path.open("r+b") as file:
        file.write(b"".join(line("a", 9 - run, float(run)).text for run in range(10)))
    with pytest.raises(InputError, match="rewritten while it was open"):
        values(records, "a")


@pytest.mark.parametrize("run", [b"-1", b"1e3", b"99999999999999", b'"1"'])
def test_a_line_with_an_impossible_run_is_damaged(run, caplog):
    folder = CampaignFolder(Path.cwd())
    folder.records_path.write_bytes(line("a", 1, 1.0).text.replace(b'"run":1', b'"run":' + run))
    assert not values(folder.records(), "a")
    assert "is damaged" in caplog.text


def test_a_damaged_line_is_named_each_time_that_the_file_is_opened(large, caplog):
    large.records_path.write_bytes(large.records_path.read_bytes().replace(b'"run":7,', b"????"))
    for _ in range(2):
        assert len(values(large.records(caching=True), "a")) == 49
    assert caplog.text.count("Line 8 ") == 2


def test_a_pickle_names_the_file_that_it_needs(large):
    pickled = pickle.dumps(large.records())
    shutil.rmtree(large.path)
    with pytest.raises(InputError, match=r"records\.jsonl is gone"):
        pickle.loads(pickled)


def test_a_file_that_ctrl_c_has_half_closed_can_be_closed_again(tmp_path):
    appender = JsonLinesAppender(tmp_path / "lines.jsonl")
    appender.append_text(b"{}\n")
    with mock.patch("os.fsync", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
        appender.close()
    appender.close()
    assert (tmp_path / "lines.jsonl").read_text() == "{}\n"
