"""Hydra's Compose API on a set of texts, without a trace in the caller's own Hydra."""

import contextlib
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.singleton import Singleton
from omegaconf import OmegaConf
from omegaconf.basecontainer import BaseContainer

_LOCK = threading.RLock()
_SET_BY_COMPOSING = ("GlobalHydra", "VersionBase", "JobRuntime")
_SET_BY_HYDRA = ("overrides", "runtime")


@dataclass(frozen=True)
class Composition:
    """A composed config, with its interpolations as they were written."""

    content: dict[str, Any]
    choices: dict[str, str | None]  # by group
    hydra: dict[str, Any]  # the keys under `hydra` that a config may set, with dots


@contextlib.contextmanager
def hydra_on(texts: Mapping[str, str]) -> Iterator[Path]:
    """Let `compose_config` read these files, and yield the folder that holds them."""
    with _LOCK, tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        write_configs(Path(folder), texts)
        with _own_hydra_state(), initialize_config_dir(folder, version_base="1.3"):
            yield Path(folder)


def write_configs(folder: Path, texts: Mapping[str, str]) -> None:
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.yaml").write_text(text, encoding="utf-8")


def compose_config(overrides: Sequence[str], name: str = "config") -> Composition:
    content: Any = OmegaConf.to_container(compose(name, list(overrides), return_hydra_config=True))
    hydra = content.pop("hydra")
    choices = hydra["runtime"]["choices"]
    return Composition(
        {str(key): value for key, value in content.items()},
        {group: option for group, option in choices.items() if not group.startswith("hydra/")},
        {
            f"{part}.{key}" if isinstance(held, dict) else part: value
            for part, held in hydra.items()
            if part not in _SET_BY_HYDRA
            for key, value in (held.items() if isinstance(held, dict) else [("", held)])
            if key not in ("override_dirname", "config_name")
        },
    )


@contextlib.contextmanager
def _own_hydra_state() -> Iterator[None]:
    """Set aside the process-wide state that composing changes. It is private to its libraries."""
    instances, resolvers = Singleton._instances, dict(BaseContainer._resolvers)

    def take_out() -> dict[type, Any]:
        return {k: instances.pop(k) for k in list(instances) if k.__name__ in _SET_BY_COMPOSING}

    theirs = take_out()
    try:
        yield
    finally:
        take_out()
        instances.update(theirs)
        for name in ("now", "hydra", "python_version"):
            BaseContainer._resolvers.pop(name, None)
        BaseContainer._resolvers.update(resolvers)
