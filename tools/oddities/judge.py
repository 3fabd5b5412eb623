"""Runs the probe on a stream, as a recording and live, and compares its answers with the truth."""

from collections import deque
from dataclasses import dataclass
from pathlib import Path

from probe.config.records import Config
from probe.pipeline import Pipeline
from probe.settings import Settings
from probe.sources.address import FileAddress
from probe.telemetry.messages import Payload
from probe.telemetry.outlet import OutletState
from tools.daemon.simulation import Simulation
from tools.oddities.stream import Stream, recording_can_tell

_REPORT_INTERVAL_S = 2.0
_TOLERANCE_FRAMES = 2
_TOLERANCE_SHARE = 0.1


@dataclass(frozen=True, slots=True)
class Answer:
    """The probe's counts over the whole stream."""

    frames: int
    damaged_frames: int
    lost_frames: int
    alarms: frozenset[str] = frozenset()
    restarts: int = 0
    """How often the daemon caught an exception from the analysis."""


def failures(stream: Stream, decode: str = "on-loss") -> list[str]:
    """One line for each way of judging in which the probe is wrong."""
    settings = Settings(decode=decode, faces=False)
    answers = {"live": answer_live(stream, settings)}
    if recording_can_tell(stream.recipe):
        answers["recording"] = answer_to_recording(stream, settings)
    return [f"{way}: {answer}" for way, answer in answers.items() if not is_right(answer, stream)]


def is_right(answer: Answer, stream: Stream) -> bool:
    if answer.restarts:
        return False
    if stream.recipe.faults:
        tolerance = max(_TOLERANCE_FRAMES, _TOLERANCE_SHARE * stream.lost_frames)
        return abs(answer.lost_frames - stream.lost_frames) <= tolerance
    # Without the count of frames, a probe that finds no video would pass.
    saw_all = abs(answer.frames - stream.frames) <= _TOLERANCE_FRAMES
    return saw_all and not (answer.damaged_frames or answer.lost_frames or answer.alarms)


def answer_to_recording(stream: Stream, settings: Settings) -> Answer:
    pipeline = Pipeline(settings)
    pipeline.feed(stream.recording)
    pipeline.finish()
    services = pipeline.take_summary().services
    return Answer(
        sum(service.frames for service in services),
        sum(service.damaged_frames for service in services),
        sum(service.lost_frames for service in services),
    )


def answer_live(stream: Stream, settings: Settings) -> Answer:
    sent = live_messages(stream, settings)

    def total(name: str) -> int:
        return sum(count for report in sent["report"] if isinstance(count := report[name], int))

    return Answer(
        total("frames"),
        total("damaged_frames"),
        total("lost_frames"),
        frozenset(str(event["alarm"]) for event in sent["event"]),
        total("analysis_restarts"),
    )


def live_messages(stream: Stream, settings: Settings) -> dict[str, list[Payload]]:
    """The reports and the events of the daemon's own loop, on a simulated clock."""
    waiting = deque(stream.datagrams)

    def receive(daemon: Simulation, _frames: int) -> None:
        """While the loop sleeps, each datagram goes into the inbox at its own time."""
        wake_s = min(daemon.now_s, stream.end_s)
        while waiting and waiting[0].arrival_s <= wake_s:
            daemon.now_s = waiting[0].arrival_s
            daemon.inbox.put(waiting.popleft().data)
        daemon.now_s = wake_s

    outlet = _KeptMessages()
    config = Config(FileAddress(Path()), "oddities", _REPORT_INTERVAL_S, analysis=settings)
    daemon = Simulation(config, outlet, receive)
    daemon.run_until(stream.end_s - 1e-9)
    daemon.finish()
    return outlet.sent


class _KeptMessages:
    """An `Outlet`."""

    def __init__(self) -> None:
        self.sent: dict[str, list[Payload]] = {"report": [], "event": []}

    def start(self) -> None:
        pass

    def send(self, kind: str, payloads: list[Payload]) -> None:
        self.sent[kind] += payloads

    def repeat_status(self) -> None:
        pass

    def state(self) -> OutletState:
        return OutletState()

    def close(self) -> None:
        pass
