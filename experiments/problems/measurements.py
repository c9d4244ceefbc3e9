"""`problem.fit`: the measured curves in a CSV file, and the outputs that they are compared with."""

import re
import shlex
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from mulambda.experiments.files.sheet import Sheet, is_missing, read_sheet
from mulambda.experiments.problems.problem import AbsolutePath
from mulambda.platform.objectives.fit import MAX_RESIDUALS, Fit, MeasuredCurve
from mulambda.platform.objectives.user_modules import checksum
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.settings import Settings, parse_settings
from mulambda.strategies.common.words import counted, first_few
from mulambda.strategies.compiled import Vector

_KEY = "problem.fit"
_VERSION_LETTERS = 10


class FitSettings(Settings):
    """What a fit compares. A name stands for an output, and for the column with that heading."""

    data: AbsolutePath = Field(description="a CSV file of measurements")
    x: Any = Field(default=None, description="what to interpolate over: NAME or {NAME: HEADING}")
    y: Any = Field(default=None, description="the curves, likewise; by default all that match")
    sigma: Any = Field(default=None, description="a number or a heading, for all or for each curve")
    version: str | None = Field(default=None, description="set for you: a checksum of the data")

    @classmethod
    def of(cls, given: Any) -> Self:
        if not isinstance(given, Mapping):
            raise InputError(f"{_KEY} must be a mapping such as {{data: measured.csv, x: time}}.")
        return parse_settings(cls, {str(key).lower(): value for key, value in given.items()}, _KEY)

    def with_version(self) -> Self:
        """The settings with their file's checksum, which must be the saved one if there is any."""
        version = checksum(Path(self.data))[:_VERSION_LETTERS]
        if version and self.version not in (None, version):
            raise InputError(
                f"{self.data} has changed since the campaign read it. Restore it or, to fit the "
                f"new data, name it again: {_KEY}.data={shlex.quote(self.data)}"
            )
        return self.model_copy(update={"version": version})


class MeasuredData(NamedTuple):
    fit: Fit
    reading: str  # how the file was read, for the user to check


def read_measurements(settings: FitSettings, outputs: Collection[str] | None) -> MeasuredData:
    """The fit to a file. `outputs` are the objective's, if they are known before a call."""
    return _DataFile(settings, outputs).measurements()


class _DataFile:
    def __init__(self, settings: FitSettings, outputs: Collection[str] | None) -> None:
        self._settings = settings
        self._x = _headings_by_output(settings.x, "x")
        if len(self._x) > 1:
            raise InputError(f"{_KEY}.x takes one output, not {first_few(list(self._x))}.")
        self._x_name = next(iter(self._x), None)
        y = _headings_by_output(settings.y, "y")
        if self._x_name in y:
            raise InputError(f"{self._x_name} is the fit's x, and so cannot be a curve as well.")
        sigmas = (
            settings.sigma.values() if isinstance(settings.sigma, Mapping) else [settings.sigma]
        )
        self._others = [*self._x.values(), *(each for each in sigmas if isinstance(each, str))]
        self._sheet = _read_data(Path(settings.data), [*self._others, *y.values()])
        self._y = y or self._matching_curves(outputs)
        used = list(map(self._place_of, [*self._others, *self._y.values()]))
        self._sheet.learn_decimal_marks(used)
        self._notes = [f"Passed over {note}." for note in self._sheet.notes]
        if unused := [name for k, name in enumerate(self._sheet.header) if name and k not in used]:
            self._notes.append(f"Columns that are not used: {first_few(unused, 8)}.")

    def measurements(self) -> MeasuredData:
        sheet = self._sheet
        sigmas = self._sigmas()
        curves = tuple(map(self._curve, self._y, sigmas))
        if (count := sum(len(curve.values) for curve in curves)) > MAX_RESIDUALS:
            raise InputError(
                f"{sheet.path} has {count:,} measurements; the limit is {MAX_RESIDUALS:,}."
            )
        has_sigma = any(sigma is not None for sigma in sigmas)
        if len(curves) > 1 and not has_sigma:
            self._notes.append("Without a sigma, all curves weigh alike, whatever their units.")
        named = [f"{curve.name} at {counted(len(curve.values), 'point')}" for curve in curves]
        reading = [f"Fitting {first_few(named, 8)} of {sheet.path.name}.", *self._notes]
        fit = Fit(curves, self._x_name, len(sheet.rows), has_sigma, has_absolute_sigma=has_sigma)
        return MeasuredData(fit, " ".join(reading))

    def _matching_curves(self, outputs: Collection[str] | None) -> dict[str, str]:
        sheet = self._sheet
        taken = list(map(self._place_of, self._others))
        names = filter(None, sheet.header) if outputs is None else outputs
        curves = [name for name in names if sheet.column(name) not in (None, *taken)]
        if not (curves := [name for name in curves if name not in self._x]):
            raise InputError(
                f"No column of {sheet.path} is named like an output that could be fitted. It has "
                f"{first_few(sheet.header, 12)}: write {_KEY}.y={{OUTPUT: HEADING}}."
            )
        return {name: name for name in curves}

    def _sigmas(self) -> list[Any]:
        given = self._settings.sigma
        if not isinstance(given, Mapping):
            return [given] * len(self._y)
        given = {str(name): each for name, each in given.items() if each is not None}
        if extra := given.keys() - self._y.keys():
            raise InputError(
                f"{_KEY}.sigma names {min(extra)}, but the curves are {first_few(list(self._y))}."
            )
        if given and (lacking := self._y.keys() - given.keys()):
            raise InputError(
                f"{_KEY}.sigma lacks {min(lacking)}: give it one, or leave it out of {_KEY}.y."
            )
        return list(map(given.get, self._y))

    def _curve(self, name: str, sigma: Any) -> MeasuredCurve:
        sheet = self._sheet
        place = self._place_of(self._y[name])
        rows = [k for k, row in enumerate(sheet.rows) if not _is_empty(row.cells[place])]
        if not rows:
            raise InputError(f"{sheet.path} has no number in the column {self._y[name]}.")
        if count := len(sheet.rows) - len(rows):
            line = next(row.line for row in sheet.rows if _is_empty(row.cells[place]))
            self._notes.append(
                f"Skipped {counted(count, 'empty cell')} of {name}, from line {line}."
            )
        x = self._numbers(self._x[self._x_name], rows) if self._x_name else np.array(rows, float)
        values = self._numbers(self._y[name], rows)
        return MeasuredCurve(name, x, values, self._sigma_of(name, sigma, rows))

    def _sigma_of(self, name: str, given: Any, rows: list[int]) -> Vector:
        if isinstance(given, str):
            sigma = self._numbers(given, rows)
            if (sigma <= 0).any():
                line = self._sheet.rows[rows[int(np.argmax(sigma <= 0))]].line
                raise InputError(f"{self._sheet.path}, line {line}: {given} must be above 0.")
            return sigma
        if given is not None and not (type(given) in (int, float) and 0 < given < np.inf):
            raise InputError(
                f"{_KEY}.sigma of {name} must be a number above 0 or a heading, not {given!r}."
            )
        return np.full(len(rows), float(given or 1))

    def _numbers(self, heading: str, rows: list[int]) -> Vector:
        sheet = self._sheet
        place = self._place_of(heading)
        return np.array([sheet.number(sheet.rows[row], place) for row in rows])

    def _place_of(self, heading: str) -> int:
        sheet = self._sheet
        if (place := sheet.column(heading)) is None:
            raise InputError(
                f"{sheet.path} has no column {heading}, but {first_few(sheet.header, 12)}. For a "
                f"heading unlike its output's name, write {_KEY}.x or .y as {{OUTPUT: HEADING}}."
            )
        return place


def _read_data(path: Path, headings: list[str]) -> Sheet:
    sheet = read_sheet(path, headings or ["a curve"])
    if not sheet.header:
        raise InputError(f"{path} needs a first line that names its columns.")
    if len(sheet.rows) > 1 and all(map(_is_unit, first := sheet.rows[0].cells)) and any(first):
        sheet.notes.append(f"the units in line {sheet.rows.pop(0).line}")
    return sheet


def _is_unit(cell: str) -> bool:
    return re.fullmatch(r"|[\[(].*[\])]|[^\d#+.-].*", cell) is not None and cell.lower() != "nan"


def _is_empty(cell: str) -> bool:
    return is_missing(cell) or cell.startswith("#")


def _headings_by_output(given: Any, key: str) -> dict[str, str]:
    """A name, a list of names, or a mapping from outputs to headings, in that last form."""
    if isinstance(given, Mapping):
        return {str(name): str(heading) for name, heading in given.items() if heading is not None}
    names = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{_KEY}.{key} takes names, or {{OUTPUT: HEADING}}, and not {given!r}.")
    return {name: name for name in names}
