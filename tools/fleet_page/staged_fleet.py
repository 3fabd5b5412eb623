"""An invented fleet with faults of each scope. No video is involved.

For the first 90 s of every 150, one service is damaged at its source and one region has poor
reception. A few homes have lasting faults of their own, and any may have a burst now and then.
"""

import base64
import io
import random
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cache

from PIL import Image, ImageDraw

from probe.quality.alarms import AlarmRules, Alarms, Observation
from probe.telemetry import messages
from probe.telemetry.messages import Payload, Sender
from tools.fleet.simulated_receiver import SimulatedReceiver


@dataclass(frozen=True, slots=True)
class _Service:
    service_id: int
    name: str
    mos_coding: float | None
    """None if it is scrambled."""


_SERVICES = (
    _Service(101, "News 24", 4.5),
    _Service(102, "Cinema One", 4.6),
    _Service(103, "Sport", 4.2),
    _Service(104, "Kids", 4.4),
    _Service(105, "Premium", None),
    _Service(106, "Nature", 4.7),
)
_REGIONS = ("north", "south", "capital", "coast", "east", "highlands", "islands", "west")
_MODELS = ("zap-100", "zap-200", "vista-4k")
_FAULTY_SERVICE, _FADING_REGION = _SERVICES[1], _REGIONS[1]
_CYCLE_S, _FAULTY_S = 150.0, 90.0
_RECEIVERS_PER_SERVICE, _RECEIVERS_PER_REGION = 30, 40
_WEAK_EVERY, _UNPLUGGED_EVERY, _IDLE_EVERY = 400, 900, 23
_BURSTS_PER_S = 1 / 20_000
_FRAMES_PER_S = 25


class StagedReceiver:
    def __init__(self, number: int, fleet_size: int, interval_s: float) -> None:
        self._sender = Sender(f"box-{number:05d}", uuid.uuid4().hex[:16])
        self._interval_s = interval_s
        self._random = draw = random.Random(number)
        # A small fleet gets fewer of each, so that enough viewers share a fault.
        self._service = draw.choice(_SERVICES[: max(2, fleet_size // _RECEIVERS_PER_SERVICE)])
        regions = _REGIONS[: max(2, fleet_size // _RECEIVERS_PER_REGION)]
        self._region = regions[number % len(regions)]
        self._labels = {
            "label_region": self._region,
            "label_transmitter": f"{self._region}-{draw.randint(1, 3)}",
            "label_model": draw.choice(_MODELS),
        }
        self._is_weak = number % _WEAK_EVERY == 6
        self._is_unplugged = number % _UNPLUGGED_EVERY == 84
        self._is_idle = number % _IDLE_EVERY == 20
        self._cnr_db = draw.uniform(25, 31)
        self._alarms = Alarms(AlarmRules())
        self._events = 0

    def interval(self, seq: int, time: float) -> Iterator[tuple[str, Payload]]:
        """Its messages, each with the last level of its topic."""
        sender, service = self._sender, self._service
        if seq == 0:
            status = messages.online_status(sender, interval_s=self._interval_s, input_kind="dvb")
            yield "status", status | self._labels
        header: Payload = {"schema": 1, "device": sender.device, "boot": sender.boot, "time": time}
        header |= {"service_id": service.service_id, "name": service.name}
        state, figures = self._measure(
            is_staged=(seq - 1) * self._interval_s % _CYCLE_S < _FAULTY_S
        )
        mos = figures.get("mos") or figures.get("mos_scrambled")
        seen = Observation(service.service_id, service.name, "ok" if mos else state, mos)
        changes = self._alarms.update([seen], silent_share=state == "no_signal")
        report = {**_healthy_report(), **header, **self._labels, **figures}
        report |= {"seq": seq, "duration": self._interval_s, "state": state, "idle": self._is_idle}
        report |= {f"alarm_{alarm}": True for alarm in self._alarms.raised(service.service_id)}
        report["limited_by"] = "transmission" if figures.get("damaged_frames") else None
        yield "report", report
        for change in changes:
            yield "event", messages.event(sender, seq=self._events, time=time, **asdict(change))
            self._events += 1
            if change.raised and state == "ok":
                about = {"alarm": change.alarm, "mos": mos, "media_type": "image/jpeg"}
                yield "evidence", {**header, **about, "picture": _damaged_test_card()}

    def _measure(self, *, is_staged: bool) -> tuple[str, dict[str, float | None]]:
        """The state, and the figures that differ from a healthy report's."""
        draw, coding = self._random, self._service.mos_coding
        unscored = dict.fromkeys(("mos", "mos_coding", "mos_overall", "qp", "damaged_share"))
        if self._is_idle:
            return "no_video", {**unscored, "frames": 0}
        if self._is_unplugged:
            dead = {"tuner_lock": False, "tuner_cnr_db": 0, "no_signal_s": self._interval_s}
            return "no_signal", {**unscored, **dead, "frames": 0}
        is_fading = is_staged and self._region == _FADING_REGION
        has_burst = draw.random() < _BURSTS_PER_S * self._interval_s
        is_poorly_received = self._is_weak or is_fading or has_burst
        mos, cnr_db = 5.0, draw.gauss(self._cnr_db, 0.3)
        if is_poorly_received:
            mos = draw.uniform(1.2, 2.4) if self._is_weak else draw.uniform(3.2, 3.9)
            cnr_db = 12 + 2 * mos
        if is_staged and self._service is _FAULTY_SERVICE:
            mos = min(mos, draw.uniform(2.0, 2.8))
        frames, errors = round(_FRAMES_PER_S * self._interval_s), round((5 - mos) ** 2 * 4)
        figures: dict[str, float | None] = {
            "frames": frames,
            "continuity_errors": errors,
            "tuner_uncorrected_blocks": errors * is_poorly_received,
            "tuner_cnr_db": round(cnr_db, 1),
            "tuner_strength_dbm": round(cnr_db - 85, 1),
        }
        if coding is None:
            return "scrambled", {**figures, **unscored, "mos_scrambled": round(mos, 2)}
        scores = {"mos": mos, "mos_coding": coding, "mos_overall": 1 + (coding - 1) * (mos - 1) / 4}
        figures |= {name: round(score, 2) for name, score in scores.items()}
        share = round((5 - mos) ** 2 / 36, 4)
        return "ok", {
            **figures,
            "damaged_frames": round(2 * share * frames),
            "damaged_share": share,
        }


@cache
def _healthy_report() -> Payload:
    """It has every field that a real tuner's has."""
    report = dict(SimulatedReceiver(0, 10.0, "", seed=0, labels={}).interval(0, 0.0))["report"]
    return {name: value for name, value in report.items() if name != "jitter_ms"}


@cache
def _damaged_test_card() -> str:
    """Colour bars in which some rows of blocks have slipped and are tinted, as a JPEG in base64."""
    picture = Image.new("RGB", (448, 252))
    bars = ("silver", "gold", "darkturquoise", "limegreen", "orchid", "firebrick", "mediumblue")
    for place, colour in enumerate(bars):
        ImageDraw.Draw(picture).rectangle((64 * place, 0, 64 * place + 63, 252), colour)
    for top, slip in ((96, 40), (112, 88), (128, 24), (192, 120)):
        blocks = picture.crop((0, top, 448, top + 16))
        picture.paste(Image.blend(blocks, Image.new("RGB", blocks.size, "red"), 0.5), (slip, top))
    jpeg = io.BytesIO()
    picture.save(jpeg, "JPEG")
    return base64.b64encode(jpeg.getvalue()).decode()
