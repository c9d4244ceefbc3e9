"""cache/: what has been worked out from a large campaign's records. It may be deleted."""

import contextlib
import json
import zlib
from pathlib import Path
from typing import Any

from mulambda.platform.folder.lines import replacing
from mulambda.platform.system.versions import code_checksum


class FolderCache:
    """Named entries, each a JSON value with any bytes after it.

    An entry that is damaged, has another key or was made by other code counts as absent.
    """

    def __init__(self, path: Path, *, writes: bool) -> None:
        self._path = path
        self._writes = writes
        if writes:
            code_checksum()  # of the code that runs now, in case it is upgraded meanwhile

    def value(self, name: str, key: Any = None) -> Any:
        """An entry's value, or None."""
        with contextlib.suppress(OSError, ValueError), (self._path / name).open("rb") as file:
            return _parse_head(file.readline(), key)[0]
        return None

    def data(self, name: str, key: Any) -> bytes | None:
        """An entry's bytes, or None."""
        with contextlib.suppress(OSError, ValueError), (self._path / name).open("rb") as file:
            checksum = _parse_head(file.readline(), key)[1]
            data = file.read()
            return data if zlib.crc32(data) == checksum else None
        return None

    def put(self, name: str, key: Any, value: Any, data: bytes = b"") -> bool:
        """Keep an entry if it can, and say whether it has."""
        if not self._writes:
            return False
        head = json.dumps([code_checksum(), key, value, zlib.crc32(data)]).encode() + b"\n"
        try:
            self._path.mkdir(exist_ok=True)
            with replacing(self._path / name, durable=False) as file:
                file.writelines([b"%08x" % zlib.crc32(head), head, data])
        except OSError:
            return False
        return True


def _parse_head(line: bytes, key: Any) -> tuple[Any, int]:
    """An entry's value, and the checksum of its bytes."""
    if int(line[:8], 16) != zlib.crc32(line[8:]):
        raise ValueError("damaged")
    *made_for, value, checksum = json.loads(line[8:])
    if made_for != [code_checksum(), key]:
        raise ValueError("out of date")
    return value, checksum
