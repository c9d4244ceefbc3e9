"""A checksum of this package's code, by which two installations are compared."""

import functools
import hashlib
from pathlib import Path

_LAYERS = ("experiments", "platform", "strategies")  # all that a worker runs
_SUFFIXES = (".py", ".html", ".css", ".js")  # with the report's templates


@functools.cache
def code_checksum() -> str:
    """It is the same for a checkout and for a wheel that was built from it."""
    root, checksum = Path(__file__).parents[2], hashlib.sha256()
    paths = (path for layer in _LAYERS for path in (root / layer).rglob("[!.]*"))
    for path in sorted(path for path in paths if path.suffix in _SUFFIXES):
        checksum.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return checksum.hexdigest()[:12]
