"""The fleet as rows of text, worst first."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from probe.fleet.receiver import Presence, ReceiverView, ServiceView
from probe.fleet.records import BLANK_STATES

GOOD_MOS = 4.0
POOR_MOS = 3.0
UNKNOWN = "-"
_SIGNAL_FORMATS = (
    (("tuner_cnr_db", "{:.1f} dB"), ("tuner_cnr_relative", "CNR {:.0%}")),
    (("tuner_strength_dbm", "{:.0f} dBm"), ("tuner_strength_relative", "level {:.0%}")),
    (("jitter_ms", "jitter {:.1f} ms"),),
)
_VIDEO_FORMATS = {
    ("width", "height"): "{:.0f}x{:.0f}",
    ("fps",): "{:.4g} fps",
    ("kbps",): "{:.0f} kbps",
    ("qp",): "QP {:.0f}",
}
_PART_FORMATS = {
    "mos_coding": "coding {:.1f}",
    "black_s": "black {:.0f} s",
    "still_s": "still {:.0f} s",
}


@dataclass(frozen=True, slots=True)
class Row:
    receiver: ReceiverView
    service: ServiceView | None
    """None unless the receiver is online and has a current report."""

    @property
    def mos(self) -> float | None:
        """What sets its colour and its place."""
        return self.service.report.graded_mos if self.service else None

    @property
    def _numbers(self) -> Mapping[str, float]:
        return self.service.report.numbers if self.service else {}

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
    def is_alarming(self) -> bool:
        """Scrambling is no trouble once the service has a score: the box descrambles it."""
        alarms = self.service.alarms if self.service else ()
        return bool(alarms) and not (alarms == ("scrambled",) and self.mos is not None)

    @property
    def labels(self) -> str:
        return ",".join(f"{name}={value}" for name, value in self.receiver.labels.items())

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
        """For transmission. An estimate from headers alone is marked with a tilde."""
        if self.service is None or (mos := self.service.report.transmission_mos) is None:
            return UNKNOWN
        report = self.service.report
        return f"{'~' if report.method == 'estimated' or report.mos is None else ''}{mos:.1f}"

    @property
    def overall(self) -> str:
        return "" if (mos := self._numbers.get("mos_overall")) is None else f"{mos:.1f}"

    @property
    def limited_by(self) -> str:
        return self.service.report.limited_by if self.service else ""

    @property
    def source(self) -> str:
        """The score of its coding, and for how long it was dead, if at all."""
        numbers = self._numbers
        return ", ".join(
            form.format(numbers[n]) for n, form in _PART_FORMATS.items() if numbers.get(n)
        )

    @property
    def video(self) -> str:
        numbers = self._numbers
        return " ".join(
            form.format(*map(numbers.get, names))
            for names, form in _VIDEO_FORMATS.items()
            if all(name in numbers for name in names)
        )

    @property
    def change(self) -> str:
        """Of `score`, since the interval before."""
        match self.service.trend[-2:] if self.service else ():
            case (float(before), float(now)):
                return f"{now - before:+z.1f}"
        return UNKNOWN

    @property
    def signal(self) -> str:
        numbers = self._numbers
        if numbers.get("tuner_lock") == 0:
            return "no lock"
        readings = [
            next((form.format(numbers[name]) for name, form in scales if name in numbers), "")
            for scales in _SIGNAL_FORMATS
        ]
        return " ".join(filter(None, readings)) or UNKNOWN

    @property
    def blank_screen(self) -> bool:
        """`no_video` alone may be radio, and an alarm alone outlasts the pictures' return."""
        alarms = self.service.alarms if self.service else ()
        is_lost = "video_lost" in alarms and self.state == "no_video"
        is_dead = self.limited_by in ("black", "still") and self.limited_by in alarms
        return self.state in BLANK_STATES or is_lost or is_dead

    def rank(self) -> tuple[int, float, str]:
        """Lower is worse. What is unknown comes before what is good, and what is idle last."""
        mos = self.mos
        if self.blank_screen:
            group = 0
        elif self.is_alarming or (mos is not None and mos < GOOD_MOS):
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
