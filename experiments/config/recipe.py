"""A campaign's configuration as plain data, from which its cells follow."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from mulambda.experiments.config.interpolation import (
    Defaults,
    referenced_names,
    resolve_interpolations,
)
from mulambda.experiments.config.keys import (
    GROUPS,
    TOP_LEVEL,
    WHOLE_CAMPAIGN,
    Flat,
    flatten,
    is_choice,
    section_of,
)
from mulambda.experiments.config.layers import REMOVED, merge_layers, merge_onto
from mulambda.experiments.config.links import links_of
from mulambda.experiments.config.overrides import MAX_CELLS
from mulambda.experiments.config.spelling import with_spellings
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.search.task import SearchSettings

UNSET = "(unset)"  # on an axis: the cell takes its own default
NO_SAFEGUARDS: Flat = {f"search.{key}": False for key in SearchSettings.keys()}
# How a user's own problem gets its parallel model where none is named.
ModelRule = Literal["fastest", "repeatable", "none"]


@dataclass
class Recipe:
    """A campaign's configuration in layers, from which its cells follow.

    They merge in this order: `defaults`, group options, `saved`, a suite's entry, a variant,
    `fixed`, `axes`. A layer holds each setting under the key that it was written with.
    """

    name: str = "campaign"
    saved: Flat = field(default_factory=dict)  # conf/config.yaml and the experiment
    variants: dict[str, Flat] = field(default_factory=dict)
    fixed: Flat = field(default_factory=dict)  # the command line's single values
    axes: dict[str, list[Any]] = field(default_factory=dict)
    options: dict[str, Flat] = field(default_factory=dict)  # contents, by `option_key`
    folder: str = field(default_factory=lambda: str(Path.cwd()))  # its paths start there
    defaults: Flat = field(default_factory=dict)  # in place of today's: see `upgrade`
    config_dirs: list[str] = field(default_factory=list)  # for options that a resume may add
    model_rule: ModelRule | None = None  # its first plan decides, for all later cells too
    files: dict[str, str] = field(default_factory=dict)  # the experiment's own, by its checksum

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
        """The keys that the user or the experiment set, but for helpers and the user's groups."""
        keys = (key for layer in self.layers() for key, value in layer.items() if value != REMOVED)
        helpers = self.helpers()
        return [
            key
            for key in dict.fromkeys([*self.axes, *keys])
            if section_of(key) not in helpers and not key.startswith("/")
        ]

    def helpers(self) -> set[str]:
        """The top-level keys that are not ours, but that an interpolation names."""
        return referenced_names([self.layers(), self.options]) - set(TOP_LEVEL)

    def whole_campaign(self, defaults: Defaults, wanted: Collection[str] | None = None) -> Flat:
        """The settings that no cell has its own value of, or those in the wanted sections."""
        found: Flat | None = None
        for _, flat in self._merged():
            keys = [key for key in flat if section_of(key) in WHOLE_CAMPAIGN]
            keys = [key for key in keys if wanted is None or section_of(key) in wanted]
            own = resolve_interpolations(flat, keys, defaults)
            if differing := [
                key for key in own if found is not None and own[key] != found.get(key)
            ]:
                raise InputError(f"{differing[0]} holds for the whole campaign, and cannot vary.")
            found = own
            if own == {key: flat[key] for key in keys}:
                break
        return found or {}

    def size(self) -> int:
        """The number of its combinations, of which some may be impossible or the same."""
        grid = math.prod(map(len, self._grid().values()))
        return len(self.problems()) * max(1, len(self.variants)) * grid

    def check_size(self) -> None:
        if (count := self.size()) > MAX_CELLS:
            raise InputError(f"The sweep has {count:,} cells; the limit is {MAX_CELLS:,}.")

    def combinations(self, defaults: Defaults) -> Iterator[tuple[str, Flat, dict[str, str]]]:
        """Each combination's variant name if it has one, its settings, and their links."""
        others = {*WHOLE_CAMPAIGN, "suite", *self.helpers()}
        for name, flat in self._merged():
            own = [key for key in flat if section_of(key) not in others]
            links = links_of({key: flat[key] for key in own})
            resolved = resolve_interpolations(flat, own, defaults)
            yield name, with_spellings(resolved), links

    def choices(self, problems: list[Flat]) -> Iterator[Flat]:
        """The choices of groups in each combination, without repeats from other axes."""
        axes = {key: values for key, values in self._grid().items() if is_choice(key)}
        for problem, variant in itertools.product(problems, self.variants.values() or [{}]):
            for values in itertools.product(*axes.values()):
                yield self._choices(problem, variant, _set_values(axes, values))

    def _merged(self) -> Iterator[tuple[str, Flat]]:
        self.check_size()
        axes = self._grid()
        problems = self.problems()
        variants = self.variants or {"": {}}
        for problem, (name, variant) in itertools.product(problems, variants.items()):
            merged: dict[str, Flat] = {}  # all layers but the axes, by the choices
            for values in itertools.product(*axes.values()):
                swept = _set_values(axes, values)
                choices = self._choices(problem, variant, swept)
                if (key := repr(choices)) not in merged:
                    merged[key] = self._merge(choices, [problem, variant])
                flat = merge_onto(merged[key], _without_choices(swept))
                preset = choices.get("strategy", flat.get("strategy")) != flat.get("strategy")
                yield name or (choices["strategy"] if preset else ""), flat

    def _choices(self, problem: Flat, variant: Flat, swept: Flat) -> Flat:
        flat = self.saved | problem | variant | self.fixed | {"problem": problem["problem"]} | swept
        return {key: value for key, value in flat.items() if is_choice(key) and key != "suite"}

    def _merge(self, choices: Flat, own_layers: list[Flat]) -> Flat:
        """Merge in Hydra's order: a group that the command line adds comes after the files."""
        main = [
            self.options.get(option_key(group, choices), {group: choices[group]})
            for group in GROUPS
            if group in choices
        ]
        listed = list[Flat]()
        added = list[Flat]()
        for key in choices:
            if key not in GROUPS and not any(key in option for option in main):
                (listed if key in self.saved else added).append(
                    self.options[option_key(key, choices)]
                )
        options = [{k: v for k, v in option.items() if k[0] != "/"} for option in (*main, *listed)]
        later = map(_without_choices, [self.saved, *added, *own_layers, self.fixed])
        return merge_layers([self.defaults, *options, *later])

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


def option_key(group: str, choices: Flat) -> str:
    """The name of a group's chosen option, with the choices of groups that may lie within it."""
    others = (f"{key}={choices[key]}" for key in sorted(choices) if key[0] == "/" and key != group)
    return " ".join([f"{group}/{choices[group]}", *others])


def _set_values(axes: dict[str, list[Any]], values: Sequence[Any]) -> Flat:
    return {key: value for key, value in zip(axes, values, strict=True) if value != UNSET}


def _without_choices(layer: Flat) -> Flat:
    return {key: value for key, value in layer.items() if not is_choice(key)}


def _explicit_problem_list(flat: Flat) -> list[Any]:
    return [flat["suite.problems"]] if "suite.problems" in flat else []


def _checked_problem_list(problems: Any) -> Sequence[Any]:
    if not isinstance(problems, list) or not problems:
        raise InputError("suite.problems must be a list of problems, such as [f2, f6].")
    return problems
