"""The paths among a command's words, which must lead to the same files from a call's folder."""

import os
from dataclasses import dataclass
from pathlib import Path

from mulambda.platform.programs.call_folder import OWN_FILES


@dataclass(frozen=True)
class CommandPaths:
    own: set[str]  # the paths that each call has for itself
    templates: dict[Path, str]  # their paths in a call's folder, by their sources

    def is_local_file(self, word: str) -> bool:
        return self._is_local(word) and Path(word).is_file() and not self._filled(word)

    def anchored(self, word: str, folder: Path) -> str:
        """A word with its relative path anchored, if it is a file or plainly a path."""
        if self.is_local_file(word):
            return relative_to_placeholder(word, folder)
        option, equals, path = word.rpartition("=")
        if filled := self._filled(path):
            return f"{option}{equals}{filled}"
        if "/" in path and self._is_local(path):
            return (
                f"{option}{equals}{relative_to_placeholder(path, folder)}{'/' * path.endswith('/')}"
            )
        return word

    def links(self, words: tuple[str, ...], folder: Path) -> dict[str, str]:
        """What bare names may stand for. They may as well be plain words, so they stay words."""
        names = (word.rpartition("=")[2] for word in words[1:])
        local = (
            name for name in names if "/" not in name and name != ".." and self._is_local(name)
        )
        return {name: relative_to_placeholder(name, folder) for name in local}

    def _is_local(self, path: str) -> bool:
        """Whether a path leads to something here, and not to a call's own folder or files."""
        return not (self._is_own(path) or Path(path).is_absolute()) and os.path.exists(path)  # noqa: PTH110

    def _is_own(self, path: str) -> bool:
        normal = Path(os.path.normpath(path))
        inside = {*map(str, normal.parents)} & {*self.templates.values()}
        return bool(inside) or str(normal) in (".", *OWN_FILES, *self.own)

    def _filled(self, path: str) -> str | None:
        """The call's own copy, if a path leads to a template by another way than its name."""
        if self._is_own(path) or not os.path.exists(path):  # noqa: PTH110
            return None
        resolved = Path(path).resolve()
        for source, name in self.templates.items():
            if resolved.is_relative_to(source):
                return f"./{name / resolved.relative_to(source)}"
        return None


def relative_to_placeholder(word: str, folder: Path) -> str:
    path = Path(word).parent.resolve() / Path(word).name  # a link may lead out, as python does
    return f"{{folder}}/{path.relative_to(folder)}" if path.is_relative_to(folder) else str(path)
