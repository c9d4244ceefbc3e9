"""A campaign's configuration as plain data, from which its cells follow."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mulambda.experiments.config.keys import (
    GROUPS,
    WHOLE_CAMPAIGN,
    Flat,
    flatten,
    nest,
    section_of,
)
from mulambda.experiments.config.overrides import MAX_CELLS
from mulambda.strategies.common.errors import InputError

UNSET = "(unset)"  # on an axis: the cell takes its own default


@dataclass
class Recipe:
    """A campaign's configuration in layers, from which its cells follow.

    Later layers win: group options, `saved`, a suite's entry, a variant, `fixed`, `axes`.
    """

    name: str = "campaign"
    saved: Flat = field(default_factory=dict)  # conf/config.yaml and the experiment
    variants: dict[str, Flat] = field(default_factory=dict)
    fixed: Flat = field(default_factory=dict)  # the command line's single values
    axes: dict[str, list[Any]] = field(default_factory=dict)
    options: dict[str, Flat] = field(default_factory=dict)  # contents, by "group/option"
    folder: str = field(default_factory=lambda: str(Path.cwd()))  # its paths start there

    def in_original_folder(self) -> contextlib.AbstractContextManager[Any]:
        """Work in the folder that its relative paths were typed in, if that still exists."""
        return contextlib.chdir(self.folder if Path(self.folder).is_dir() else ".")

    def copy(self) -> "Recipe":
        return Recipe(**dataclasses.asdict(self))

    def layers(self) -> list[Flat]:
        """Everything that sets a key, but for the group options."""
        swept = [{key: value} for key, values in self.axes.items() for value in values]
        return [self.saved, *self.variants.values(), self.fixed, *swept]

    def given(self) -> list[str]:
        """The keys that the user or the experiment set."""
        return list(dict.fromkeys([*self.axes, *(key for layer in self.layers() for key in layer)]))

    def whole_campaign(self) -> Flat:
        """The settings that no cell has its own value of."""
        chosen = {
            k: v for k, v in (self.saved | self.fixed).items() if section_of(k) in WHOLE_CAMPAIGN
        }
        flat = self._with_options(chosen)
        return _resolve_interpolations(self.saved | self.fixed | flat, list(flat))

    def size(self) -> int:
        """The number of its combinations, of which some may be impossible or the same."""
        grid = math.prod(map(len, self._grid().values()))
        return len(self.problems()) * max(1, len(self.variants)) * grid

    def combinations(self) -> Iterator[tuple[str, Flat]]:
        """Each combination's variant name, if it has one, and its settings."""
        if (count := self.size()) > MAX_CELLS:
            raise InputError(f"The sweep has {count:,} cells; the limit is {MAX_CELLS:,}.")
        axes, problems, variants = self._grid(), self.problems(), self.variants or {"": {}}
        for problem, (name, variant) in itertools.product(problems, variants.items()):
            base = self.saved | problem | variant | self.fixed | {"problem": problem["problem"]}
            for values in itertools.product(*axes.values()):
                chosen = base | {k: v for k, v in zip(axes, values, strict=True) if v != UNSET}
                flat = self._with_options(chosen)
                preset = chosen.get("strategy") != flat.get("strategy")
                own = [key for key in flat if section_of(key) not in (*WHOLE_CAMPAIGN, "suite")]
                yield (
                    name or (chosen["strategy"] if preset else ""),
                    _resolve_interpolations(flat, own),
                )

    def problems(self) -> list[Flat]:
        """The entries of the chosen suites, then the chosen problems."""
        flat = self.saved | self.fixed
        suites, problems = (
            self.axes.get(key, [flat[key]] if flat.get(key) else []) for key in ("suite", "problem")
        )
        listed = [self.options[f"suite/{suite}"].get("suite.problems") for suite in suites]
        entries = []
        for entry in itertools.chain(
            *map(_checked_problem_list, _explicit_problem_list(flat) or listed), problems
        ):
            entries.append(flatten(entry) if isinstance(entry, Mapping) else {"problem": entry})
            if "problem" not in entries[-1]:
                raise InputError(f"The entry {entry} of suite.problems names no problem.")
        return entries

    def _grid(self) -> dict[str, list[Any]]:
        return {key: values for key, values in self.axes.items() if key not in ("problem", "suite")}

    def _with_options(self, chosen: Flat) -> Flat:
        flat: Flat = {}
        for key, value in chosen.items():
            if key in GROUPS and key != "suite":
                flat |= self.options.get(f"{key}/{value}", {key: value})
        return flat | {key: value for key, value in chosen.items() if key not in GROUPS}


def _explicit_problem_list(flat: Flat) -> list[Any]:
    return [flat["suite.problems"]] if "suite.problems" in flat else []


def _checked_problem_list(problems: Any) -> Sequence[Any]:
    if not isinstance(problems, list) or not problems:
        raise InputError("suite.problems must be a list of problems, such as [f2, f6].")
    return problems


def _resolve_interpolations(flat: Flat, keys: list[str]) -> Flat:
    """These keys' values, with any ${...} resolved. A command's words are the user's own."""
    pending = [key for key in keys if "${" in str(flat[key]) and key != "problem.command"]
    values = {key: flat[key] for key in keys}
    if pending:
        from omegaconf import OmegaConf
        from omegaconf.errors import OmegaConfBaseException

        try:
            config = OmegaConf.create(
                nest({k: v for k, v in flat.items() if k != "problem.command"})
            )
            for key in pending:
                value = OmegaConf.select(config, key)
                nested = OmegaConf.is_config(value)
                values[key] = OmegaConf.to_container(value, resolve=True) if nested else value
        except OmegaConfBaseException as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"Cannot resolve {', '.join(pending)}: {cause}.") from None
    return values
