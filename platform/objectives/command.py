"""An external program as an objective."""

import json
import os
import re
import reprlib
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.platform.objectives.errors import ObjectiveError
from mulambda.platform.objectives.evaluation import Evaluation
from mulambda.platform.objectives.objective import CallPolicy, Objective
from mulambda.platform.objectives.sources import local_path
from mulambda.platform.system.processes import ProcessGroup, exit_cause
from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.variables import Variables

PLACEHOLDER = re.compile(r"\{(\w+)\}")
BUILT_IN_PLACEHOLDERS = ("x", "input", "folder", "trial")
OWN_FILES = ("input.json", "input.txt", "stdout.txt", "stderr.txt")
_KEPT_BYTES = 4000
_LONGEST_LINE = 2**24


@dataclass
class CommandObjective(Objective):
    """An objective that runs a program in a new folder for each point, never through a shell.

    The point goes in by placeholders, by `input.json` and on standard input. The last line of
    standard output holds the value, then any constraints.
    """

    words: tuple[str, ...]
    folder: str  # what {folder} stands for, on the driver
    constraints: int = 0
    variables: Variables | None = None
    workdir: str | None = None
    keep: bool = False
    sign: float = 1.0
    delay: float = 0.0
    policy: CallPolicy = field(default_factory=CallPolicy)
    links: dict[str, str] = field(default_factory=dict)  # by their names in each call's folder

    def user_point(self, x: Vector) -> Any:
        return self.variables.decode(x) if self.variables else x.tolist()

    def call(self, x: Vector, number: int) -> Evaluation:
        time.sleep(self.delay)
        if self.workdir:
            Path(self.workdir).mkdir(parents=True, exist_ok=True)
        place = Path(tempfile.mkdtemp(prefix=f"mulambda-trial-{number}-", dir=self.workdir))
        keep = self.keep
        try:
            self._run_program(self.user_point(x), number, place)
            return self._parse_output(_last_line(place / "stdout.txt"))
        except ObjectiveError as error:
            if errors := _file_tail(place / "stderr.txt"):
                error.add_note(f"Its error output ended with:\n{errors}")
            if keep := keep or self.workdir is not None or self.policy.on_error == "fail":
                error.add_note(f"Its files are in {place} on {os.uname().nodename}.")
            raise
        finally:
            if not keep:
                shutil.rmtree(place, ignore_errors=True)

    def _run_program(self, point: Any, number: int, place: Path) -> None:
        named = {name: str(value) for name, value in point.items()} if self.variables else {}
        values = list(named.values()) if self.variables else [repr(value) for value in point]
        (place / "input.json").write_text(json.dumps(point))
        (place / "input.txt").write_text("".join(f"{value}\n" for value in values), "utf-8")
        given = {"input": str(place / "input.json"), "folder": str(local_path(self.folder))}
        given = {"x": ",".join(values), "trial": str(number)} | given | named
        arguments: list[str] = []
        for word in self.words:
            filled = PLACEHOLDER.sub(lambda found: given.get(found[1], found[0]), word)
            split = values if word == "{x}" and "x" not in named else [filled]
            arguments += map(_unlike_an_option, split) if filled != word else split
        for name, target in self.links.items():
            (place / name).symlink_to(target.replace("{folder}", given["folder"]))
        with (
            (place / "input.txt").open("rb") as stdin,
            (place / "stdout.txt").open("wb") as stdout,
            (place / "stderr.txt").open("wb") as stderr,
        ):
            try:
                group = ProcessGroup(
                    arguments, cwd=place, stdin=stdin, stdout=stdout, stderr=stderr
                )
            except OSError as error:
                raise ObjectiveError(f"Cannot start {arguments[0]}: {error.strerror}.") from None
        try:
            code = group.process.wait(self.policy.timeout)
        except subprocess.TimeoutExpired:
            limit = self.policy.timeout
            raise ObjectiveError(f"The program took over {limit:g} s, and was ended.") from None
        finally:
            group.end()
        if code:
            raise ObjectiveError(f"The program {exit_cause(code)}.")

    def _parse_output(self, line: str) -> Evaluation:
        try:  # a comma with no space after it may be a decimal mark
            numbers = [_read_number(word) for word in re.split(r",?\s+", line)]
        except ValueError:
            numbers = []
        if len(numbers) != 1 + self.constraints:
            wanted = f"{1 + self.constraints} numbers" if self.constraints else "one number"
            raise ObjectiveError(
                f"The program's last line of output must be {wanted}, not {reprlib.repr(line)}."
            )
        return Evaluation(self.sign * numbers[0], numbers[1:] or None)


def _unlike_an_option(word: str) -> str:
    """A word as it is, but for a number such as -3e-05, which argparse takes for an option."""
    if re.fullmatch(r"-\d(\.\d+)?e[-+]\d\d+", word):
        return np.format_float_positional(float(word), trim="0")
    return word


def _read_number(word: str) -> float:
    """A number, also as Fortran writes it: 0.25D-04, and without a letter 0.25-104."""
    word = re.sub(r"(?<=[\d.])[dDqQ]", "e", word)
    return float(re.sub(r"^([-+]?\d*\.\d+)([-+]\d{3})$", r"\1e\2", word))


def _last_line(path: Path) -> str:
    """A file's last line that is not blank, however long it is."""
    size = _KEPT_BYTES
    while len(lines := _file_tail(path, size).splitlines()) < 2 and size < _LONGEST_LINE:
        if not path.exists() or size >= path.stat().st_size:
            break
        size *= 16
    return lines[-1].strip() if lines else ""


def _file_tail(path: Path, size: int = _KEPT_BYTES) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - size))
            return file.read().decode("utf-8-sig", errors="replace").strip()
    except OSError:  # the program may have tidied its folder
        return ""
