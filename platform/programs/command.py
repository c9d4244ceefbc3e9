"""An external program as an objective."""

import contextlib
import json
import os
import re
import reprlib
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.objective import CallPolicy, Objective
from mulambda.platform.objectives.sources import local_path
from mulambda.platform.programs.call_folder import (
    STDERR,
    STDIN,
    CallFiles,
    link_to_originals,
    new_call_folder,
    on_a_disk_with_room,
)
from mulambda.platform.programs.numbers import read_number
from mulambda.platform.programs.output_search import check_for_failure, find_outputs
from mulambda.platform.programs.output_source import STDOUT, OutputSource
from mulambda.platform.programs.output_text import OutputText
from mulambda.platform.programs.result_files import ResultFiles
from mulambda.platform.programs.syntax import Spelled, value_text
from mulambda.platform.programs.templates import normal_name
from mulambda.platform.system.processes import ProcessGroup, exit_cause
from mulambda.strategies.common.objective_errors import FILES_NOTE, ObjectiveError, SetupError
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.space.variables import Variables

PLACEHOLDER = re.compile(r"\{(\w+)\}")
BUILT_IN_PLACEHOLDERS = ("x", "input", "folder", "trial")
Spellings = dict[str, list[str | None]]  # by variable: how each of its choices was typed
_PYTHON = re.compile(r"\bpython[\d.]*(?!\S)|\.py\b")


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
    fails_on: tuple[str, ...] = ()  # patterns in any output that make a call an error
    spellings: Spellings = field(default_factory=dict)
    _run_name: str = "run"
    _campaign: str | None = None

    def place_calls(self, name: str, folder: str | None) -> None:
        self._run_name = name
        self._campaign = folder

    def call(self, x: Vector, number: int) -> Evaluation:
        time.sleep(self.delay)
        parents = [f"{self._campaign}/calls"] if self.keep and self._campaign else []
        name = f"{self._run_name}-{number // self.policy.repeats}"
        with _as_setup_error():
            place = new_call_folder(name, [self.workdir] if self.workdir else [*parents, None])
        keep = self.keep
        try:
            with _as_setup_error():
                arguments = self._write_input(self.user_point(x), number, place)
            with on_a_disk_with_room(place):
                return self._evaluate_in(place, arguments)
        except ObjectiveError as error:
            if keep := keep or self.workdir is not None or self.policy.on_error == "fail":
                error.add_note(f"{FILES_NOTE} {place} on {os.uname().nodename}.")
            raise
        finally:
            if keep:
                link_to_originals(place, local_path(self.folder), Path(self.folder))
            else:
                shutil.rmtree(place, ignore_errors=True)

    def _evaluate_in(self, place: Path, arguments: list[str]) -> Evaluation:
        results = ResultFiles(place, self.files.results)
        try:
            with self.files.unchanged(str(local_path(self.folder))):
                self._run_program(arguments, place)
            check_for_failure(results, self.fails_on, [STDOUT, STDERR, *self.files.results])
            return self._read_output(results)
        except ObjectiveError as error:
            if errors := OutputText(place / STDERR).tail():
                error.add_note(f"Its error output ended with:\n{errors}")
            raise

    def _write_input(self, point: Any, number: int, place: Path) -> list[str]:
        """Fill a call's folder, and return its command."""
        (place / "input.json").write_text(json.dumps(point))
        point = spelled_point(point, self.variables, self.spellings)
        named = {name: self._as_word(v) for name, v in point.items()} if self.variables else {}
        values = list(named.values()) if self.variables else [repr(value) for value in point]
        (place / STDIN).write_text("".join(f"{value}\n" for value in values), "utf-8")
        folder = str(local_path(self.folder))
        given = {"input": str(place / "input.json"), "folder": folder}
        given |= {"x": ",".join(values), "trial": str(number)}
        filling = template_values(point, given | {"trial": number}) if self.files.filled else {}
        self.files.write(place, filling, folder)
        given |= named
        arguments: list[str] = []
        for word in self.words:
            filled = PLACEHOLDER.sub(lambda found: given.get(found[1], found[0]), word)
            split = values if word == "{x}" and "x" not in named else [filled]
            arguments += map(_unlike_an_option, split) if filled != word else split
        return arguments

    def _as_word(self, value: Any) -> str:
        """A value for the command line and standard input."""
        if isinstance(value, float):
            return repr(value)
        is_python = any(_PYTHON.search(word) for word in self.words)
        return value_text(value, "python" if is_python else "plain", is_literal=False)

    def _run_program(self, arguments: list[str], place: Path) -> None:
        with (
            (place / STDIN).open("rb") as stdin,
            (place / STDOUT).open("wb") as stdout,
            (place / STDERR).open("wb") as stderr,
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
            if printed and not OutputText(place / STDERR).tail():
                failure.add_note(f"Its output ended with:\n{printed}")
            raise failure

    def _read_output(self, results: ResultFiles) -> Evaluation:
        if (named := self.named_outputs) is None:
            return self._parse_last_line(OutputText(results.folder / STDOUT).last_line())
        sources = self.sources or dict.fromkeys(named.needed, OutputSource())
        found = find_outputs(results, sources, with_all_of_json=self.sources is None)
        evaluation = named.evaluation(found.values, self.sign)
        evaluation.readings = found.readings
        return evaluation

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


@contextlib.contextmanager
def _as_setup_error() -> Iterator[None]:
    """No point is to blame if its call's files cannot be written."""
    try:
        yield
    except OSError as error:
        what = error.filename or "a call's files"
        raise SetupError(
            f"Cannot write {what} on {os.uname().nodename}: {error.strerror}."
        ) from None


def spelled_point(point: Any, variables: Variables | None, spellings: Spellings) -> Any:
    """A point with all variables, in which each choice with a spelling of its own is `Spelled`."""
    if variables is None:
        return point
    spelled = variables.filled(point)  # a placeholder needs a value, even if it is not used
    for name, texts in spellings.items():
        if text := texts[round(variables.coordinate(name, spelled[name]))]:
            spelled[name] = Spelled(spelled[name], text)
    return spelled


def template_values(point: Any, built_in: dict[str, Any]) -> dict[str, Any]:
    """What a template's placeholders stand for. A plain vector's variables are x1, x2, …"""
    if not isinstance(point, dict):
        point = {f"x{i}": value for i, value in enumerate(point, 1)}
    return built_in | {normal_name(name): value for name, value in point.items()}


def _unlike_an_option(word: str) -> str:
    """A word as it is, but for a number such as -3e-05, which argparse takes for an option."""
    if re.fullmatch(r"-\d(\.\d+)?e[-+]\d\d+", word):
        return np.format_float_positional(float(word), trim="0")
    return word
