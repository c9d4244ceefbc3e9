"""An external program as an objective."""

import json
import os
import re
import reprlib
import shutil
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.platform.objectives.errors import FILES_NOTE, ObjectiveError
from mulambda.platform.objectives.evaluation import Evaluation
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.objective import CallPolicy, Objective
from mulambda.platform.objectives.sources import local_path
from mulambda.platform.programs.call_folder import CallFiles, link_to_originals, new_call_folder
from mulambda.platform.programs.numbers import read_number
from mulambda.platform.programs.output_search import STDOUT, OutputSource, find_outputs
from mulambda.platform.programs.output_text import OutputText
from mulambda.platform.programs.templates import normal_name
from mulambda.platform.system.processes import ProcessGroup, exit_cause
from mulambda.strategies.compiled import Vector
from mulambda.strategies.space.variables import Variables

PLACEHOLDER = re.compile(r"\{(\w+)\}")
BUILT_IN_PLACEHOLDERS = ("x", "input", "folder", "trial")
OWN_FILES = ("input.json", "input.txt", STDOUT, "stderr.txt")


@dataclass
class CommandObjective(Objective):
    """An objective that runs a program in a new folder for each point, never through a shell.

    The point goes in by templates, placeholders, `input.json` and standard input. Without named
    outputs, the last line of standard output holds the value, and then any constraints.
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
    files: CallFiles = field(default_factory=CallFiles)
    named_outputs: NamedOutputs | None = None
    sources: dict[str, OutputSource] | None = None  # by default, those of `named_outputs`
    feasible: Callable[[Any], Any] | None = None
    _run_name: str = "run"
    _campaign: str | None = None

    def place_calls(self, name: str, folder: str | None) -> None:
        self._run_name, self._campaign = name, folder

    def call(self, x: Vector, number: int) -> Evaluation:
        time.sleep(self.delay)
        parents = [f"{self._campaign}/calls"] if self.keep and self._campaign else []
        name = f"{self._run_name}-{number // self.policy.repeats}"
        place = new_call_folder(name, [self.workdir] if self.workdir else [*parents, None])
        keep = self.keep
        try:
            arguments = self._write_input(self.user_point(x), number, place)
            with self.files.unchanged(str(local_path(self.folder))):
                self._run_program(arguments, place)
            return self._read_output(place)
        except ObjectiveError as error:
            if errors := OutputText(place / "stderr.txt").tail():
                error.add_note(f"Its error output ended with:\n{errors}")
            if keep := keep or self.workdir is not None or self.policy.on_error == "fail":
                error.add_note(f"{FILES_NOTE} {place} on {os.uname().nodename}.")
            raise
        finally:
            if keep:
                link_to_originals(place, local_path(self.folder), Path(self.folder))
            else:
                shutil.rmtree(place, ignore_errors=True)

    def _write_input(self, point: Any, number: int, place: Path) -> list[str]:
        """Fill a call's folder, and return its command."""
        named = {name: _as_word(value) for name, value in point.items()} if self.variables else {}
        values = list(named.values()) if self.variables else [repr(value) for value in point]
        (place / "input.json").write_text(json.dumps(point))
        (place / "input.txt").write_text("".join(f"{value}\n" for value in values), "utf-8")
        folder = str(local_path(self.folder))
        given = {"input": str(place / "input.json"), "folder": folder}
        given |= {"x": ",".join(values), "trial": str(number)}
        filling = template_values(point, given | {"trial": number}) if self.files.templates else {}
        self.files.write(place, filling, folder)
        given |= named
        arguments: list[str] = []
        for word in self.words:
            filled = PLACEHOLDER.sub(lambda found: given.get(found[1], found[0]), word)
            split = values if word == "{x}" and "x" not in named else [filled]
            arguments += map(_unlike_an_option, split) if filled != word else split
        return arguments

    def _run_program(self, arguments: list[str], place: Path) -> None:
        with (
            (place / "input.txt").open("rb") as stdin,
            (place / STDOUT).open("wb") as stdout,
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
            failure = ObjectiveError(f"The program {exit_cause(code)}.")
            printed = OutputText(place / STDOUT).tail(1000)  # many write their errors there
            if printed and not OutputText(place / "stderr.txt").tail():
                failure.add_note(f"Its output ended with:\n{printed}")
            raise failure

    def _read_output(self, place: Path) -> Evaluation:
        if (named := self.named_outputs) is None:
            return self._parse_last_line(OutputText(place / STDOUT).last_line())
        sources = self.sources or dict.fromkeys(named.needed, OutputSource())
        outputs = find_outputs(place, sources, with_all_of_json=self.sources is None)
        return named.evaluation(outputs, self.sign)

    def _parse_last_line(self, line: str) -> Evaluation:
        try:  # a comma with no space after it may be a decimal mark
            numbers = [
                read_number(word)
                for word in re.split(r",?\s+", line, maxsplit=1 + self.constraints)
            ]
        except ValueError:
            numbers = []
        if len(numbers) != 1 + self.constraints:
            wanted = f"{1 + self.constraints} numbers" if self.constraints else "one number"
            raise ObjectiveError(
                f"The program's last line of output must be {wanted}, not {reprlib.repr(line)}."
            )
        return Evaluation(self.sign * numbers[0], numbers[1:] or None)


def template_values(point: Any, built_in: dict[str, Any]) -> dict[str, Any]:
    """What a template's placeholders stand for. A plain vector's variables are x1, x2, …"""
    if not isinstance(point, dict):
        point = {f"x{i}": value for i, value in enumerate(point, 1)}
    return built_in | {
        normal_name(name): _as_word(value) if isinstance(value, list | dict) else value
        for name, value in point.items()
    }


def _as_word(value: Any) -> str:
    return json.dumps(value) if isinstance(value, list | dict) else str(value)


def _unlike_an_option(word: str) -> str:
    """A word as it is, but for a number such as -3e-05, which argparse takes for an option."""
    if re.fullmatch(r"-\d(\.\d+)?e[-+]\d\d+", word):
        return np.format_float_positional(float(word), trim="0")
    return word
