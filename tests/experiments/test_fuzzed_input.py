"""Whatever our own parsers are given, they return a sound value or name the fault."""

import contextlib
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mulambda import InputError, ObjectiveError
from mulambda.experiments.files.tsplib import read_distances
from mulambda.experiments.problems.placeholders import check_placeholders
from mulambda.experiments.problems.warm_start import read_known_points
from mulambda.platform.programs.numbers import leading_value
from mulambda.platform.programs.output_search import find_outputs
from mulambda.platform.programs.output_source import parse_outputs
from mulambda.platform.programs.result_files import ResultFiles
from mulambda.platform.programs.templates import Template
from tests.support import DATA

many = settings(max_examples=300)
ODD = ["\n", "\r", "\r\n", " ", "\t", "\xa0", "\0", "\ufeff", "²", "٣", "−", "é", '"', "'", "#"]
NUMBERS = ["0", "1", "25", ".", ",", "-", "+", "e", "D", "1e999", "nan", "inf", "9" * 5000]


def texts(*words):
    return st.lists(st.sampled_from([*words, *ODD, *NUMBERS]), max_size=25).map("".join)


@st.composite
def damaged(draw, text, *words):
    """A sound file with a few stretches replaced, as bytes that may be cut short."""
    for _ in range(draw(st.integers(0, 3))):
        start = draw(st.integers(0, len(text)))
        new = draw(st.lists(st.sampled_from([*words, *ODD, *NUMBERS]), max_size=2))
        text = text[:start] + "".join(new) + text[start + draw(st.integers(0, 4)) :]
    data = text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")
    return data[: len(data) - draw(st.integers(0, 1))]


@many
@given(damaged("r={{a}} {{ n }}\n{{a:10.3f}}|{{n:d}} {{k:>4}}", "{{", "}}", ":", "c", "%", "_"))
def test_a_template_that_passes_its_check_can_be_written(data):
    Path("deck").write_bytes(data)
    template, values = Template.read(Path("deck")), {"a": 1.5, "n": 7, "k": "oak"}
    template.write(Path("same"), {})
    assert Path("same").read_bytes() == data
    with contextlib.suppress(InputError):
        check_placeholders({"deck": template}, [values], [])
        template.write(Path("filled"), values)
        assert not {each.name for each in Template.read(Path("filled")).placeholders} & {*values}


@many
@given(texts("k", "x", "^", "/", "*", "true"))
def test_a_number_is_what_python_reads_in_the_same_letters(text):
    if isinstance(value := leading_value(text), float):
        start = re.match(
            r"(?i)[-+]?(inf|nan|[\d.]+([ed][-+]?\d+|[-+]\d{3})?)", text.strip().lstrip("\"'")
        )
        plain = re.sub(r"(?<=[\d.])(?=[-+])|D", "e", start[0]).rstrip(".")
        assert repr(value) == repr(float(plain.partition("..")[0]))


@many
@given(
    damaged('gain = 2.5\nmax gain: 3\n{"gain": [1, 2], "a": {"gain": 4}}', "[", "]", "{", "}", "="),
    st.sampled_from([{}, {"key": "a.gain"}, {"key": "gain.1"}, {"pattern": r"gain\W+(\S+)?"}]),
    st.sampled_from(["last", "first", "min", "max_abs", "mean"]),
)
def test_an_output_is_found_or_named_as_missing(data, source, take):
    Path("stdout.txt").write_bytes(data)
    sources = parse_outputs({"gain": source | {"take": take}}, "outputs")
    try:
        found = find_outputs(ResultFiles(Path()), sources, with_all_of_json=True)
    except ObjectiveError as error:
        assert "The output" in str(error)
    else:
        assert isinstance(found.values["gain"], float | int | str | None)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@many
@given(texts("(", ")", "[", "]", "{", "}", "?", "*", "\\", "(?", "P<", "i", "L", "a", "u", "|"))
def test_a_pattern_is_refused_or_can_be_used(pattern):
    Path("stdout.txt").write_text("a 1\n")
    try:
        sources = parse_outputs({"gain": pattern}, "outputs")
    except InputError as error:
        assert "outputs.gain.pattern" in str(error)
    else:
        with contextlib.suppress(ObjectiveError):
            assert find_outputs(ResultFiles(Path()), sources, with_all_of_json=False).values == {
                "gain": 1
            }


@many
@given(damaged("x1,x2,f\n0.5,-1.25,7\n1500.75,2,3\n", ";", "|", "sep=", "n/a", "x1", "f"))
def test_known_points_are_finite_or_refused(data):
    Path("known.csv").write_bytes(data)
    try:
        points = read_known_points(Path("known.csv"), 2, None, maximised=False).points
    except InputError as error:
        assert "known.csv" in str(error)
    else:
        assert points.shape[1] == 2 and np.isfinite(points).all()


@many
@given(damaged((DATA / "square.tsp").read_text(), ":", "EOF", "_SECTION", "1e200", "GEO"))
@example((DATA / "square.tsp").read_bytes().replace(b"40.5", b"4e200"))
def test_distances_are_finite_or_refused(data):
    Path("tour.tsp").write_bytes(data)
    try:
        distances = read_distances(Path("tour.tsp"))
    except InputError as error:
        assert "tour.tsp" in str(error)
    else:
        assert distances.shape == (5, 5) and 0 <= distances.min() <= distances.max() < math.inf
