"""`problem=command`: any program as the objective."""

import logging
import os
import shlex
import shutil
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from mulambda.experiments.problems.problem import AbsolutePath
from mulambda.experiments.problems.user import UserProblem
from mulambda.platform.objectives.command import (
    BUILT_IN_PLACEHOLDERS,
    OWN_FILES,
    PLACEHOLDER,
    CommandObjective,
)
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.sources import local_path
from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.common.settings import Whole
from mulambda.strategies.space.space import Space

_LOG = logging.getLogger("mulambda")


def _split_command(command: Any) -> Any:
    if isinstance(command, str):
        return shlex.split(command)
    return [str(word) for word in command] if isinstance(command, list | tuple) else command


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

    def unused_keys(self) -> set[str]:
        return super().unused_keys() | (set() if self.links is not None else {"links"})

    def resolved(self) -> Self:
        """Check the command, and anchor its relative files: each call has a folder of its own."""
        known = [
            *BUILT_IN_PLACEHOLDERS,
            *(self.named_variables.by_name if self.named_variables else ()),
        ]
        for word in self.command:
            if (found := PLACEHOLDER.fullmatch(word.rpartition("=")[2])) and found[1] not in known:
                raise unknown_name_error("placeholder in problem.command", found[1], known)
        files = [word for word in self.command if _is_local_file(word)]
        own = (Path(word).parent for word in files if not Path(word).is_symlink())
        folder = Path(self.folder or next(own, Path.cwd())).resolve()
        words = tuple(_anchored(word, folder) for word in self.command)
        program = words[0].replace("{folder}", str(folder))
        if shutil.which(program) is None:
            cause = "is not executable" if Path(program).is_file() else "was not found"
            raise InputError(f"problem.command: the program {program} {cause}.")
        links = _find_links(words, folder) or None if self.links is None else self.links
        if links and self.links is None:
            _LOG.warning(
                "All calls share %s, which the command names. If the program writes there, set "
                "problem.links={}.",
                ", ".join(links),
            )
        anchored = self.model_copy(update={"command": words, "folder": str(folder), "links": links})
        return super(CommandProblem, anchored).resolved()

    @property
    def constrained(self) -> bool:
        return self.constraints > 0

    @property
    def folders(self) -> tuple[str, ...]:
        paths = (*self.command, *(self.links or {}).values())
        return (str(self.folder),) if any("{folder}" in path for path in paths) else ()

    @property
    def source_files(self) -> list[Path]:
        named = (word for word in self.command if word.startswith("{folder}/"))
        paths = (Path(word.replace("{folder}", str(self.folder))) for word in named)
        return [path for path in paths if path.is_file()]

    def check_node(self) -> None:
        program = self.command[0].replace("{folder}", str(local_path(str(self.folder))))
        if shutil.which(program) is None:
            raise FileNotFoundError(f"there is no program {program}")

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
            self.links or {},
        )


def _is_local(path: str) -> bool:
    """Whether a path leads to something here, and not to a call's own folder or files."""
    own = os.path.normpath(path) in (".", *OWN_FILES)
    return not own and not Path(path).is_absolute() and os.path.exists(path)  # noqa: PTH110


def _is_local_file(word: str) -> bool:
    return _is_local(word) and Path(word).is_file()


def _anchored(word: str, folder: Path) -> str:
    """A word with its relative path anchored, if it is a file or plainly a path."""
    if _is_local_file(word):
        return _relative_to_placeholder(word, folder)
    option, equals, path = word.rpartition("=")
    if "/" in path and _is_local(path):
        return f"{option}{equals}{_relative_to_placeholder(path, folder)}{'/' * path.endswith('/')}"
    return word


def _find_links(words: tuple[str, ...], folder: Path) -> dict[str, str]:
    """What bare names may stand for. They may as well be plain words, so they stay as they are."""
    names = (word.rpartition("=")[2] for word in words[1:])
    local = (name for name in names if "/" not in name and name != ".." and _is_local(name))
    return {name: _relative_to_placeholder(name, folder) for name in local}


def _relative_to_placeholder(word: str, folder: Path) -> str:
    path = Path(word).parent.resolve() / Path(word).name  # a link may lead out, as python does
    return f"{{folder}}/{path.relative_to(folder)}" if path.is_relative_to(folder) else str(path)
