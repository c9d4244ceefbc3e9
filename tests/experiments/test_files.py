import numpy as np
import pytest

from mulambda import InputError
from mulambda.experiments.files.tsplib import read_distances
from mulambda.experiments.problems.warm_start import read_known_points
from mulambda.strategies.space.variables import Variables
from tests.support import DATA, cell_spec_of, write

CSV = "x1,x2,f\n0.5,-1.25,7\n1500.75,2,3\n"
SAVED = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: f"Größen für März\n{text}".encode("cp1252"),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "title": lambda text: f"Trial 3, as of May\n\n{text}".encode(),
    "unicode minus": lambda text: text.replace("-", "−").encode(),
}
saved = pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)


def known(text, n=2, named=None):
    return read_known_points(write("known.csv", text), n, named, maximised=False).points.tolist()


@saved
def test_known_points_read_the_same_however_they_were_saved(tmp_path, save):
    (path := tmp_path / "bekannt ü.csv").write_bytes(save(CSV))
    assert read_known_points(path, 2, None, maximised=False).points.tolist() == [
        [1500.75, 2],
        [0.5, -1.25],
    ]


@saved
def test_a_curve_reads_the_same_however_it_was_saved(tmp_path, save):
    (tmp_path / "curve.csv").write_bytes(save("y,x\n0.25,0\n0.5,1\n0.75,0.5\n"))
    wanted = cell_spec_of("problem=fuzzy_curve", "problem.file=curve.csv").problem.wanted
    assert wanted[::25] == pytest.approx([0.25, 0.5, 0.75, 0.625, 0.5])


@saved
def test_a_tour_reads_the_same_however_it_was_saved(tmp_path, save):
    (tmp_path / "tour.tsp").write_bytes(save((DATA / "square.tsp").read_text()))
    assert read_distances(tmp_path / "tour.tsp")[0].tolist() == [0, 50, 30, 40, 15]


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25,7\n1500.75,2,3\n",
        "1500.75 2\n0.5 -1.25\n",
        "sep=;\nf;X2;x1;\n7;-1,25;0,5;\n3;2;1.500,75;\n;;;\n",
        'x1,x2,f\n"0,5","-1,25",7\n"1500,75",2,3\n',
        'a,b,value\n0.5,-1.25,\n"1,500.75",2,3\n1500.75,2,4\n',
    ],
)
def test_other_layouts_of_known_points(text):
    assert known(text) == [[1500.75, 2], [0.5, -1.25]]


def test_known_points_by_name_in_the_users_units():
    variables = {"Rate": {"type": "log", "lower": 1e-5, "upper": 1}, "kind": ["a", "-ö"]}
    assert known("note,kind,rate\nold,'-O\u0308,0.01\n", named=Variables.of(variables)) == [[-2, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x1;x2\n1,5;1.234\n", "line 2: '1.234' may hold a decimal mark or a thousands separator"),
        ('x1,x2\n"1,234",2\n', "line 2: '1,234' may hold"),
        ("x1,x2\n1,5,2,5\n", "line 2: 4 values, but 2 columns"),
        ("x1,x2\n1,2\n3,high\n", "line 3: 'high' is not a number"),
        ("x1,x2\n# a note\n#DIV/0!,2\n", "line 3: '#DIV/0!' is not a number"),
        ("x1,x2\n1,inf\n", "is not finite"),
        ("x1,x2,x1\n1,2,3\n", "two columns named x1"),
        ("a,b,c\n1,2,3\n", "has no column x1"),
        ("x1,x2\n", "no rows"),
        ("", "no header"),
        ("PK\3\4\0\0 binary data of a spreadsheet", "not a text file"),
    ],
)
def test_an_ambiguous_or_wrong_file_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        known(text)


def tour(kind, section, extra=""):
    name = "EDGE_WEIGHT" if kind == "EXPLICIT" else "NODE_COORD"
    text = f"DIMENSION : 3\nEDGE_WEIGHT_TYPE : {kind}\n{extra}\n{name}_SECTION\n{section}\n"
    distances = read_distances(write("three.tsp", text))
    assert np.array_equal(distances, distances.T)
    return distances[[0, 0, 1], [1, 2, 2]].tolist()


@pytest.mark.parametrize(
    ("kind", "section", "expected"),
    [
        ("EUC_2D", "1 0 0\n2 2.5 0\n3 1 1", [3, 1, 2]),
        ("CEIL_2D", "1 0 0\n2 2.5 0\n3 1 1", [3, 2, 2]),
        ("MAN_2D", "1 0 0\n2 2 0\n3 1 3", [2, 4, 4]),
        ("EUC_3D", "1 0 0 0\n3 1 2 2\n2 0 0 5", [5, 3, 4]),
        ("ATT", "1 0 0\n2 10 0\n3 10 30", [4, 10, 10]),
        # A degree on the equator is 111.3 km; 0.30 is half a degree; TSPLIB adds 1 and truncates.
        ("GEO", "1 0 0\n2 0 1\n3 0 -0.30", [112, 56, 167]),
    ],
)
def test_distances_follow_tsplibs_rules(kind, section, expected):
    assert tour(kind, section) == expected


@pytest.mark.parametrize(
    ("layout", "section"),
    [
        ("FULL_MATRIX", "0 4 5 4 0\n6 5 6 0"),
        ("UPPER_ROW", "4 5 6"),
        ("LOWER_DIAG_ROW", "0 4 0 5 6 0"),
        ("UPPER_DIAG_ROW", "0 4 5 0 6 0"),
        ("UPPER_DIAG_COL", "0 4 0 5 6 0"),
    ],
)
def test_listed_distances(layout, section):
    assert tour("EXPLICIT", section, f"EDGE_WEIGHT_FORMAT: {layout}") == [4, 5, 6]


@pytest.mark.parametrize(
    ("kind", "section", "message"),
    [
        ("EUC_2D", "1 0 0\n2 1 1", "has 6 numbers, where 9 belong"),
        ("EUC_2D", "1 0 0\n2 1 x\n3 1 1", "line 6: 'X' is not a number"),
        ("XRAY1", "1 0 0\n2 1 1\n3 1 1", "unknown EDGE_WEIGHT_TYPE"),
    ],
)
def test_a_wrong_tour_file_is_refused(kind, section, message):
    with pytest.raises(InputError, match=message):
        tour(kind, section)


@pytest.mark.parametrize("section", ["FIXED_EDGES_SECTION", "FIXED_EDGES :", "EDGE_DATA_SECTION"])
def test_a_tour_with_restricted_edges_is_refused(section):
    text = f"DIMENSION: 2\nEDGE_WEIGHT_TYPE: EUC_2D\n{section}\n1 2\n-1\n"
    with pytest.raises(InputError, match="restricts its tours"):
        read_distances(write("fixed.tsp", text + "NODE_COORD_SECTION\n1 0 0\n2 0 1\n"))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("x1,x2,f\n1,2,3\n5,5,\n6,6,NaN\n7,7,n/a\n8,8,#DIV/0!\n0,1,2", "4 rows without a value"),
        ("x1,x2,f\n1,2,3\n,5,1\nn/a,nan,\n0,1,2", "2 rows without a whole point"),
        ("x1,x2,f\nmm,1/s,-\n1,2,3\n0,1,2", "line 2 as a row of units"),
        ("width;height;f\n[mm];[1];[kg]\n1;2;3\n0;1;2", "line 2 as a row of units"),
        ("x1,x2,cost\n0,1,9\n1,2,3", "no column named f"),
        ("5,5,nan\n1,2,3\n0,1,2", "1 row without a value"),
    ],
)
def test_failed_evaluations_and_units_are_passed_over_with_a_note(text, note, caplog):
    known = read_known_points(write("known.csv", text), 2, None, maximised=False)
    assert known.usable().tolist() == [[0, 1], [1, 2]]
    assert note in caplog.text
