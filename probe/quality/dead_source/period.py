"""One period's dead time, from the verdicts on the stretches that lie in it."""

from dataclasses import dataclass

from probe.quality.dead_source.stretches import RunLengths, Stretch, Verdicts
from probe.quality.records import DeadTime

_FADE_S, _CARD_S = 5.0, 8.0
"""A programme may be black, or show a caption card, for so long."""
_JOINING_S, _SLATE_S = 2.0, 60.0
"""A still that was there on joining has interrupted nothing that we know of. It may last longer."""


@dataclass(frozen=True, slots=True)
class DeadPeriod:
    start_s: float
    end_s: float
    stretches: list[Stretch]
    verdicts: Verdicts
    settled_runs: RunLengths
    """Those that became known in this period, though they may lie before it."""

    @property
    def is_open(self) -> bool:
        """Whether a look that is still to come may change `dead_time`."""
        self.verdicts.update()
        return self.verdicts.are_awaited_until(self.end_s)

    def dead_time(self) -> DeadTime:
        is_open = self.is_open
        if any(stretch.verdict.is_unknown for stretch in self.stretches):
            return DeadTime(None, None, 0, 0, *self.settled_runs)
        black, still = _Runs(), _Runs()
        black_s = still_s = 0.0
        longest = self.settled_runs
        for stretch in self.stretches:
            end_s = min(stretch.end_s, self.end_s)
            seconds = max(end_s - max(stretch.start_s, self.start_s), 0)
            longest = longest.including(stretch.verdict, end_s)
            black_since_s, still_since_s, _ = stretch.verdict
            if still_since_s is not None:
                still_s += seconds
            if black_since_s is not None:
                black_s += seconds
                black.add(black_since_s, end_s, seconds, _FADE_S)
            elif still_since_s is not None:
                grace_s = _SLATE_S if still_since_s < _JOINING_S else _CARD_S
                still.add(still_since_s, end_s, seconds, grace_s)
        duration_s = self.end_s - self.start_s or 1
        return DeadTime(
            round(black_s, 2),
            round(still_s, 2),
            black.faulty_s / duration_s,
            still.faulty_s / duration_s,
            longest.black_s,
            longest.still_s,
            is_open,
            self.verdicts.dead_jpeg,
        )


class _Runs:
    """Takes the stretches of one kind in order."""

    def __init__(self) -> None:
        self.faulty_s = 0.0
        self._since_s: float | None = None
        self._excused_s = 0.0
        """Of the latest run, while that is still short enough to be meant."""

    def add(self, since_s: float, end_s: float, seconds: float, grace_s: float) -> None:
        self._excused_s = seconds + (self._excused_s if since_s == self._since_s else 0)
        self._since_s = since_s
        if end_s - since_s >= grace_s:
            self.faulty_s, self._excused_s = self.faulty_s + self._excused_s, 0.0
