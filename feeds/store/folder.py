"""A store's folder while it is written: the lock, and what is left if the writer fails."""

import fcntl
import os
import re
import shutil
from collections.abc import Collection
from pathlib import Path

from feeds.errors import InputError
from feeds.store.manifest import DRAFT, MANIFEST, is_store

SCRATCH = ".bessbot-scratch"
_SEGMENT = re.compile(r"\d+-\d\d-\d\d\.(\d+)\.events")


class LockedFolder:
    """Holds a store's folder for one writer. A new store grows under a hidden name."""

    def __init__(self, target: Path) -> None:
        self.target = target
        hidden = target.with_name(f".{target.name}.partial") if not target.exists() else None
        self.path = hidden or target
        if not hidden and not _may_hold_store(target):
            raise InputError(f"{target}: exists and is not a store; choose a new or empty folder")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"{target}: cannot write a store here: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(self._lock), self.path.stat()):
                raise BlockingIOError  # another writer has just published it
        except (BlockingIOError, FileNotFoundError):
            os.close(self._lock)
            raise InputError(f"{target}: another process is writing this store") from None
        if hidden:
            (hidden / MANIFEST).unlink(missing_ok=True)

    def last_serial(self) -> int:
        matches = (_SEGMENT.fullmatch(entry.name) for entry in self.path.iterdir())
        return max((int(match[1]) for match in matches if match), default=0)

    def sync(self) -> None:
        os.fsync(self._lock)

    def publish(self) -> None:
        """Make the manifest durable and give a new store its name. The lock moves with it."""
        self.sync()
        if self.path != self.target:
            self.path = self.path.rename(self.target)
            parent = os.open(self.target.parent, os.O_RDONLY)
            try:
                os.fsync(parent)
            finally:
                os.close(parent)

    def remove_all_but(self, files: Collection[str]) -> None:
        shutil.rmtree(self.path / SCRATCH, ignore_errors=True)
        for entry in self.path.iterdir():
            if _is_ours(entry) and entry.name not in files:
                entry.unlink()

    def release(self) -> None:
        try:
            if self.path != self.target:
                self.remove_all_but(())
                (self.path / MANIFEST).unlink(missing_ok=True)
                self.path.rmdir()
        finally:
            os.close(self._lock)


def _is_ours(entry: Path) -> bool:
    return entry.name in (DRAFT, SCRATCH) or _SEGMENT.fullmatch(entry.name) is not None


def _may_hold_store(path: Path) -> bool:
    if not path.is_dir():
        return False
    return is_store(path) if (path / MANIFEST).exists() else all(map(_is_ours, path.iterdir()))
