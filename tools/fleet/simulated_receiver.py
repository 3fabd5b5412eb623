"""A receiver that sends the daemon's messages with invented values. No video is involved."""

import random
from collections.abc import Iterator, Mapping
from dataclasses import asdict

from probe.quality.alarms import AlarmRules, Alarms, Observation
from probe.receiver.records import Health, InputCounters, TunerReading
from probe.telemetry import messages
from probe.telemetry.messages import Payload, Sender
from probe.transport.counters import TransportCounters

_SERVICES = ((257, "News"), (258, "Sport"), (513, "Cinema"), (1025, "Kids"))
_REGIONS = ("north", "east", "south", "west")
_TRANSMITTERS_PER_REGION = 5
_MODELS = ("zap-100", "zap-200", "vista-4k")
_FRAMES_PER_S = 25
_PACKETS_PER_S = 4000
_WEAK_EVERY, _SCRAMBLED_EVERY, _UNPLUGGED_EVERY = 10, 50, 100


class SimulatedReceiver:
    """Of each 100, ten have a weak signal, two show a scrambled service and one has no aerial.

    Without `labels` it draws a region, a transmitter of that region and a model.
    """

    def __init__(
        self,
        number: int,
        interval_s: float,
        boot: str,
        seed: int,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.sender = Sender(f"sim-{number:06d}", boot)
        self._interval_s = interval_s
        self._random = random.Random(f"{seed}/{number}")
        self._weak = number % _WEAK_EVERY == 1
        self._state = "scrambled" if number % _SCRAMBLED_EVERY == 2 else "ok"
        if number % _UNPLUGGED_EVERY == 3:
            self._state = "no_signal"
        self._service_id, self._name = self._random.choice(_SERVICES)
        self._alarms = Alarms(AlarmRules())
        self._events = 0
        self.labels = self._draw_labels() if labels is None else labels
        self._label_fields = {f"label_{name}": value for name, value in self.labels.items()}

    def status(self) -> Payload:
        status = messages.online_status(self.sender, interval_s=self._interval_s, input_kind="dvb")
        return status | self._label_fields

    def interval(self, seq: int, time: float) -> Iterator[tuple[str, Payload]]:
        """The report and any events, each with the last level of its topic."""
        measured = self._measure()
        mos = measured.get("mos")
        seen = Observation(self._service_id, self._name, self._state, mos)
        changes = self._alarms.update([seen], silent_share=self._state == "no_signal")
        raised = self._alarms.raised(self._service_id)
        header = {"device": self.sender.device, "boot": self.sender.boot, "seq": seq, "time": time}
        service = {"service_id": self._service_id, "name": self._name, "state": self._state}
        text = {"codec": "h264", "video_pid": 320, "method": "measured" if mos else None}
        alarms = {f"alarm_{alarm}": True for alarm in raised}
        report = {**_BLANK_REPORT, **header, **service, **text, **measured, **alarms}
        if "mos_overall" in measured:
            by_coding = measured["mos_overall"] == measured["mos_coding"]
            report["limited_by"] = "coding" if by_coding else "transmission"
        yield "report", report | self._label_fields
        for change in changes:
            event = messages.event(self.sender, seq=self._events, time=time, **asdict(change))
            yield "event", event | self._label_fields
            self._events += 1

    def _draw_labels(self) -> dict[str, str]:
        region = self._random.choice(_REGIONS)
        transmitter = f"{region}-{self._random.randint(1, _TRANSMITTERS_PER_REGION)}"
        return {"region": region, "transmitter": transmitter, "model": self._random.choice(_MODELS)}

    def _measure(self) -> dict[str, float]:
        draw = self._random
        locked = self._state != "no_signal"
        packets = round(_PACKETS_PER_S * self._interval_s) * locked
        cnr_db = draw.gauss(17 if self._weak else 28, 1) * locked
        measured = {
            "duration": self._interval_s,
            "packets": packets,
            "input_bytes": 188 * packets,
            "cpu_share": round(draw.uniform(0.02, 0.05), 4),
            "memory_bytes": draw.randrange(70_000_000, 80_000_000),
            "jitter_ms": round(draw.uniform(0.2, 1), 3),
            "tuner_lock": locked,
            "tuner_cnr_db": round(cnr_db, 1),
            "tuner_strength_dbm": round(cnr_db - 85, 1),
        }
        if self._state == "scrambled":
            return measured | {"kbps": _kbps(draw), "mos_scrambled": 5.0}
        if self._state != "ok":
            return measured
        frames = max(1, round(_FRAMES_PER_S * self._interval_s))
        share = draw.uniform(0.01, 0.4) if self._weak else 0.0
        mos, qp = round(5 - 6 * share**0.5, 2), round(draw.uniform(24, 30), 1)
        mos_coding = round(6.3 - qp / 14, 2)
        return measured | {
            "frames": frames,
            "damaged_frames": round(2 * share * frames),
            "continuity_errors": round(100 * share),
            "damaged_share": round(share, 6),
            "wmber": round(1 - share / 10, 6),
            "wmber_normalised": round(1 - share, 6),
            "mos": mos,
            "mos_uncertainty": 0.3,
            "measured_share": 1.0,
            "width": 1920,
            "height": 1080,
            "fps": float(_FRAMES_PER_S),
            "kbps": _kbps(draw),
            "qp": qp,
            "mos_coding": mos_coding,
            "mos_overall": min(mos, mos_coding),
            "black_s": 0.0,
            "still_s": 0.0,
        }


def _kbps(draw: random.Random) -> float:
    return round(draw.uniform(4000, 6000), 1)


_BLANK_REPORT = messages.report(
    Sender("", ""),
    seq=0,
    time=0,
    duration_s=0,
    service=messages.absent_service("ok").as_json(),
    transport=asdict(TransportCounters()),
    alarms=(),
    health=Health(),
    source=InputCounters(demux_overflows=0),
    tuner=TunerReading(pre_ber=0.0, post_ber=0.0, uncorrected_blocks=0),
)
