"""Creating, opening and locking a campaign folder."""

import contextlib
import itertools
import json
import os
import re
import shutil
import tempfile
import time
import weakref
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Self

from mulambda.platform.folder.cache import FolderCache
from mulambda.platform.folder.lines import JsonLinesReader, replacing, to_json, write_atomically
from mulambda.platform.folder.record_file import RecordFile
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.locks import LockIsHeld, holding_lock

FORMAT = 3
MANIFEST = "campaign.json"


class FolderIsGone(OSError):
    """A running campaign's folder is no longer where it was."""


class CampaignFolder:
    """A campaign's folder on disk.

    campaign.json, records.jsonl, journals/ and sources/ are the truth; all else can be rebuilt.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.records_path = self.path / "records.jsonl"
        self.activity_path = self.path / "activity.jsonl"
        self.log_path = self.path / "workers.log"
        self.sources_path = self.path / "sources"
        self.is_temporary = False
        self._lock_path = self.path / ".lock"
        self._identity: os.stat_result | None = None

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
            place = (output or Path("results")).absolute()
            raise InputError(
                f"Cannot create {place}: {error.strerror}. Choose another output=…"
            ) from None

    @classmethod
    def temporary(cls) -> Self:
        """An empty folder that lasts as long as the object."""
        folder = cls(Path(tempfile.mkdtemp(prefix="mulambda-campaign-")))
        folder.is_temporary = True
        weakref.finalize(folder, shutil.rmtree, folder.path, ignore_errors=True)
        return folder

    def refuse_if_used(self) -> None:
        if (self.path / MANIFEST).exists():
            raise InputError(
                f"{self.path} already holds a campaign: continue it with `mulambda resume`, "
                "or choose another output=…"
            )
        if any(not entry.name.startswith(".") for entry in self.path.iterdir()):
            raise InputError(f"{self.path} is not empty: choose another output=…")

    def manifest_stamp(self) -> tuple[int, int] | None:
        """A value that changes whenever the manifest is written."""
        try:
            status = (self.path / MANIFEST).stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_ino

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

    def drop_records(self, runs: Collection[tuple[str, int]]) -> None:
        """Make these runs unfinished again. Each is a cell's id with a number."""
        if not (runs and self.records_path.exists()):
            return
        reader = JsonLinesReader(self.records_path)
        with replacing(self.records_path) as file:
            for text in reader.new_texts():
                line = reader.parse(text)
                if (line.get("cell"), line.get("run")) not in runs:
                    file.write(text)

    def refuse_if_running(self) -> None:
        """Raise if a process is adding to it now."""
        try:
            with holding_lock(self._lock_path, wait=False):
                pass
        except LockIsHeld as held:
            raise InputError(
                f"the campaign is still running; send it when it has ended. {held}".rstrip()
            ) from None
        except OSError:  # nobody with our rights can write to it
            pass

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the folder against other writers. The system lets go if this process dies."""
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(holding_lock(self._lock_path, wait=False))
            except LockIsHeld as held:
                raise InputError(
                    f"Another process is running the campaign in {self.path}. {held}".rstrip()
                ) from None
            except OSError as error:
                raise InputError(f"Cannot write to {self.path}: {error.strerror}.") from None
            stack.enter_context(self.watched())
            yield

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        """Note which folder this is, by its lock's file. Held open, that has no double."""
        with self._lock_path.open("rb") as lock:
            self._identity = os.fstat(lock.fileno())
            try:
                yield
            finally:
                self._identity = None

    def is_replaced(self) -> bool:
        """Whether its path leads to another folder than the watched one, or to none."""
        try:
            return bool(
                self._identity and not os.path.samestat(self._identity, self._lock_path.stat())
            )
        except OSError:
            return True

    def refuse_if_replaced(self) -> None:
        """Raise before a write that would reach another campaign."""
        if self.is_replaced():
            raise FolderIsGone(
                f"{self.path} was moved or deleted while its campaign ran, so nothing more is "
                "written there. If you have moved it, resume it in its new place"
            )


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
