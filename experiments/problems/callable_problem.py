"""The problem of a tracked `minimize`, whose objective exists only in the calling process."""

from pathlib import Path
from typing import Any

from pydantic import PrivateAttr

from mulambda.experiments.problems.user import UserProblem
from mulambda.platform.objectives.caller_state import CallerState
from mulambda.platform.objectives.objective import Objective
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.space.space import Space


class CallableProblem(UserProblem):
    """Any callable. Its settings only describe it, to tell the same call from another."""

    function: str
    constraints: str | None = None
    args: str | None = None  # their checksum

    _later_keys = ("constraints", "args", "folder", "delay")
    _objective: Objective = PrivateAttr()
    _caller: CallerState | None = PrivateAttr()
    _folders: tuple[str, ...] = PrivateAttr()
    _files: list[Path] = PrivateAttr()

    def attach(
        self, objective: Objective, caller: CallerState | None, folders: Any, files: list[Path]
    ) -> None:
        self._objective = objective
        self._caller = caller
        self._folders = folders
        self._files = files

    @property
    def source_files(self) -> list[Path]:
        return self._files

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
