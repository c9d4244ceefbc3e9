"""The YAML files of conf/ and of the user's folders, composed by Hydra."""

import contextlib
import copy
import functools
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mulambda.experiments.config.keys import GROUPS, Flat, flatten
from mulambda.experiments.files.text import read_text
from mulambda.experiments.problems.registry import PROBLEMS
from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.search.registry import STRATEGIES

CONF = Path(__file__).resolve().parents[2] / "conf"
_SUFFIXES = (".yaml", ".yml")
_UNSET = "_unset"
_REGISTERED: dict[str, dict[str, Any]] = {"strategy": STRATEGIES, "problem": PROBLEMS}


class ConfigLibrary:
    """The config groups' YAML files, ours and the user's. A user's file replaces ours by name."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self._files: dict[str, Path] = {}  # by "group/option"
        self._ours_alone = not folders
        for folder in (CONF, *folders):
            if not folder.is_dir():
                raise InputError(f"--config-dir {folder} is not a folder.")
            for path in sorted([*folder.glob("*"), *folder.glob("*/*")]):
                name = path.relative_to(folder).with_suffix("").as_posix()
                if path.suffix.lower() in _SUFFIXES and (name != "config" or folder == CONF):
                    self._files[name] = path

    def options(self, group: str) -> list[str]:
        """A group's options: the registered names, then those of files."""
        files = [name.partition("/")[2] for name in self._files if name.startswith(f"{group}/")]
        return list(dict.fromkeys([*_REGISTERED.get(group, ()), *files]))

    def description(self, group: str, option: str) -> str:
        """The first comment of an option's file."""
        comments = re.findall(
            r"^# *(?!@| )(.+)$", read_text(self._files[f"{group}/{option}"]), re.M
        )
        return comments[0] if comments else ""

    def find_option(self, group: str, option: Any) -> str:
        """The option of a group that a name means, in any letter case."""
        options = self.options(group)
        name = "none" if option is None else str(option).strip()
        found = name if name in options else {o.lower(): o for o in options}.get(name.lower())
        if found is None:
            raise unknown_name_error(group, option, options)
        return found

    def experiment(self, name: str | None) -> tuple[dict[str, str], dict[str, Any]]:
        """The options that an experiment chooses by its defaults list, and its own content."""
        if self._ours_alone and not (name and name.lower().endswith(_SUFFIXES)):
            return copy.deepcopy(_built_in_experiment(name))
        return self._compose_experiment(name)

    def _compose_experiment(self, name: str | None) -> tuple[dict[str, str], dict[str, Any]]:
        chosen = []
        if name and name.lower().endswith(_SUFFIXES):
            if not re.search(r"(?m)^\s*[^#\s]", read_text(Path(name))):
                raise InputError(f"{name} holds no settings.")
            self._files["experiment/_file"] = Path(name)
            chosen = ["experiment=_file"]
        elif name:
            chosen = [f"experiment='{self.find_option('experiment', name)}'"]
        with self._hydra_context(name):
            content = compose("config", chosen, return_hydra_config=True)
            choices = content.hydra.runtime.choices
            files = [f"{group}/{choices[group]}" for group in GROUPS if choices.get(group)]
            if not all(
                (flat := self._load_without_hydra(file)) and set(flat) <= set(GROUPS)
                for file in files
            ):
                # Without the options' own settings, which a sweep over a group must replace.
                bare = [f"{group}={_UNSET}" for group in GROUPS]
                content = compose("config", chosen + bare, return_hydra_config=True)
            sweep = content.hydra.sweeper.params
            body = _config_to_dict(content, without="hydra")
            if sweep:
                body["sweep"] = _config_to_dict(sweep) | body.get("sweep", {})
        return {group: choices[group] for group in GROUPS if choices.get(group)}, body

    def contents(self, wanted: Sequence[tuple[str, str]]) -> dict[str, Flat]:
        """Each option's settings, composed alone: their combinations would be far too many."""
        names = [f"{group}/{option}" for group, option in wanted]
        found = {
            name: flat for name in names if (flat := self._load_without_hydra(name)) is not None
        }
        if others := [name for name in names if name not in found]:
            with self._hydra_context(None):
                found |= {name: flatten(_config_to_dict(compose(name))) for name in others}
        return found

    def _load_without_hydra(self, name: str) -> Flat | None:
        """The settings of a registered name or a built-in file; None if it takes Hydra."""
        group, _, option = name.partition("/")
        if name not in self._files:
            return {group: option}
        if self._files[name].is_relative_to(CONF):
            return flatten({group: _config_to_dict(OmegaConf.load(self._files[name]))})
        return None

    @contextlib.contextmanager
    def _hydra_context(self, experiment: str | None) -> Iterator[None]:
        """Start Hydra on clean copies of the files, leaving a Hydra of the user's alone."""
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._write_clean_copies(Path(folder))
            theirs, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
            try:
                with initialize_config_dir(folder, version_base="1.3"):
                    yield
            except (
                HydraException,
                OmegaConfBaseException,
                yaml.YAMLError,
                OSError,
                ValueError,
            ) as error:
                if isinstance(error, InputError):
                    raise
                raise InputError(self._error_message(error, folder, experiment)) from None
            finally:
                GlobalHydra.instance().hydra = theirs

    def _write_clean_copies(self, folder: Path) -> None:
        texts = {
            f"{g}/{name}": f"name: {name}" for g, names in _REGISTERED.items() for name in names
        }
        texts |= {f"{group}/{_UNSET}": "" for group in GROUPS}
        for name, path in self._files.items():
            texts[name] = read_text(path)
            if name.startswith("experiment/"):  # always at the top level, with or without a header
                content = re.sub(r"(?im)^defaults(?= *:)", "defaults", texts[name])
                texts[name] = "# @package _global_\n" + re.sub(r"(?m)^# *@package.*", "", content)
        for name, text in texts.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / f"{name}.yaml").write_text(text, encoding="utf-8")

    def _error_message(self, error: Exception, folder: str, experiment: str | None) -> str:
        mark = getattr(error, "problem_mark", None)
        if mark is None:
            cause = " ".join(str(error).partition("\n\n")[0].split())
            return f"Cannot compose {experiment or 'the configuration'}: {cause}"
        name = str(mark.name).removeprefix(f"{folder}/").removesuffix(".yaml")
        line = mark.line + (not name.startswith("experiment/"))
        return f"{self._files.get(name, experiment)}, line {line}: {getattr(error, 'problem', '')}."


@functools.cache
def _built_in_experiment(name: str | None) -> tuple[dict[str, str], dict[str, Any]]:
    return ConfigLibrary()._compose_experiment(name)


def _config_to_dict(config: Any, without: str = "") -> dict[str, Any]:
    content = OmegaConf.to_container(
        OmegaConf.masked_copy(config, [k for k in config if k != without])
    )
    assert isinstance(content, dict)
    return {str(key): value for key, value in content.items()}
