"""Finding outputs in what a program has written."""

import json
import math
import re
import tracemalloc
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mulambda import InputError, ObjectiveError
from mulambda.platform.programs import output_text
from mulambda.platform.programs.output_search import find_outputs
from mulambda.platform.programs.output_source import parse_outputs
from mulambda.platform.programs.result_files import ResultFiles
from mulambda.strategies.common.objective_errors import describe_error

ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def found(text, outputs=("gain",), encoding="utf-8"):
    Path("stdout.txt").write_bytes(text.encode(encoding))
    return find_outputs(
        ResultFiles(Path()), parse_outputs(outputs, "outputs"), with_all_of_json=False
    ).values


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
        ("gain: 0.7\ntop-5 gain: 0.9\ntop 5 gain: 0.8\nL2 gain: 3\nmax. gain: 4", 0.7),
        ("peak gain = 9 dB, gain = 3 dB, loop gain = 1", 3),
        ("Epoch 1: gain: 1, val gain: 5\nEpoch 2: gain: 2, val gain: 6", 2),
        ("Epoch 1 gain: 1 val gain: 5\nEpoch 2 gain: 2 val gain: 6", 2),
        ("9/9 [====] - 1s 9ms/step - gain: 1\n9/9 [====] - 0s 70us/step - gain: 2 - lr: 1", 2),
        ("2026-05-01 12:00:01,007 INFO gain=1\n2026-05-01 12:00:12,950 INFO gain=2", 2),
        ("gain = 1\nlr = 1e-3, mass = -2 kg, gain = 2", 2),
        ("Step 1: gain = 1\nStep 2: gain = 2\ngain = 3", 3),
        ("Step 1:\n  gain = 1\n  peak gain = 7\nStep 2:\n  gain = 2\n  peak gain = 8", 2),
        ("step 1: gain = 3\nGAIN = 4", 3),
        ("{'old': {'gain': 9}, 'gain': 2}", 2),
        ("gain = 12\u202f345.6", 12345.6),
        ("gain = -1\xa0234\u2009567", -1234567),
        ("gain = 1.5, 200 samples", 1.5),
        (
            "Epoch 1:  0%| | 0/3 [00:00<?, ?it/s, gain=1]\rEpoch 1: 33%|# | [00:01, 9it/s, gain=2]",
            2,
        ),
        ("gain = 1.5 e1 = 4", 1.5),
        ("gain = 1.5 +/- 0.1", 1.5),
        ('{"gain": "0.25"}', 0.25),
        ('{"gain": ["1", "2.5e-1"]}', 0.25),
        ('{"gain": "high"}', "high"),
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
        "1.0 + 2.0j",
        "1.5 2.5 3.5",
        "1.0   , 5.0 ,",
        "7.1e-01,-4.5e-01",
        "12 345.6",
        "1 234 567",
        "0.123 456",
        "1 1/2",
        "950 / 1000",
        "1.5  e-3",
        "12 ,5",
        "1.2 million",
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
        outputs = find_outputs(
            ResultFiles(Path()), parse_outputs(["early", "late"], ""), with_all_of_json=True
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        Path("stdout.txt").unlink()
    assert outputs.values == {"early": 1, "late": 2}
    assert peak < 2**26


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("max stress = 9\nmin stress = 1", "max stress"),
        ("Max   stress = 9\nMin\tstress = 1", "max stress"),
        ("Max Stress = 9\nmin stress = 1", "max stress"),
        ("max. stress = 9\nmin. stress = 1", "max. stress"),
        ("max shear stress = 9\nmin shear stress = 1", "max shear stress"),
        ("1st stress = 9\n2nd stress = 1", "1st stress"),
        ("max: stress: 9\nmin: stress: 1", "max.stress"),
        ("[max] stress = 9\nmin stress = 1", "max stress"),
        ("max: 50%|# | 1/2 [00:01, stress=9]\nmin: 100%|##| 2/2 [00:01, stress=1]", "max.stress"),
        ('{"phase": "max", "stress": 9}\n{"phase": "min", "stress": 1}', "max.stress"),
        ("max:\n  load: 2\n  stress: 9\nmin:\n  stress: 1", "max.stress"),
        ("max Load: 2 Stress: 9\nmin Load: 3 Stress: 1", "max stress"),
        ("{'max': {'stress': 9}, 'min': {'stress': 1}}", "max.stress"),
        ('{"max": {"stress": 9}, "min": {"stress": 1}}', "max.stress"),
        ('{\n "max": {\n  "stress": 9\n },\n "min": {\n  "stress": 1\n }\n}\ndone', "max.stress"),
    ],
)
def test_labels_that_end_alike_are_shown_and_not_guessed_at(text, key):
    with pytest.raises(ObjectiveError, match=r"may be .*stress or .*stress") as raised:
        found(text, ["stress", "mass"])
    said = describe_error(raised.value)
    assert re.search(r"candidates are in:\n.*9(.|\n)*1", said)
    assert "Also without a value: mass." in said
    assert found(text, {"stress": {"key": key}}) == {"stress": 9}


@pytest.mark.parametrize(
    "text", ["cruise: drag = 1\nclimb: drag = 3", "cruise:\n  drag = 1\nclimb:\n  drag = 3"]
)
def test_named_load_cases_can_be_combined_but_none_is_picked(text):
    assert found(text, {"drag": {"take": "mean"}}) == {"drag": 2}
    for take in ("first", "last"):
        with pytest.raises(ObjectiveError, match="may be"):
            found(text, {"drag": {"take": take}})
    with pytest.raises(ObjectiveError, match="may be"):
        found("max drag = 1\nmin drag = 3", {"drag": {"take": "mean"}})


@pytest.mark.parametrize("ending", ["", "\ndone", '\n{"seconds": 3}'])
@pytest.mark.parametrize("key", ["loss", "val.loss"])
@pytest.mark.parametrize(
    ("take", "value"), [("last", 6), ("first", 9), ("min", 3), ("max", 9), ("mean", 6)]
)
def test_take_covers_all_lines_of_json(take, value, key, ending):
    epochs = [{"loss": v} if key == "loss" else {"val": {"loss": v}} for v in (9, 3, 6)]
    text = "\n".join(json.dumps({"epoch": k} | each) for k, each in enumerate(epochs)) + ending
    assert found(text, {"a": {"key": key, "take": take}}) == {"a": value}


@pytest.mark.parametrize(
    ("pattern", "printed"),
    [
        (r".*?([\d.]+)", "-1.5"),
        (r".*(\d+\.\d+)", "12.5"),
        (r".*(\d+)", "1.25e-03"),
        (r"(\d+)", "12.5"),
        (r"([\d.]+)", "1.5e-3"),
        (r"([\d.]+)", "1.5D+03"),
        (r"(\S+)", "12 345.6"),
    ],
)
def test_a_pattern_that_cuts_a_number_short_is_an_error(pattern, printed):
    with pytest.raises(ObjectiveError, match=re.escape(f"'{printed}', which is no plain number")):
        found(f"cost {printed}\n", {"a": f"cost {pattern}"})


def test_a_pattern_may_pick_a_column():
    outputs = {"a": r"^(\d+) \d+", "b": r"^\d+ (.{5})", "c": r"(\d+)\.$"}
    assert found("12 345.6789.0 7.", outputs) == {"a": 12, "b": 345.6, "c": 7}


RIVALS = ["top-5 {}", "top 5 {}", "L2 {}", "max. {}", "Max  {}", "val\t{}", "val: {}", "[val] {}"]
RIVALS += ["val - {}", "(mean) {}", "val_{}", "{}_2", "{} scale", "val | {}", "old:\n  {}"]


@given(
    st.lists(st.sampled_from(RIVALS), max_size=4, unique=True),
    st.sampled_from(["", "12:00:01 ", "Epoch 3: ", "lr: 0.1, ", "* "]),
    st.sampled_from([" = ", ": ", "=", "   :  "]),
    st.sampled_from(["\n", ", ", " | ", "; "]),
    st.sampled_from(["last", "first"]),
    st.randoms(use_true_random=False),
)
def test_confusing_labels_give_the_right_number_or_an_error(rivals, prefix, sign, gap, take, rng):
    pairs = [f"{rival.format('loss')}{sign}{k}.5" for k, rival in enumerate(rivals)]
    pairs.append(f"loss{sign}77.25")
    rng.shuffle(pairs)
    if gap == "\n" or any("\n" in pair for pair in pairs):
        text = "\n".join(pair if "\n" in pair else prefix + pair for pair in pairs)
    else:
        text = prefix + gap.join(pairs)
    try:
        assert found(text, {"loss": {"take": take}}) == {"loss": 77.25}
    except ObjectiveError as error:
        assert "may be" in str(error)
        assert any(re.search(r"[-:\])|]\s+{}", rival) for rival in rivals)


@pytest.mark.parametrize("take", ["last", "first", "mean"])
@pytest.mark.parametrize(
    ("line", "source"),
    [("Cd = 2", {"key": "Cd"}), ("Cd 2", {"pattern": r"Cd (\S+)"}), ('{"Cd": 2}', {"key": "Cd"})],
)
def test_any_other_count_of_matches_is_an_error(line, source, take):
    outputs = {"drag": source | {"take": take, "count": 3}}
    assert found(f"{line}\n" * 3, outputs) == {"drag": 2}
    for count in (2, 4):
        with pytest.raises(ObjectiveError, match=f"drag has {count} values, and not 3"):
            found(f"{line}\n" * count, outputs)
