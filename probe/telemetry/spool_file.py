"""The spool's SQLite file. Every method may raise `sqlite3.Error`."""

import sqlite3
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from probe.errors import ProbeError

FORMAT_VERSION = 1
_CREATE = f"""
    BEGIN;
    CREATE TABLE message (id INTEGER PRIMARY KEY, kind TEXT NOT NULL, payload BLOB NOT NULL);
    CREATE INDEX message_by_kind ON message (kind, id);
    CREATE TABLE tally (dropped INTEGER NOT NULL);
    INSERT INTO tally VALUES (0);
    PRAGMA user_version = {FORMAT_VERSION};
    COMMIT;
"""


@dataclass(frozen=True, slots=True)
class Message:
    kind: str
    """The last level of its topic."""
    payload: bytes


class NewerSpoolError(ProbeError):
    def __init__(self, path: Path, version: int) -> None:
        super().__init__(
            f"{path} has spool format {version}, and this release reads {FORMAT_VERSION}; "
            "upgrade wmber-probe or move the file away"
        )


class SpoolFile:
    """Messages in order of arrival. Removals reach the disk with the next `write`."""

    def __init__(self, path: Path) -> None:
        self._database = sqlite3.connect(path, timeout=0, check_same_thread=False)
        self._removed_through: dict[str, int] = {}
        try:
            self._prepare(path)
            self.count, self.dropped = self._totals()
        except (sqlite3.Error, NewerSpoolError):
            self.close()
            raise

    def oldest(self, kinds: Collection[str]) -> Message | None:
        rows = [row for kind in kinds if (row := self._first(kind))]
        return min(rows)[1] if rows else None

    def remove_oldest(self, kind: str) -> None:
        if row := self._first(kind):
            self._removed_through[kind] = row[0]
            self.count -= 1

    def write(self, messages: Sequence[Message], dropped: int, capacity: int) -> None:
        """In one transaction: add `messages`, count `dropped`, and shed the oldest to fit."""
        excess = max(self.count + len(messages) - capacity, 0)
        with self._database as database:
            database.executemany(
                "DELETE FROM message WHERE kind = ? AND id <= ?", self._removed_through.items()
            )
            database.executemany(
                "INSERT INTO message (kind, payload) VALUES (?, ?)",
                [(message.kind, message.payload) for message in messages],
            )
            if excess or dropped:
                database.execute(
                    "DELETE FROM message WHERE id IN (SELECT id FROM message ORDER BY id LIMIT ?)",
                    (excess,),
                )
                database.execute("UPDATE tally SET dropped = dropped + ?", (excess + dropped,))
        self._removed_through.clear()
        self.count += len(messages) - excess
        self.dropped += excess + dropped

    def close(self) -> None:
        self._database.close()

    def _prepare(self, path: Path) -> None:
        execute = self._database.execute
        # An exclusive lock keeps a second daemon out, and lets the write-ahead log do without the
        # shared mapping that JFFS2 lacks.
        execute("PRAGMA locking_mode = EXCLUSIVE")
        (version,) = execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise NewerSpoolError(path, version)
        # A commit survives a killed process at once, and a power cut once the kernel has written
        # it back. Not forcing each one out lets the kernel merge writes to the flash.
        execute("PRAGMA journal_mode = WAL")
        execute("PRAGMA synchronous = NORMAL")
        execute("PRAGMA wal_autocheckpoint = 256")
        execute("PRAGMA cache_size = -256")
        if version == 0:
            self._database.executescript(_CREATE)

    def _totals(self) -> tuple[int, int]:
        query = "SELECT (SELECT count(*) FROM message), (SELECT total(dropped) FROM tally)"
        count, dropped = self._database.execute(query).fetchone()
        return count, int(dropped)

    def _first(self, kind: str) -> tuple[int, Message] | None:
        row = self._database.execute(
            "SELECT id, CAST(payload AS BLOB) FROM message WHERE kind = ? AND id > ? "
            "ORDER BY id LIMIT 1",
            (kind, self._removed_through.get(kind, 0)),
        ).fetchone()
        return (row[0], Message(kind, row[1])) if row else None
