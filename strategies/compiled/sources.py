"""The version of the source that a kernel's machine code stands for."""

import functools
import hashlib
from pathlib import Path

_STRATEGIES = Path(__file__).parents[1]


@functools.cache
def source_version(file: str) -> str:
    """A hash of the files that a kernel of this file can reach: strategies/ and its own folder.

    It is taken when the kernel is defined, since the files may change while the process lives.
    """
    folder = Path(file).parent
    shared = _hash_folder(_STRATEGIES)
    return shared if folder.is_relative_to(_STRATEGIES) else f"{shared}-{_hash_folder(folder)}"


@functools.cache
def _hash_folder(folder: Path) -> str:
    contents = map(Path.read_bytes, sorted(folder.rglob("[!.]*.py")))
    return hashlib.sha256(b"\0".join(contents)).hexdigest()[:16]
