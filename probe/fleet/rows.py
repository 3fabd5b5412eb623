"""The fleet as rows of text, worst first."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from probe.fleet.receiver import Presence, ReceiverView, ServiceView

GOOD_MOS = 4.0
UNKNOWN = "-"
_BLANK_SCREEN = ("no_signal", "no_pictures")
_SIGNAL_FORMATS = (
    (("tuner_cnr_db", "{:.1f} dB"), ("tuner_cnr_relative", "CNR {:.0%}")),
    (("tuner_strength_dbm", "{:.0f} dBm"), ("tuner_strength_relative", "level {:.0%}")),
)


@dataclass(frozen=True, slots=True)
class Row:
    receiver: ReceiverView
    service: ServiceView | None
    """None unless the receiver is online and has a current report."""

    @property
    def mos(self) -> float | None:
        return self.service.report.mos if self.service else None

    @property
    def state(self) -> str:
        if self.service is None:
            return self.receiver.presence.value
        state = self.service.report.state
        return "measuring" if self.receiver.is_measuring and state == "ok" else state

    @property
    def is_idle(self) -> bool:
        return self.service is not None and self.service.report.idle

    @property
    def alarms(self) -> str:
        return ",".join(self.service.alarms) if self.service else ""

    @property
    def title(self) -> str:
        if self.service is None:
            return UNKNOWN
        if self.is_idle:
            return "(idle)"
        report = self.service.report
        number = "" if report.service_id is None else report.service_id
        return f"{number} {report.name}".strip() or UNKNOWN

    @property
    def score(self) -> str:
        """An estimate from headers alone is marked with a tilde."""
        if self.service is None or self.mos is None:
            return UNKNOWN
        return f"{'~' if self.service.report.method == 'estimated' else ''}{self.mos:.1f}"

    @property
    def change(self) -> str:
        """Since the report before."""
        match self.service.trend[-2:] if self.service else ():
            case (float(before), float(now)):
                return f"{now - before:+z.1f}"
        return UNKNOWN

    @property
    def signal(self) -> str:
        numbers = self.service.report.numbers if self.service else {}
        if numbers.get("tuner_lock") == 0:
            return "no lock"
        readings = [
            next((form.format(numbers[name]) for name, form in scales if name in numbers), "")
            for scales in _SIGNAL_FORMATS
        ]
        return " ".join(filter(None, readings)) or UNKNOWN

    @property
    def blank_screen(self) -> bool:
        """`no_video` alone may be radio, and the alarm alone outlasts the pictures' return."""
        video_lost = self.service is not None and "video_lost" in self.service.alarms
        return self.state in _BLANK_SCREEN or (video_lost and self.state == "no_video")

    def rank(self) -> tuple[int, float, str]:
        """Lower is worse. What is unknown comes before what is good, and what is idle last."""
        mos = self.mos
        if self.blank_screen:
            group = 0
        elif self.alarms or (mos is not None and mos < GOOD_MOS):
            group = 1
        elif self.is_idle:
            group = 6
        elif mos is None:
            group = {Presence.SILENT: 2, Presence.OFFLINE: 3}.get(self.receiver.presence, 4)
        else:
            group = 5
        return group, GOOD_MOS if mos is None else mos, self.receiver.device


def rows(receivers: Iterable[ReceiverView]) -> Iterator[Row]:
    for receiver in receivers:
        services = receiver.services if receiver.presence is Presence.ONLINE else ()
        for service in services or (None,):
            yield Row(receiver, service)
