"""How far the subscriber itself is behind, as on a busy machine.

Then every report is late. Faults must wait so much longer, or each is polled in vain again and
again, which puts the subscriber further behind, and lasting incidents close between two reports.
"""

from math import inf

_ENOUGH_REPORTS = 20
_MOST_S = 30.0
_USUAL_TICK_S = 1.0


class Lag:
    def __init__(self) -> None:
        self._least_s, self._reports = inf, 0

    def note_report(self, lateness_s: float) -> None:
        self._least_s, self._reports = min(self._least_s, lateness_s), self._reports + 1

    def take(self, tick_s: float) -> float:
        """That of the reports since the last call, `tick_s` ago. A long tick held them up too."""
        late_s = self._least_s if self._reports >= _ENOUGH_REPORTS else 0.0
        self._least_s, self._reports = inf, 0
        return min(max(late_s, 0.0) + max(tick_s - _USUAL_TICK_S, 0.0), _MOST_S)
