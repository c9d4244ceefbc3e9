"""Paths in an experiment's file that lead to files beside it, wherever the command is typed."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mulambda.experiments.config.keys import FUNCTIONS, PATHS, PROGRAM_FILES, Flat
from mulambda.experiments.config.layers import COMMAND
from mulambda.experiments.problems.program_files import by_name_in_call


def with_files_beside(layer: Flat, folder: Path) -> Flat:
    """The settings, with each relative path that exists in the folder leading there.

    A path that exists from the current folder too stays as it is, but for a program's files.
    """
    if folder.resolve() == Path.cwd().resolve():
        return layer
    found = dict(layer)
    own = set[str]()
    for key in layer.keys() & set(PATHS):
        if isinstance(text := layer[key], str):
            path, colon, name = text.rpartition(":") if key in FUNCTIONS else (text, "", "")
            is_file = key not in FUNCTIONS or path.endswith(".py")
            found[key] = f"{_beside(path, folder)}{colon}{name}" if is_file else text
    if isinstance(fit := layer.get("problem.fit"), Mapping) and isinstance(fit.get("data"), str):
        found["problem.fit"] = {**fit, "data": _beside(fit["data"], folder, first=True)}
    if plugins := layer.get("plugins"):
        names = map(str, plugins if isinstance(plugins, list) else [plugins])
        found["plugins"] = [
            _beside(name, folder) if name.endswith(".py") else name for name in names
        ]
    for key in (key for key in PROGRAM_FILES if layer.get(key) and "${" not in str(layer[key])):
        named = by_name_in_call(layer[key], key)
        found[key] = {name: _beside(path, folder, first=True) for name, path in named.items()}
        own |= {*named, *(Path(name).name for name in named)}
    if isinstance(stdin := layer.get("problem.stdin"), str) and stdin not in own:
        found["problem.stdin"] = _beside(stdin, folder, first=True)
    if command := layer.get(COMMAND):
        own |= _output_files(layer.get("problem.outputs"))
        words = _words(command)
        moved = [_program_word(word, folder, own) for word in words]
        found[COMMAND] = command if moved == words else moved
    return found


def _beside(path: str, folder: Path, *, first: bool = False) -> str:
    is_there = os.path.exists(folder / path) and (first or not os.path.exists(path))  # noqa: PTH110
    return str((folder / path).absolute()) if is_there else path


def _program_word(word: str, folder: Path, own: set[str]) -> str:
    is_own = {os.path.normpath(word), *map(str, Path(word).parents)} & own
    if is_own or (path := _beside(word, folder)) == word or not Path(path).is_file():
        return word
    return os.path.relpath(path)


def _words(command: Any) -> list[str]:
    try:
        return shlex.split(command) if isinstance(command, str) else list(map(str, command))
    except (TypeError, ValueError):  # the problem's own check says what is wrong
        return []


def _output_files(outputs: Any) -> set[str]:
    items = outputs if isinstance(outputs, list) else [outputs]
    sources = (source for item in items if isinstance(item, Mapping) for source in item.values())
    files = (source.get("file") for source in sources if isinstance(source, Mapping))
    return {os.path.normpath(str(file)) for file in files if file}
