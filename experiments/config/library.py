"""The YAML files of conf/ and of the user's folders, composed by Hydra.

Hydra gets clean copies, since a BOM would hide a `@package` header from it. Composing takes a tenth
of a second, so each option is composed once.
"""

import contextlib
import copy
import functools
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mulambda.experiments.config.composer import (
    Composition,
    compose_config,
    hydra_on,
    write_configs,
)
from mulambda.experiments.config.keys import GROUPS, SECTIONS, Flat, flatten, hydra_key_message
from mulambda.experiments.config.spelling import with_words_protected
from mulambda.experiments.files.text import read_text
from mulambda.experiments.problems.catalogue import SUITES
from mulambda.experiments.problems.registry import PROBLEMS
from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.search.registry import STRATEGIES

CONF = Path(__file__).resolve().parents[2] / "conf"
NO_OPTION = "_unset"  # an option of every group, with no settings
_LOG = logging.getLogger("mulambda")
_SUFFIXES = (".yaml", ".yml")
_REGISTERED: dict[str, dict[str, Any]] = {
    "strategy": STRATEGIES,
    "problem": PROBLEMS,
    "suite": SUITES,
}
_HYDRA_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, ValueError)
_DEPTHS = ("*", "*/*", "*/*/*", "*/*/*/*")


class ConfigLibrary:
    """The config groups' YAML files, ours and the user's. A user's file replaces ours by name."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self._files: dict[str, Path] = {}  # by "group/option"
        self._ours_alone = not folders
        self._noted: set[str] = set()
        self._mentions_hydra = False
        for folder in (CONF, *folders):
            if not folder.is_dir():
                raise InputError(f"--config-dir {folder} is not a folder.")
            found = _yaml_files(folder)
            if folder != CONF and (path := found.pop("config", None)):
                _LOG.warning("%s is read only if you name it: experiment=%s", path, path)
            self._files |= found

    def options(self, group: str) -> list[str]:
        """A group's options: the registered names, then those of files."""
        prefix = f"{_folder_of(group)}/"
        files = [name.removeprefix(prefix) for name in self._files if name.startswith(prefix)]
        return list(dict.fromkeys([*_REGISTERED.get(group, ()), *files]))

    def description(self, group: str, option: str) -> str:
        """The first comment of an option's file."""
        if self._is_plugins_suite(group, option):
            return "A plugin's."
        comments = re.findall(
            r"^# *(?!@| )(.+)$", read_text(self._files[f"{group}/{option}"]), re.M
        )
        return comments[0] if comments else ""

    def find_option(self, group: str, option: Any) -> str:
        """The option of a group that a name means, in any letter case."""
        options = self.options(group)
        name = "none" if option is None else str(option).strip()
        loosely = {o.lower().replace("-", "_"): o for o in options}
        found = name if name in options else loosely.get(name.lower().replace("-", "_"))
        if found is None and group not in GROUPS and option in (None, NO_OPTION):
            return NO_OPTION
        if found is None:
            raise unknown_name_error(group.lstrip("/"), option, options)
        return found

    def experiment(self, name: str | None, replaced: Sequence[str] = ()) -> Flat:
        """An experiment's settings, with its defaults list as choices where they can change.

        Those are the choices of our groups and of groups within them, and of any in `replaced`.
        """
        if self._ours_alone and not (name and name.lower().endswith(_SUFFIXES)):
            return copy.deepcopy(_built_in_experiment(name))
        return self._compose_experiment(name, replaced)

    def contents(self, wanted: Mapping[str, tuple[str, str, Flat]]) -> dict[str, Flat]:
        """The settings of each (group, option, other choices), with the choices that it takes.

        Each is composed alone, since their combinations would be far too many.
        """
        found = {key: self._load_without_hydra(*asked[:2]) for key, asked in wanted.items()}
        if others := [key for key, flat in found.items() if flat is None]:
            with self._composing(None):
                found |= {key: self._compose_option(*wanted[key]) for key in others}
        return {key: flat or {} for key, flat in found.items()}

    def _compose_experiment(self, name: str | None, replaced: Sequence[str] = ()) -> Flat:
        chosen = []
        if name and name.lower().endswith(_SUFFIXES):
            self._add_experiment_file(Path(name))
            chosen = ["experiment=_file"]
        elif name:
            chosen = [f"experiment='{self.find_option('experiment', name)}'"]
        with self._composing(name) as folder:
            whole = compose_config(chosen)
            main = {group: option for group in GROUPS if (option := whole.choices.get(group))}
            plain = {group: self._load_without_hydra(group, main[group]) for group in main}
            inner = {}
            if None in plain.values():
                inner = compose_config([f"{g}='{option}'" for g, option in main.items()]).choices
            within = [group for group in inner if group not in (*GROUPS, "experiment")]
            taken = [key[1:] for key in replaced if key[1:] in whole.choices]
            changed = [g for g in within if whole.choices.get(g) != inner[g]]
            others = {f"/{g}": whole.choices.get(g) or NO_OPTION for g in (*changed, *taken)}
            bare = whole
            if taken or not all(flat and set(flat) <= set(GROUPS) for flat in plain.values()):
                # Without the options' own settings, which another choice must replace.
                listed = [{"/" + group.replace("@", "@_global_."): None} for group in within]
                text = yaml.safe_dump({"defaults": listed})
                write_configs(folder, {f"{GROUPS[0]}/{NO_OPTION}": f"# @package _global_\n{text}"})
                unset = [f"{group}={NO_OPTION}" for group in {*GROUPS, *within, *taken}]
                bare = compose_config(chosen + unset)
            self._note_hydra_keys(whole)
        saved = main | others | flatten(bare.content)
        if sweep := whole.hydra["sweeper.params"]:
            saved["sweep"] = sweep | (saved.get("sweep") or {})
        return saved

    def _compose_option(self, group: str, option: str, others: Flat) -> Flat:
        overrides = [f"+{group.lstrip('/')}='{option}'"]
        taken = dict[str, Any]()
        while True:  # a choice may bring a further group with it
            composed = compose_config(overrides, NO_OPTION)
            new = {k: v for k, v in others.items() if k[1:] in composed.choices and k not in taken}
            if not new:
                self._note_hydra_keys(composed)
                return taken | flatten(composed.content)
            taken |= new
            overrides += [f"{key[1:]}='{value}'" for key, value in new.items()]

    def _load_without_hydra(self, group: str, option: str) -> Flat | None:
        """The settings of a registered name or a built-in file; None if it takes Hydra."""
        name = f"{_folder_of(group)}/{option}"
        if self._is_plugins_suite(group, option):
            return {"suite": option, "suite.problems": copy.deepcopy(SUITES[option])}
        if name not in self._files:
            return {group: option} if group in GROUPS else {}
        if self._files[name].is_relative_to(CONF):
            return flatten({group: OmegaConf.to_container(OmegaConf.load(self._files[name]))})
        return None

    def _is_plugins_suite(self, group: str, option: str) -> bool:
        """A plugin's suite replaces ours by name, since a later version may add that name."""
        file = self._files.get(f"suite/{option}", CONF)
        return group == "suite" and option in SUITES and file.is_relative_to(CONF)

    def _add_experiment_file(self, path: Path) -> None:
        """Add a file as an experiment, with the files beside it that its defaults may name."""
        if not re.search(r"(?m)^\s*[^#\s]", text := read_text(path)):
            raise InputError(f"{path} holds no settings.")
        self._files["experiment/_file"] = path
        beside = _yaml_files(path.parent) if (named := _words_in_defaults(text)) else {}
        while found := [name for name in beside if named >= set(name.split("/"))]:
            for name in found:
                self._files[f"experiment/{name}"] = sibling = beside.pop(name)
                self._files.setdefault(name, sibling)
                named |= _words_in_defaults(read_text(sibling)) | set(name.split("/"))

    def _note_hydra_keys(self, composed: Composition) -> None:
        if not self._mentions_hydra:
            return
        usual = compose_config([], NO_OPTION).hydra
        for key, value in composed.hydra.items():
            honoured = key in ("sweeper.params", "mode")
            if value != usual.get(key) and not honoured and key not in self._noted:
                self._noted.add(key)
                _LOG.warning(hydra_key_message(f"hydra.{key}"))

    @contextlib.contextmanager
    def _composing(self, experiment: str | None) -> Iterator[Path]:
        """Start Hydra on clean copies of the files, and turn its errors into ours."""
        texts = {f"{g}/{o}": f"name: {o}" for g, names in _REGISTERED.items() for o in names}
        texts |= {name: _clean_text(name, path) for name, path in self._files.items()}
        groups = {*GROUPS, *(name.rpartition("/")[0] for name in texts)}
        texts |= {f"{group}/{NO_OPTION}".lstrip("/"): "" for group in groups}
        self._mentions_hydra = any("hydra" in text for text in texts.values())
        with hydra_on(texts) as folder:
            try:
                yield folder
            except InputError:
                raise
            except _HYDRA_ERRORS as error:
                raise InputError(self._error_message(error, folder, experiment)) from None

    def _error_message(self, error: Exception, folder: Path, experiment: str | None) -> str:
        mark = getattr(error, "problem_mark", None)
        if mark is None:
            cause = " ".join(str(error).partition("\n\n")[0].split())
            if found := re.search(r"hydra[./](launcher|sweeper|searchpath)", cause):
                cause = hydra_key_message(found[0])
            return f"Cannot compose {experiment or 'the configuration'}: {cause}"
        name = str(mark.name).removeprefix(f"{folder}/").removesuffix(".yaml")
        line = mark.line + (not name.startswith("experiment/"))
        return f"{self._files.get(name, experiment)}, line {line}: {getattr(error, 'problem', '')}."


@functools.cache
def _built_in_experiment(name: str | None) -> Flat:
    return ConfigLibrary()._compose_experiment(name)


def _folder_of(group: str) -> str:
    return group.partition("@")[0].lstrip("/")


def _yaml_files(folder: Path) -> dict[str, Path]:
    """A folder's YAML files by their names in Hydra, but for hidden ones and campaigns' own."""
    paths = sorted(path for depth in _DEPTHS for path in folder.glob(f"{depth}.[yY]*[lL]"))
    named = {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}
    return {
        name: path
        for name, path in named.items()
        if path.suffix.lower() in _SUFFIXES
        and "/." not in f"/{name}"
        and not (path.name == "config.yaml" and path.with_name("campaign.json").exists())
    }


def _words_in_defaults(text: str) -> set[str]:
    found = re.search(r"(?ims)^defaults *:(.*?)(?=^[^\s#-]|\Z)", text)
    words = re.findall(r"[^\s/:@,\[\]{}'\"]+", found[1]) if found else []
    return {re.sub(r"\.ya?ml$", "", word) for word in words}


def _clean_text(name: str, path: Path) -> str:
    """A file's text for Hydra. An experiment is at the top level, unless it names a section."""
    group = "experiment" if name.startswith("experiment/") else name.rpartition("/")[0]
    text = with_words_protected(read_text(path), group)
    if not name.startswith("experiment/"):
        return text
    header = re.search(rf"(?m)^# *@package +((?:{'|'.join(SECTIONS)})\b\S*)", text)
    text = re.sub(r"(?im)^defaults(?= *:)", "defaults", re.sub(r"(?m)^# *@package.*", "", text))
    return f"# @package {header[1] if header else '_global_'}\n{text}"
