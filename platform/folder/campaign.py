"""Creating, opening and locking a campaign folder."""

import contextlib
import itertools
import json
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from mulambda.platform.folder.cache import FolderCache
from mulambda.platform.folder.lines import to_json, write_atomically
from mulambda.platform.folder.record_file import RecordFile
from mulambda.strategies.common.errors import InputError

FORMAT = 2
MANIFEST = "campaign.json"


class CampaignFolder:
    """A campaign's folder on disk.

    campaign.json, records.jsonl and journals/ are the truth; all else can be rebuilt.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.records_path = self.path / "records.jsonl"
        self.activity_path = self.path / "activity.jsonl"
        self.log_path = self.path / "workers.log"

    @classmethod
    def create(cls, output: Path | None, name: str) -> Self:
        """Create a campaign's folder: the given one if it is empty, or a new one under results/."""
        try:
            if output is None:
                return cls(_new_dated_folder(name))
            output.mkdir(parents=True, exist_ok=True)
            (folder := cls(output)).refuse_if_used()
            return folder
        except OSError as error:
            raise InputError(
                f"Cannot create {error.filename}: {error.strerror}. Choose another output=…"
            ) from None

    def refuse_if_used(self) -> None:
        if (self.path / MANIFEST).exists():
            raise InputError(
                f"{self.path} already holds a campaign: continue it with `mulambda resume`, "
                "or choose another output=…"
            )
        if any(not entry.name.startswith(".") for entry in self.path.iterdir()):
            raise InputError(f"{self.path} is not empty: choose another output=…")

    def read_manifest(self, name: str = MANIFEST) -> dict[str, Any]:
        path = self.path / name
        try:
            manifest: dict[str, Any] = json.loads(path.read_bytes())
            found = int(manifest["format"])
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{self.path} is no campaign folder: it has no {name}.") from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"Cannot read {path}: {error}") from None
        if found > FORMAT:
            raise InputError(
                f"{self.path} has format {found}, but this version of mulambda reads up to "
                f"format {FORMAT}: upgrade mulambda."
            )
        return manifest

    def write_manifest(self, manifest: dict[str, Any], name: str = MANIFEST) -> None:
        write_atomically(self.path / name, to_json({"format": FORMAT} | manifest, indent=1) + "\n")

    def journal_path(self, cell: str, run: int) -> Path:
        return self.path / "journals" / f"{cell}-{run}.jsonl"

    def records(self, *, caching: bool = False) -> RecordFile:
        """Read its records so far. Unless it is `caching`, that changes nothing in the folder."""
        return RecordFile(self.records_path, FolderCache(self.path / "cache", writes=caching))

    def in_use(self) -> bool:
        """Whether a process is adding to it now."""
        try:
            with FileLock(self.path / ".lock", timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # nobody with our rights can write to it
            return False

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the folder against other writers. The system lets go if this process dies."""
        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"Another process is running the campaign in {self.path}.") from None
        except OSError as error:
            raise InputError(f"Cannot write to {self.path}: {error.strerror}.") from None
        try:
            yield
        finally:
            lock.release()


def _new_dated_folder(name: str) -> Path:
    word = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:40] or "campaign"
    stem = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{word}"
    Path("results").mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        path = Path("results", stem if attempt == 1 else f"{stem}_{attempt}")
        with contextlib.suppress(FileExistsError):
            path.mkdir()
            break
    return path
