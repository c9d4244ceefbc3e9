"""`problem=command`: any program as the objective."""

import logging
import os
import shlex
import shutil
from functools import cached_property
from pathlib import Path, PurePath
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field

from mulambda.experiments.problems.command_paths import CommandPaths, relative_to_placeholder
from mulambda.experiments.problems.placeholders import (
    check_placeholders,
    warn_of_unlisted_templates,
)
from mulambda.experiments.problems.problem import AbsolutePath
from mulambda.experiments.problems.program_files import (
    by_name_in_call,
    folders_below,
    read_templates,
    short_names,
    small_files_below,
)
from mulambda.experiments.problems.user import UserProblem
from mulambda.platform.objectives.fit import SUM_OF_SQUARES
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.sources import local_path
from mulambda.platform.programs.call_folder import STDIN, CallFiles
from mulambda.platform.programs.command import (
    BUILT_IN_PLACEHOLDERS,
    PLACEHOLDER,
    CommandObjective,
    Spellings,
    spelled_point,
    template_values,
)
from mulambda.platform.programs.output_source import OutputSource, checked_pattern, parse_outputs
from mulambda.platform.programs.templates import normal_name
from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.common.settings import Whole
from mulambda.strategies.common.words import first_few
from mulambda.strategies.contract.evaluation import RESIDUALS
from mulambda.strategies.space.space import Space

_LOG = logging.getLogger("mulambda")


def _split_command(command: Any) -> Any:
    if isinstance(command, str):
        return shlex.split(command)
    return [str(word) for word in command] if isinstance(command, list | tuple) else command


def _as_patterns(given: Any) -> tuple[str, ...]:
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(pattern, str) for pattern in listed):
        raise ValueError("must be a list of patterns, each in single quotes")
    return tuple(listed)


class CommandProblem(UserProblem):
    """Your own program, run once for each point."""

    command: Annotated[tuple[str, ...], BeforeValidator(_split_command), Field(min_length=1)] = (
        Field(description="its words, with {x}, {input}, {trial}, {folder} or a variable's {name}")
    )
    constraints: Whole = Field(default=0, description="numbers after the value, which must be ≤ 0")
    folder: AbsolutePath | None = Field(
        default=None,
        description="the program's files: the folder of the first file that the command names",
    )
    workdir: AbsolutePath | None = Field(
        default=None, description="holds each call's folder: a temporary one"
    )
    keep: bool = Field(default=False, description="keep the folders of successful calls too")
    links: dict[str, str] | None = Field(
        default=None, description="set for you: what each call's folder links to; {} for nothing"
    )
    templates: Any = Field(
        default=None,
        description="files or folders, written into each call's with {{name}} filled in",
    )
    files: Any = Field(default=None, description="files or folders that the program only reads")
    outputs: Any = Field(
        default=None,
        description="their names, or for each a file, pattern, key, column, take and count",
    )
    stdin: str | None = Field(default=None, description="a template, as its standard input")
    fails_on: Annotated[tuple[str, ...], BeforeValidator(_as_patterns)] = Field(
        default=(), description="patterns that make a call an error, whatever its exit code"
    )
    spellings: Spellings | None = Field(
        default=None, description="set for you: how choices such as on or 0012 were typed"
    )

    _later_keys = ("links", "templates", "files", "outputs", "stdin", "fails_on", "spellings")

    def resolved(self) -> Self:
        """Check the command, and anchor its relative files: each call has a folder of its own."""
        problem = self._with_outputs_checked()._with_files_anchored()
        problem = super(CommandProblem, problem).resolved()
        problem._check_command()
        templates = dict(problem.call_files.templates)
        if problem.stdin and problem.call_files.stdin:
            templates[Path(problem.stdin).name] = problem.call_files.stdin
        if templates:
            check_placeholders(templates, problem._sample_values(), problem._needing_templates())
        warn_of_unlisted_templates(problem._files_of_command(), problem._needing_templates())
        return problem

    def _with_outputs_checked(self) -> Self:
        for pattern in self.fails_on:
            if checked_pattern(pattern, f"'{pattern}' in problem.fails_on").search(""):
                raise InputError(f"'{pattern}' in problem.fails_on would match any output.")
        sources = self._output_sources()
        objective = self.objective
        if objective == "" and not self.limits and len(sources or ()) < 2:
            objective = None  # a design's only result
        is_fit = self.fit is not None or self.residuals
        if sources and objective is None and self.objectives is None and not is_fit:
            if len(sources) > 1:
                raise InputError(
                    f"Set problem.objective to one of {first_few(list(sources), 12)}. For a front, "
                    "set problem.objectives."
                )
            (objective,) = sources
        named = self._named_with(objective)
        for name in {SUM_OF_SQUARES, RESIDUALS} & set(sources or ()) if self.fit else ():
            raise InputError(f"A fit adds the output {name} itself: give yours another name.")
        for name in named.read if named and sources else ():
            if name not in (sources or ()):
                raise unknown_name_error("output", name, sources or ())
        if named and self.constraints:
            raise InputError("With named outputs, use problem.limits instead of .constraints.")
        outputs = {n: s.as_settings() for n, s in (sources or {}).items()}
        return self.model_copy(update={"objective": objective, "outputs": outputs or None})

    def _with_files_anchored(self) -> Self:
        templates = self._found("templates")
        files = self._found("files")
        for name in templates.keys() & set(self._result_files()):
            raise InputError(f"{name} is a template, and so cannot hold an output as well.")
        names = [*templates, *files, *self._result_files()]
        own = {*names, *short_names([*templates, *files])}
        own |= {str(parent) for name in names for parent in PurePath(name).parents}
        paths = CommandPaths(own, {path.resolve(): name for name, path in templates.items()})
        beside = [*map(Path, filter(paths.is_local_file, self.command)), *files.values()]
        stdin = self._stdin_source(templates)
        named = (*beside, *templates.values(), *filter(None, [stdin]))
        homes = (path.parent for path in named if not path.is_symlink())
        folder = Path(self.folder or next(homes, Path.cwd())).resolve()
        words = tuple(paths.anchored(word, folder) for word in self.command)
        links = paths.links(words, folder) or None if self.links is None else self.links
        if links and self.links is None:
            _LOG.warning(
                "All calls share %s, which the command names. If the program writes there, set "
                "problem.links={}.",
                ", ".join(links),
            )
        update: dict[str, Any] = {"command": words, "folder": str(folder), "links": links}
        for key, found in (("templates", templates), ("files", files)):
            update[key] = {
                n: relative_to_placeholder(str(p), folder) for n, p in found.items()
            } or None
        if stdin:
            update["stdin"] = relative_to_placeholder(str(stdin), folder)
        return self.model_copy(update=update)

    def _found(self, key: str) -> dict[str, Path]:
        """The sources of `templates` or `files`, by their paths in a call's folder."""
        named = by_name_in_call(getattr(self, key) or [], f"problem.{key}")
        return {name: self._existing_path(text, key) for name, text in named.items()}

    def _stdin_source(self, templates: dict[str, Path]) -> Path | None:
        """The file of `stdin`, which may be given by its name among the templates."""
        if self.stdin is None:
            return None
        source = templates.get(self.stdin) or self._existing_path(self.stdin, "stdin")
        if not source.is_file():
            raise InputError(f"problem.stdin must be a file, but {source} is none.")
        return source

    def _existing_path(self, text: str, key: str) -> Path:
        path = self._path_of(text).expanduser()
        found = path if path.exists() or not self.folder else self.folder / path
        if not found.exists():
            raise InputError(f"problem.{key}: there is no {path}.")
        return found

    def _output_sources(self) -> dict[str, OutputSource] | None:
        """Where the outputs are found. A fit's curves are all of their values."""
        if self.fit is None and not self.residuals:
            return None if self.outputs is None else parse_outputs(self.outputs, "problem.outputs")
        named = self._named_with(None)
        assert named
        assert named.fit
        return parse_outputs(self.outputs or named.read, "problem.outputs", named.fit.needed)

    @property
    def declared_outputs(self) -> list[str] | None:
        return (
            None if self.outputs is None else list(parse_outputs(self.outputs, "problem.outputs"))
        )

    def _result_files(self) -> tuple[str, ...]:
        return tuple(os.path.normpath(s.file) for s in (self._output_sources() or {}).values())

    @cached_property
    def call_files(self) -> CallFiles:
        """What each call's folder begins with. The templates are read once, and travel with it."""
        results = self._result_files()
        files = self.files or {}
        sources = self._found("templates")
        stdin = self._stdin_source(sources)
        short = short_names([*(self.templates or {}), *files])
        return CallFiles(
            templates=read_templates(sources, results),
            links=files | short | (self.links or {}),
            results=results,
            read_only=tuple(files.values()),
            folders=folders_below(sources),
            stdin=read_templates({STDIN: stdin}, ())[STDIN] if stdin else None,
        )

    def _check_command(self) -> None:
        named = self.named_variables
        known = [*BUILT_IN_PLACEHOLDERS, *(named.by_name if named else ())]
        for word in self.command:
            if (found := PLACEHOLDER.fullmatch(word.rpartition("=")[2])) and found[1] not in known:
                raise unknown_name_error("placeholder in problem.command", found[1], known)
        if self._is_call_file(self.command[0]):
            return
        program = self.command[0].replace("{folder}", str(self.folder))
        if shutil.which(program) is None:
            cause = "is not executable" if Path(program).is_file() else "was not found"
            raise InputError(f"problem.command: the program {program} {cause}.")

    def _is_call_file(self, word: str) -> bool:
        files = self.call_files
        return "/" in word and os.path.normpath(word) in (files.templates | files.links)

    def _sample_values(self) -> list[dict[str, Any]]:
        """Values for the templates' placeholders, with every choice and bound among them."""
        built_in: dict[str, Any] = dict.fromkeys(BUILT_IN_PLACEHOLDERS, "") | {"trial": 0}
        space = self.space("none")
        named = self.named_variables
        ends = [np.where(np.isfinite(e), e, space.start_lower) for e in (space.lower, space.upper)]
        variables = named.by_name.values() if named else ()
        is_choice = np.array([bool(each.choices) for each in variables] or [False] * self.n)
        count = int(space.upper[is_choice].max(initial=0)) + 1
        points = (
            np.where(is_choice, np.minimum(k, space.upper), space.start_lower) for k in range(count)
        )
        decoded = (named.decode(x) if named else x.tolist() for x in (*points, *ends))
        spelled = (spelled_point(point, named, self.spellings or {}) for point in decoded)
        return [template_values(point, built_in) for point in spelled]

    def _needing_templates(self) -> list[str]:
        """The variables that the command's own words do not pass on."""
        passed = {name for word in self.command for name in PLACEHOLDER.findall(word)}
        named = self.named_variables
        names = list(named.by_name) if named else [f"x{i + 1}" for i in range(self.n)]
        if "input" in passed or ("x" in passed and "x" not in names):
            return []
        return [normal_name(name) for name in names if name not in passed]

    @property
    def constrained(self) -> bool:
        return self.constraints > 0 or super().constrained

    @property
    def folders(self) -> tuple[str, ...]:
        files = self.call_files
        is_used = any("{folder}" in path for path in (*self.command, *files.links.values()))
        is_used |= any(p.name == "folder" for t in files.filled.values() for p in t.placeholders)
        return tuple(dict.fromkeys([*[str(self.folder)] * is_used, *super().folders]))

    @property
    def source_files(self) -> list[Path]:
        named = (self.templates or {}) | (self.files or {})
        named |= {STDIN: self.stdin} if self.stdin else {}
        inputs = small_files_below({name: self._path_of(text) for name, text in named.items()})
        return [*self._files_of_command(), *inputs, *super().source_files]

    def _files_of_command(self) -> list[Path]:
        paths = (self._path_of(word) for word in self.command if word.startswith("{folder}/"))
        return list(filter(Path.is_file, paths))

    def _path_of(self, word: str) -> Path:
        return Path(word.replace("{folder}", str(self.folder)))

    def check_node(self) -> None:
        super().check_node()
        folder = str(local_path(str(self.folder)))
        program = self.command[0].replace("{folder}", folder)
        if shutil.which(program) is None and not self._is_call_file(program):
            raise FileNotFoundError(f"there is no program {program}")
        for path in (self.files or {}).values():
            if not Path(path := path.replace("{folder}", folder)).exists():
                raise FileNotFoundError(f"there is no {path}")

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        return space, CommandObjective(
            self.command,
            str(self.folder),
            self.constraints,
            self.named_variables,
            self.workdir,
            self.keep,
            self.sign,
            self.delay,
            self.policy,
            self.call_files,
            self.named_outputs,
            self._output_sources(),
            self.function_of("feasible"),
            self.fails_on,
            self.spellings or {},
        )
