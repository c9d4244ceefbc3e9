"""Finding outputs in what a program has written."""

import math
import re
import tracemalloc
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mulambda import InputError, ObjectiveError
from mulambda.platform.objectives.errors import describe_error
from mulambda.platform.programs import output_text
from mulambda.platform.programs.output_search import find_outputs, parse_outputs

ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def found(text, outputs=("gain",), encoding="utf-8"):
    Path("stdout.txt").write_bytes(text.encode(encoding))
    return find_outputs(Path(), parse_outputs(outputs, "outputs"), with_all_of_json=False)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("gain=1.5", 1.5),
        ("gain                =  2.6e+01 at=  1e4", 26),
        ("step 3: loss: 9, gain: -4, lr: 1", -4),
        ("gain = 1\ngain = 2\ndone", 2),
        ("gain = 1\ndc_gain = 2\nloop-gain = 3\nx.gain = 4\ngains = 5", 1),
        ("GAIN = 3 dB", 3),
        ("Gain = 1\npeak gain = 2\npower/gain = 3", 1),
        ("The gain: 1\nthe gain: 2", 2),
        ("gain = 3\nGAIN = 4", 3),
        ("The gain: 0.5.", 0.5),
        ("gain = 0.25D-04", 0.25e-4),
        ("gain = -0.25-104", -0.25e-104),
        ("gain = −2", -2),
        ("gain = -Infinity", -math.inf),
        ("\x1b[1mgain\x1b[0m = \x1b[32m7\x1b[0m", 7),
        ("gain = 1\rgain = 2\r", 2),
        ("{'gain': 3, 'b': 2}", 3),
        ('gain = 1\n{"gain": 2.5}\n\n', 2.5),
        ('{\n  "old": {"gain": 9},\n  "gain": 2,\n  "z": {"gain": 7}\n}', 2),
        ('{"gain": [1, 2, 3]}', 3),
        ("gain = True", True),
    ],
)
def test_by_name(text, value):
    assert found(text) == {"gain": value}


@pytest.mark.parametrize(
    "last",
    [
        "2.5k",
        "26dB",
        "1,5",
        "1,234.5",
        "12%",
        "*****",
        "failed",
        "",
        "1/3",
        "12:30",
        "1.#INF",
        "1.5 E+03",
        "2.5 x 10^3",
        "1.0+2.0j",
    ],
)
def test_a_last_value_that_could_be_misread_is_never_passed_over(last):
    with pytest.raises(ObjectiveError, match="no plain number"):
        found(f"gain = 1\ngain = {last}\n7")


@pytest.mark.parametrize(
    ("take", "value"),
    [("last", 2), ("first", 1), ("min", -6), ("max", 2), ("max_abs", 6), ("sum", -3), ("mean", -1)],
)
def test_one_value_from_many(take, value):
    by_pattern = {"a": {"pattern": r"^Cd\s+(\S+)$", "take": take}}
    assert found("Cd 1\nCd -6\nCd\n 2\n", by_pattern) == {"a": value}
    by_key = {"a": {"key": "forces.Cd", "take": take}}
    assert found('{"forces": {"Cd": [1, -6, 2]}}', by_key) == {"a": value}
    if take not in ("last", "first"):
        assert math.isnan(found("Cd 1\nCd nan\nCd 2\n", by_pattern)["a"])


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(encoding, ending):
    text = 'Größe = 1\nv(out): 2\ntable\n 3\n{"µ": 4}\n'.replace("\n", ending)
    outputs = ["Größe", "v(out)", {"below": r"^table\n (\d)$"}, "µ"]
    assert list(found(text, outputs, encoding).values()) == [1, 2, 3, 4]


def test_a_missing_output_shows_the_end_of_the_text_and_keeps_the_others():
    with pytest.raises(ObjectiveError, match="The output gain was not found") as raised:
        found("first words\n" + "filler\n" * 999 + "power = 2\nlast words\n", ["gain", "power"])
    assert describe_error(raised.value).endswith("filler\npower = 2\nlast words")
    assert "first words" not in describe_error(raised.value)
    assert raised.value.outputs == {"power": 2}
    with pytest.raises(ObjectiveError, match=r"there is no out\.dat") as raised:
        found("", {"gain": {"file": "out.dat"}})
    assert "stdout.txt" in describe_error(raised.value)


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ({"pattern": "(a"}, "no regular expression"),
        ({"pattern": "(a)(b)"}, "2 groups"),
        ({"file": "/tmp/out"}, "must lie in the call's folder"),
        ({"file": "../out"}, "must lie in the call's folder"),
        ({"patern": "a"}, "did you mean outputs.a.pattern"),
        (3, "must be a pattern"),
        ("(?a)(?u)x", "no regular expression"),
        pytest.param("a" * 10_001, "over 10,000 characters", id="long"),
    ],
)
def test_a_wrong_source(source, said):
    with pytest.raises(InputError, match=said):
        parse_outputs({"a": source}, "outputs")


@given(
    st.lists(
        st.sampled_from(["a=12", "a=3", "xa=4", " ", "\n", "\r\n", "é", "filler"]), max_size=400
    ),
    st.integers(1, 500),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_a_search_in_pieces_finds_what_one_of_the_whole_would(words, window, encoding):
    Path("out").write_bytes((text := "".join(words)).encode(encoding))
    pattern = re.compile(r"(?:^|(?<= ))a=(\d+)\n?", re.M)
    wanted = [match[0] for match in pattern.finditer(text.replace("\r\n", "\n"))]
    with mock.patch.multiple(output_text, _WINDOW=window, LONGEST_MATCH=8, _CONTEXT=4):
        read = output_text.OutputText(Path("out"))
        assert [match[0] for match in read.matches(pattern)] == wanted
        last = read.last_match(pattern)
    assert ([last[0]] if last else []) == wanted[-1:]


def test_a_gigabyte_is_searched_in_bounded_memory():
    with Path("stdout.txt").open("wb") as file:
        file.write(b"early = 1\n" + b"-" * 500)
        for _ in range(1024):  # with no line's end
            file.write(b"0123456789 12345" * 2**16)
        file.write(b"\nlate = 2\n")
    tracemalloc.start()
    try:
        outputs = find_outputs(Path(), parse_outputs(["early", "late"], ""), with_all_of_json=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        Path("stdout.txt").unlink()
    assert outputs == {"early": 1, "late": 2}
    assert peak < 2**26


def test_the_end_of_two_labels_is_not_guessed_at():
    text = "max stress = 9\nmin stress = 1"
    with pytest.raises(ObjectiveError, match="may be max stress or min stress") as raised:
        found(text, ["stress", "mass"])
    assert "Also without a value: mass." in describe_error(raised.value)
    assert found(text, {"stress": {"key": "max stress"}}) == {"stress": 9}
