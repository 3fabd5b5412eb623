"""The spool's SQLite file. Every method may raise `sqlite3.Error`."""

import sqlite3
from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from probe.errors import ProbeError
from probe.telemetry.clock_steps import SMALLEST_STEP_S, ClockSetting, redated

FORMAT_VERSION = 2
_UPGRADES = (
    """
    CREATE TABLE message (id INTEGER PRIMARY KEY, kind TEXT NOT NULL, payload BLOB NOT NULL);
    CREATE INDEX message_by_kind ON message (kind, id);
    CREATE TABLE tally (dropped INTEGER NOT NULL);
    INSERT INTO tally VALUES (0);
    """,
    """
    ALTER TABLE message ADD COLUMN boot TEXT;
    ALTER TABLE message ADD COLUMN booted_at REAL;
    CREATE INDEX message_by_clock ON message (boot, booted_at) WHERE boot IS NOT NULL;
    """,
)
"""From each version to the next, starting with an empty file. Version 2 added `ClockSetting`."""


@dataclass(frozen=True, slots=True)
class Message:
    kind: str
    """The last level of its topic."""
    payload: bytes


@dataclass(slots=True)
class Waiting:
    message: Message
    dated_by: ClockSetting | None = None
    """None if its time is final."""


class NewerSpoolError(ProbeError):
    def __init__(self, path: Path, version: int) -> None:
        super().__init__(
            f"{path} has spool format {version}, and this release reads {FORMAT_VERSION}; "
            "upgrade wmber-probe or move the file away"
        )


def count_waiting(path: Path) -> int:
    """How many messages the file holds. It is not upgraded: an older daemon may still need it."""
    with closing(sqlite3.connect(path, timeout=0)) as database:
        if _version(database, path) == 0:
            return 0
        return int(database.execute("SELECT count(*) FROM message").fetchone()[0])


class SpoolFile:
    """Messages in order of arrival. Removals reach the disk with the next `write`."""

    def __init__(self, path: Path) -> None:
        self._database = sqlite3.connect(path, timeout=0, check_same_thread=False)
        self._removed_through: dict[str, int] = {}
        self._given_through: dict[str, int] = {}
        try:
            self._prepare(path)
            self.count, self.dropped = self._totals()
        except (sqlite3.Error, NewerSpoolError):
            self.close()
            raise

    @property
    def has_unwritten_changes(self) -> bool:
        return bool(self._removed_through or self._given_through)

    def oldest(self, kinds: Collection[str], but: Collection[Message]) -> Message | None:
        """Its time is final from now on."""
        rows = [row for kind in kinds if (row := self._first(kind, but))]
        if not rows:
            return None
        number, message, may_change = min(rows)
        if may_change:
            self._given_through[message.kind] = max(
                number, self._given_through.get(message.kind, 0)
            )
        return message

    def remove(self, message: Message) -> bool:
        """False unless it is the oldest of its kind."""
        row = self._first(message.kind)
        if row is None or row[1] != message:
            return False
        self._removed_through[message.kind] = row[0]
        self.count -= 1
        return True

    def redate(self, setting: ClockSetting, *, forwards_only: bool) -> int:
        """Date by `setting` what another setting in the same boot dated. Returns how many."""
        self._database.create_function("redated", 2, redated)
        with self._database as database:
            self._write_changes()
            return database.execute(
                "UPDATE message SET booted_at = :new, "
                "payload = redated(CAST(payload AS BLOB), :new - booted_at) "
                "WHERE boot = :boot AND abs(:new - booted_at) >= :step "
                "AND (:new > booted_at OR NOT :forwards_only)",
                {
                    "boot": setting.boot,
                    "new": setting.booted_at,
                    "step": SMALLEST_STEP_S,
                    "forwards_only": forwards_only,
                },
            ).rowcount

    def write(self, messages: Sequence[Waiting], dropped: int, capacity: int) -> None:
        """In one transaction: add `messages`, count `dropped`, and shed the oldest to fit."""
        excess = max(self.count + len(messages) - capacity, 0)
        with self._database as database:
            self._write_changes()
            database.executemany(
                "INSERT INTO message (kind, payload, boot, booted_at) VALUES (?, ?, ?, ?)",
                map(_row, messages),
            )
            if excess or dropped:
                database.execute(
                    "DELETE FROM message WHERE id IN (SELECT id FROM message ORDER BY id LIMIT ?)",
                    (excess,),
                )
                database.execute("UPDATE tally SET dropped = dropped + ?", (excess + dropped,))
        self._removed_through.clear()
        self._given_through.clear()
        self.count += len(messages) - excess
        self.dropped += excess + dropped

    def close(self) -> None:
        self._database.close()

    def _prepare(self, path: Path) -> None:
        execute = self._database.execute
        version = _version(self._database, path)
        # A commit survives a killed process at once, and a power cut once the kernel has written
        # it back. Not forcing each one out lets the kernel merge writes to the flash.
        execute("PRAGMA journal_mode = WAL")
        execute("PRAGMA synchronous = NORMAL")
        execute("PRAGMA wal_autocheckpoint = 256")
        execute("PRAGMA cache_size = -256")
        if upgrades := "".join(_UPGRADES[version:]):
            self._database.executescript(
                f"BEGIN; {upgrades} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
            )

    def _write_changes(self) -> None:
        self._database.executemany(
            "DELETE FROM message WHERE kind = ? AND id <= ?", self._removed_through.items()
        )
        self._database.executemany(
            "UPDATE message SET boot = NULL WHERE kind = ? AND id <= ?", self._given_through.items()
        )

    def _totals(self) -> tuple[int, int]:
        query = "SELECT (SELECT count(*) FROM message), (SELECT total(dropped) FROM tally)"
        count, dropped = self._database.execute(query).fetchone()
        return count, int(dropped)

    def _first(self, kind: str, but: Collection[Message] = ()) -> tuple[int, Message, bool] | None:
        """Its id, the message, and whether its time may still change."""
        query = (
            "SELECT id, CAST(payload AS BLOB), boot IS NOT NULL FROM message "
            "WHERE kind = ? AND id > ? ORDER BY id LIMIT ?"
        )
        skipped = {message.payload for message in but if message.kind == kind}
        after = self._removed_through.get(kind, 0)
        rows = self._database.execute(query, (kind, after, len(skipped) + 1)).fetchall()
        return next(((n, Message(kind, p), bool(m)) for n, p, m in rows if p not in skipped), None)


def _version(database: sqlite3.Connection, path: Path) -> int:
    # An exclusive lock keeps a second daemon out, and lets the write-ahead log do without the
    # shared mapping that JFFS2 lacks.
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        raise NewerSpoolError(path, version)
    return int(version)


def _row(waiting: Waiting) -> tuple[str, bytes, str | None, float | None]:
    message, setting = waiting.message, waiting.dated_by
    boot, booted_at = (setting.boot, setting.booted_at) if setting else (None, None)
    return message.kind, message.payload, boot, booted_at
