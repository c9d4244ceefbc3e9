"""Symmetric and asymmetric TSPLIB files, with distances by that library's rules (Reinelt 1991)."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.experiments.files.text import decimal_mark, read_text, to_number
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.compiled import Matrix

MAX_CITIES = 5000
_LARGEST = 1e150  # its square is still a number
_Words = list[tuple[int, str]]  # each with its line number
# Whether a format lists the upper triangle row by row, and how far off the diagonal it starts.
_TRIANGLES = {
    "UPPER_ROW": (True, 1),
    "LOWER_COL": (True, 1),
    "UPPER_DIAG_ROW": (True, 0),
    "LOWER_DIAG_COL": (True, 0),
    "LOWER_ROW": (False, -1),
    "UPPER_COL": (False, -1),
    "LOWER_DIAG_ROW": (False, 0),
    "UPPER_DIAG_COL": (False, 0),
}


def read_distances(path: Path) -> Matrix:
    """Read a TSPLIB file as the matrix of distances between its cities."""
    header, sections = _split_header_and_sections(read_text(path))
    for key in ("DIMENSION", "EDGE_WEIGHT_TYPE"):
        if key not in header:
            raise InputError(f"{path} is no TSPLIB file: it has no {key} line.")
    if header.get("TYPE", "TSP") not in ("TSP", "ATSP"):
        raise InputError(f"{path} has TYPE {header['TYPE']}; only TSP and ATSP are tours.")
    if (
        not re.fullmatch("[0-9]{1,9}", header["DIMENSION"])
        or not 2 <= int(header["DIMENSION"]) <= MAX_CITIES
    ):
        raise InputError(f"{path} has DIMENSION {header['DIMENSION']}, not 2 to {MAX_CITIES:,}.")
    for key in (*header, *sections):
        if key.startswith(("FIXED_EDGES", "EDGE_DATA_SECTION")):
            raise InputError(f"{path} restricts its tours by {key}, which is not supported.")
    n, kind = int(header["DIMENSION"]), header["EDGE_WEIGHT_TYPE"]
    if kind == "EXPLICIT":
        return _explicit_distances(path, sections, n, header.get("EDGE_WEIGHT_FORMAT", ""))
    cities = _coordinates(path, sections, "NODE_COORD_SECTION", n, 3 if "3D" in kind else 2)
    return _coordinate_distances(path, cities, kind)


def read_map(path: Path) -> Matrix | None:
    """The cities of a valid file as points to draw, if it has their places."""
    header, sections = _split_header_and_sections(read_text(path))
    n, kind = int(header["DIMENSION"]), header["EDGE_WEIGHT_TYPE"]
    if "DISPLAY_DATA_SECTION" in sections:
        return _coordinates(path, sections, "DISPLAY_DATA_SECTION", n, 2)
    if kind == "EXPLICIT":
        return None
    cities = _coordinates(path, sections, "NODE_COORD_SECTION", n, 3 if "3D" in kind else 2)
    return cities[:, ::-1] if kind == "GEO" else cities[:, :2]  # the latitude comes first


def _coordinates(path: Path, sections: dict[str, _Words], name: str, n: int, axes: int) -> Matrix:
    nodes = _section_numbers(path, sections, name, n * (axes + 1)).reshape(n, axes + 1)
    if len(set(nodes[:, 0])) != n:
        raise InputError(f"{path} numbers two cities alike.")
    return nodes[np.argsort(nodes[:, 0]), 1:]


def _split_header_and_sections(text: str) -> tuple[dict[str, str], dict[str, _Words]]:
    header: dict[str, str] = {}
    sections: dict[str, _Words] = {}
    words: _Words = []
    for number, line in enumerate(text.upper().splitlines(), 1):
        keyword = re.match(r"[\s\"]*([A-Z][A-Z_]+)[\s:;,\"]*([^\s;,\"]*)", line)
        if line.lstrip().startswith("#"):
            continue
        if keyword is None:
            # A comma parts values only where nothing else does; otherwise it is a decimal mark.
            found = re.findall(r"[^\s;\"]+", line)
            found = found[0].split(",") if len(found) == 1 and line.count(",") > 1 else found
            words += [(number, word.rstrip(",")) for word in found if word.strip(",")]
        elif keyword[1] == "EOF":
            break
        elif keyword[1].endswith("_SECTION"):
            words = sections.setdefault(keyword[1], [])
        else:
            header[keyword[1]] = keyword[2]
    return header, sections


def _section_numbers(path: Path, sections: dict[str, _Words], name: str, count: int) -> Matrix:
    words = sections.get(name, [])
    if len(words) != count:
        raise InputError(f"{path}: {name} has {len(words):,} numbers, where {count:,} belong.")
    marks = {mark for _, word in words if (mark := decimal_mark(word))}
    numbers = np.zeros(count)
    for place, (line, word) in enumerate(words):
        try:
            numbers[place] = to_number(word, marks)
        except ValueError as error:
            raise InputError(f"{path}, line {line}: '{word}' {error}.") from None
    if not (abs(numbers) <= _LARGEST).all():
        raise InputError(f"{path}: {name} holds a number that is not finite, or over {_LARGEST:g}.")
    return numbers


def _explicit_distances(path: Path, sections: dict[str, _Words], n: int, layout: str) -> Matrix:
    if layout == "FULL_MATRIX":
        return _section_numbers(path, sections, "EDGE_WEIGHT_SECTION", n * n).reshape(n, n)
    if layout not in _TRIANGLES:
        raise InputError(f"{path} has the unknown EDGE_WEIGHT_FORMAT '{layout}'.")
    upper, offset = _TRIANGLES[layout]
    rows, columns = (np.triu_indices if upper else np.tril_indices)(n, offset)
    distances = np.zeros((n, n))
    weights = _section_numbers(path, sections, "EDGE_WEIGHT_SECTION", len(rows))
    distances[rows, columns] = distances[columns, rows] = weights
    return distances


def _coordinate_distances(path: Path, cities: Matrix, kind: str) -> Matrix:
    from scipy.spatial.distance import cdist

    if kind == "GEO":
        return _geographic_distances(cities)
    if kind == "ATT":
        return np.ceil(np.sqrt(cdist(cities, cities, "sqeuclidean") / 10))
    if kind == "CEIL_2D":
        return np.ceil(cdist(cities, cities))
    metrics: dict[str, Any] = {"EUC": "euclidean", "MAN": "cityblock", "MAX": "chebyshev"}
    if kind[:3] not in metrics or kind[3:] not in ("_2D", "_3D"):
        raise InputError(f"{path} has the unknown EDGE_WEIGHT_TYPE '{kind}'.")
    distances: Matrix = np.floor(cdist(cities, cities, metrics[kind[:3]]) + 0.5)
    return distances


def _geographic_distances(cities: Matrix) -> Matrix:
    """Distances on the earth, from degrees.minutes, with TSPLIB's own π and radius."""
    degrees = np.trunc(cities)
    latitude, longitude = (3.141592 * (degrees + 5 * (cities - degrees) / 3) / 180).T
    across = np.cos(longitude[:, None] - longitude)
    apart, together = np.cos(latitude[:, None] - latitude), np.cos(latitude[:, None] + latitude)
    cosine = np.clip(((1 + across) * apart - (1 - across) * together) / 2, -1, 1)
    distances: Matrix = np.floor(6378.388 * np.arccos(cosine) + 1)
    np.fill_diagonal(distances, 0)
    return distances
