"""COCO's logs: each .info file lists runs, whose rows are in a .dat and a .tdat file."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from mulambda.experiments.files.logs import LogFiles, LoggedRun, LoggedRuns, count_of, improvements

_Rows: TypeAlias = list[tuple[int, float]]
_SETTING = re.compile(r"(\w+)\s*=\s*(?:'(.*?)'(?=\s*(?:,|$))|([^,]*))")
_ENTRY = re.compile(r"(\d+)(?::([^|]+)\|(.+))?")
_FINEST = 1e-8  # the last gap whose hit is sure to be logged
_LEVEL = 1.7  # at most the ratio of two logged gaps, with the rounding in an .info file


class _Entry(NamedTuple):
    """A run as its .info file lists it. One that was not ended properly has only an instance."""

    instance: int
    evaluations: int = 0
    gap: float = math.inf


class _Listing(NamedTuple):
    file: str
    header: dict[str, str]
    entries: list[_Entry]


def read_coco_logs(files: LogFiles) -> Iterator[LoggedRuns]:
    listings = defaultdict(list)  # by data file, to which a later experiment may have added
    for name in files.ending_in(".info"):
        for data, listing in _listings_in(files, name):
            listings[data].append(listing)
    for data, own in listings.items():
        runs = _runs_in(files, data, [entry for listing in own for entry in listing.entries])
        for file, header, entries in own:
            yield LoggedRuns(
                "COCO",
                file,
                header["algId"],
                _problem_name(header),
                int(header["DIM"]),
                [next(runs) for _ in entries],
                traced="levels",
                is_gap=True,
            )


def _problem_name(header: dict[str, str]) -> str:
    function = int(header["funcId"])
    suite = header.get("suite") or ("bbob-noisy" if function > 100 else "bbob")
    return f"{suite.replace('-', '_')}_f{function}"


def _listings_in(files: LogFiles, name: str) -> Iterator[tuple[str, _Listing]]:
    header = None
    is_listed = False
    for line in map(str.strip, files.text(name).split("\n")):
        if not line or line.startswith("%"):
            continue
        if re.match(r"\w+\s*=", line):
            header = _header_of(files, name, line)
            is_listed = False
        elif header and ".dat" in line:
            for data, entries in _entries_of(files, name, line):
                yield data, _Listing(name, header, entries)
            is_listed = True
        elif header:
            raise files.error(name, f"is torn or damaged at '{line[:60]}'")
    if header is None:
        raise files.error(name, "is not one of COCO's .info files")
    if not is_listed:
        raise files.error(name, "is torn: it ends without the runs of its last heading")


def _header_of(files: LogFiles, name: str, line: str) -> dict[str, str]:
    header = {key: quoted or plain.strip() for key, quoted, plain in _SETTING.findall(line)}
    if "indicator" in header:
        raise files.error(name, "has runs with several objectives, which cannot be read")
    if "maximization" in header or "IOHprofiler" in name:
        raise files.error(name, "has IOH's former format; only that with JSON files can be read")
    numbers = (header.get(key, "") for key in ("funcId", "DIM"))
    if "algId" not in header or not all(each.isdecimal() and int(each) for each in numbers):
        raise files.error(name, "is torn, or not COCO's: a heading lacks funcId, DIM or algId")
    return header


def _entries_of(files: LogFiles, name: str, line: str) -> Iterator[tuple[str, list[_Entry]]]:
    """The data files in a line, each with its runs."""
    listed: list[tuple[str, list[_Entry]]] = []
    for word in filter(None, map(str.strip, line.split(","))):
        if word.endswith(".dat"):
            listed.append((files.beside(name, word), []))
            continue
        try:
            if not (listed and (found := _ENTRY.fullmatch(word))):
                raise ValueError(word)
            end = (count_of(found[2]), float(found[3])) if found[2] else ()
        except ValueError:
            raise files.error(name, f"is torn or damaged at '{word[:60]}'") from None
        if not end:
            files.warn(name, f"has an unfinished run on instance {word}, which counts as it is")
        listed[-1][1].append(_Entry(int(found[1]), *end))
    return iter(listed)


def _runs_in(files: LogFiles, data: str, entries: list[_Entry]) -> Iterator[LoggedRun]:
    """The runs of a .dat file, which has the hits, with the rows at fixed counts in its .tdat."""
    at_hits = _rows_by_run(files, data, len(entries))
    at_counts: list[_Rows] = [[] for _ in entries]
    if (other := data.removesuffix(".dat") + ".tdat") in files.paths:
        at_counts = _rows_by_run(files, other, len(entries))
    for entry, hits, rows in zip(entries, at_hits, at_counts, strict=True):
        least = min((gap for _, gap in hits if not math.isnan(gap)), default=math.inf)
        if least > _LEVEL * (max(entry.gap, 0) + _FINEST):
            raise files.error(
                data, f"is torn: the run on instance {entry.instance} lacks its last improvements"
            )
        evaluations = max([entry.evaluations, *(count for count, _ in hits + rows)])
        yield LoggedRun(entry.instance, evaluations, improvements(hits + rows, evaluations))


def _rows_by_run(files: LogFiles, name: str, expected: int) -> list[_Rows]:
    """Each run's evaluations and best gaps. As in cocopp, those of constraints count too."""
    runs: list[_Rows] = []
    has_constraints = False
    best = 2
    for number, line in files.data_lines(name):
        if re.match(r"%\s*f(unction)? evaluation", line):
            runs.append([])
            headings = [heading.strip() for heading in line.split("|")]
            has_constraints = headings[1:2] == ["g evaluations"]
            best = next((k for k, h in enumerate(headings) if h.startswith("best noise-free")), 2)
        elif line.startswith("% Artificial"):
            raise files.error(name, "holds the best of many algorithms for each target, not runs")
        elif not line.startswith("%"):
            words = line.split(maxsplit=best + 1)
            try:
                count = count_of(words[0]) + (count_of(words[1]) if has_constraints else 0)
                runs[-1].append((count, float(words[best])))
            except (IndexError, ValueError):
                raise files.error(name, f"is damaged, or not COCO's, in line {number}") from None
    return files.listed_runs(name, runs, expected, ".info file")
