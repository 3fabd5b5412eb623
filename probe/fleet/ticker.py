"""The fleet as plain lines, for a pipe: one whenever a row changes."""

from collections.abc import Hashable, Iterable
from datetime import UTC, datetime

from probe.fleet.receiver import ReceiverView
from probe.fleet.rows import UNKNOWN, Row, rows

HEADING = "\t".join(
    (
        *("time", "device", "service", "state", "mos", "change", "signal", "alarms"),
        *("overall", "limited_by", "source", "video", "labels"),
    )
)


class Ticker:
    def __init__(self) -> None:
        self._shown: set[Hashable] = set()

    def news(self, receivers: Iterable[ReceiverView], now: float) -> list[str]:
        """Tab-separated lines for what changed since the last call, worst first."""
        present = {_identity(row): row for row in rows(receivers)}
        changed = [row for identity, row in present.items() if identity not in self._shown]
        self._shown = set(present)
        stamp = f"{datetime.fromtimestamp(now, UTC):%Y-%m-%dT%H:%M:%SZ}"
        return [_line(stamp, row) for row in sorted(changed, key=Row.rank)]


def _identity(row: Row) -> Hashable:
    if row.service is None:
        return row.receiver.device, row.state, row.labels
    report = row.service.report
    return report.device, report.service_id, report.boot, report.seq, row.state, row.alarms


def _line(stamp: str, row: Row) -> str:
    cells = row.title, row.state, row.score, row.change, row.signal, row.alarms
    further = row.overall, row.limited_by, row.source, row.video, row.labels
    return "\t".join(cell or UNKNOWN for cell in (stamp, row.receiver.device, *cells, *further))
