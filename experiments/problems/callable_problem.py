"""The problem of a tracked `minimize`, whose objective exists only in the calling process."""

from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr

from mulambda.experiments.problems.user import UserProblem
from mulambda.platform.objectives.caller_state import CallerState
from mulambda.platform.objectives.fingerprint import modules_used_by
from mulambda.platform.objectives.imports import with_imports
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.user_modules import defining_file
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.space.space import Space

CODE = "The objective's code or a constant of it"  # among the checksums, in place of a file


class CallableProblem(UserProblem):
    """Any callable. Its settings only describe it, to tell the same call from another."""

    function: str
    constraints: str | None = None
    args: str | None = None  # their checksum
    known: str | None = None  # a path, or a DataFrame's checksum

    _later_keys = ("constraints", "args", "folder", "delay", "known")
    _objective: Objective = PrivateAttr()
    _caller: CallerState | None = PrivateAttr()
    _folders: tuple[str, ...] = PrivateAttr()
    _files: list[Path] = PrivateAttr()
    _scripts: list[Path] = PrivateAttr()  # those that define its functions
    _digests: dict[str, str] = PrivateAttr()

    def attach(
        self,
        objective: Objective,
        caller: CallerState | None,
        folders: Any,
        functions: list[Any],
        digests: dict[str, str],
    ) -> None:
        self._objective = objective
        self._caller = caller
        self._folders = folders
        self._files = [file for each in functions for file in modules_used_by(each)]
        self._scripts = list(filter(None, map(defining_file, functions)))
        self._digests = digests

    @cached_property
    def checksums(self) -> dict[str, str]:
        return self._digests | super().checksums

    @property
    def source_files(self) -> list[Path]:
        return self._files

    @property
    def files_to_keep(self) -> list[Path]:
        return with_imports([*self._scripts, *self._files])

    @property
    def constrained(self) -> bool:
        return self.constraints is not None or super().constrained

    @property
    def folders(self) -> tuple[str, ...]:
        return self._folders

    def function_of(self, key: str) -> None:
        """No file holds its functions."""

    def caller_state(self) -> CallerState | None:
        return self._caller

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        return space, self._objective
