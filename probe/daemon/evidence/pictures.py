"""Chooses the picture that goes with an alarm. No I/O, no clock.

It follows the intervals as their reports go out, since only then have their frames been decoded.
An alarm that finds no picture, or no ration, waits for one as long as it stands.
"""

from collections import deque
from collections.abc import Iterator

from probe.daemon.evidence.ration import Ration
from probe.daemon.held_reports import HeldInterval
from probe.quality.alarms import AlarmChange
from probe.quality.draft import Pictured

_OF_DAMAGE, _OF_THE_SOURCE = ("low_mos",), ("black", "still")


class Pictures:
    """`intervals` is how many it takes to raise an alarm. The worst frame is sought in those."""

    def __init__(self, every_s: float, intervals: int) -> None:
        self._ration = Ration(every_s)
        self._recent: deque[dict[int | None, Pictured]] = deque(maxlen=intervals)
        self._waiting: dict[tuple[str, int | None], AlarmChange] = {}

    def take(self, interval: HeldInterval, now_s: float) -> Iterator[tuple[AlarmChange, bytes]]:
        """Each alarm that now has its JPEG. Call it after `final_reports`."""
        services = {service.service_id: service for service in interval.services}
        drafts = {key: service.draft for key, service in services.items()}
        self._recent.append({key: d.worst for key, d in drafts.items() if d and d.worst})
        for change in interval.changes:
            key = change.alarm, change.service_id
            self._waiting.pop(key, None)
            if change.raised and change.alarm in (*_OF_DAMAGE, *_OF_THE_SOURCE):
                self._waiting[key] = change
        for alarm, service_id in list(self._waiting):
            if alarm in _OF_DAMAGE:
                jpeg = self._worst_of(service_id)
            else:
                jpeg = services[service_id].dead.jpeg if service_id in services else None
            if jpeg and self._ration.take(alarm, now_s):
                yield self._waiting.pop((alarm, service_id)), jpeg

    def _worst_of(self, service_id: int | None) -> bytes | None:
        found = [each[service_id] for each in self._recent if service_id in each]
        return max(found).jpeg if found else None
