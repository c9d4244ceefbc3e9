"""A cell as plain data: all that tables and reports need, with no file or plugin at hand."""

import hashlib
import json
import math
from dataclasses import dataclass, field, replace
from typing import Any

from mulambda.experiments.config.keys import Flat, lookup, section_of
from mulambda.experiments.problems.instances import instance_number
from mulambda.experiments.problems.journalled import sign_of
from mulambda.platform.folder.lines import to_json
from mulambda.strategies.compiled import Vector
from mulambda.strategies.search.levels import levels_above

CALLABLE = "callable"  # the problem of a tracked `minimize`, which no file holds
BY_HAND = "by_hand"
IMPORTED = "imported"  # the key of the logs that a cell of another tool's runs was read from
_OF_CALLS = [f"problem.{key}" for key in ("delay", "on_error", "timeout", "retries", "keep")]


@dataclass
class Cell:
    """A variant on a problem. `settings` holds the resolved value of every key that it reads."""

    id: str
    settings: Flat
    runs: int
    name: str = ""  # of its variant, where an experiment gave it one
    links: dict[str, str] = field(default_factory=dict)  # the formulas behind some settings
    campaign: str = ""  # old or new, where two are compared
    replaces: list[str] = field(default_factory=list)  # the ids that its runs had before
    study: str = ""  # the cells of one study share their results
    closed: bool = False  # its study has moved on, so its runs are not finished or repeated
    code: str = ""  # a checksum of the user's code, if that is no longer the campaign's first
    optimum: float | None = None  # its problem's optimal value, where that is known
    instances: list[int] = field(default_factory=list)  # of each run, if it is imported
    keeps_journals: bool = True  # if its objective is slow; a tuning's search does not
    planned_runs: int = 0  # if a race has dropped its variant, and so lowered `runs`

    @classmethod
    def of(cls, settings: Flat, runs: int, name: str = "") -> "Cell":
        text = to_json(dict(sorted(settings.items())))
        return cls(
            hashlib.sha256(text.encode()).hexdigest()[:12],
            json.loads(to_json(settings)),
            runs,
            name,
        )

    def in_place_of(self, old: "Cell") -> "Cell":
        """This cell as the one that an old cell's runs belong to from now on."""
        replaces = [key for key in (*old.replaces, old.id) if key != self.id]
        runs = max(self.runs, old.runs)
        return replace(self, runs=runs, replaces=replaces, study=old.study, code=old.code)

    def undo_race(self) -> None:
        """Take back the runs that a race has denied it."""
        self.runs = max(self.runs, self.planned_runs)
        self.planned_runs = 0

    def value(self, key: str, default: Any = None) -> Any:
        return lookup(self.settings, key, default)

    def written(self, key: str, default: Any = None) -> Any:
        """A setting as it names a variant: by its formula, if it has one."""
        return self.links.get(key) or self.value(key, default)

    def identity_without(self, *keys: str) -> str:
        """A key that is equal for cells that differ in these settings alone."""
        return to_json({key: self.settings[key] for key in sorted(self.settings.keys() - keys)})

    @property
    def problem_identity(self) -> str:
        """A key that is equal for cells on one problem, whatever their stop rules."""
        keys = (k for k in self.settings if section_of(k) == "problem" and k not in _OF_CALLS)
        return repr(sorted((key, repr(self.settings[key])) for key in keys))

    @property
    def source(self) -> str:
        """The id that its records have. In a view, the cell's own id goes on after a hyphen."""
        return self.id.partition("-")[0]

    @property
    def dropped_after(self) -> int | None:
        """The runs after which a race dropped its variant. Records of later runs do not count."""
        return self.runs if self.planned_runs else None

    @property
    def problem(self) -> str:
        return str(self.settings["problem"])

    @property
    def user_defined(self) -> bool:
        """Whether the problem is a user's function or program."""
        is_own = self.problem in ("python", "command", CALLABLE) or self.is_by_hand
        return is_own and not self.is_imported

    @property
    def is_imported(self) -> bool:
        """Whether another tool has made its runs."""
        return IMPORTED in self.settings

    def instance_of(self, run: int) -> int:
        """The instance of its function that a run meets, as COCO and IOH count them."""
        if self.is_imported:
            return self.instances[run]
        return instance_number(run, self.value("problem.instance"), self.value("problem.instances"))

    @property
    def is_by_hand(self) -> bool:
        """Whether a person evaluates it. A plugin's benchmark may have that name too."""
        return self.problem == BY_HAND and "problem.on_error" in self.settings

    @property
    def is_design(self) -> bool:
        return self.value("strategy") == "design" and "strategy.points" in self.settings

    @property
    def slow(self) -> bool:
        """Whether its runs keep journals."""
        is_real = self.settings.get("simulate", "none") == "none" and not self.is_imported
        is_slow = self.user_defined or bool(self.settings.get("problem.delay"))
        return is_real and is_slow and self.keeps_journals

    @property
    def dimension(self) -> int:
        return int(self.settings["problem.dimension"])

    @property
    def sign(self) -> float:
        """The factor that turns the user's values into minimised ones."""
        return sign_of(self.settings)

    @property
    def objectives(self) -> dict[str, str]:
        """The directions of a user's several objectives, by name."""
        return dict(self.settings.get("problem.objectives") or {})

    @property
    def is_fit(self) -> bool:
        return self.user_defined and bool(
            self.value("problem.fit") or self.value("problem.residuals")
        )

    @property
    def levels(self) -> Vector:
        """The values, in the user's sign, whose first hits a benchmark's traces hold."""
        return self.sign * levels_above(None if self.optimum is None else self.sign * self.optimum)

    @property
    def target(self) -> float:
        """The value that counts as a success; NaN if the cell has none."""
        target = self.settings.get("stop.target")
        return math.nan if target is None else float(target)
