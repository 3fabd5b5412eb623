"""Plays a stream of 25 frames a second to the daemon's own loop, on simulated time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from probe.config.records import Config
from probe.daemon.measuring.process import Link
from probe.settings import Settings
from probe.sources.address import FileAddress
from probe.telemetry.outlet import OutletState
from tools import streams
from tools.daemon.channel import FRAME_RATE
from tools.daemon.simulation import InstantWorker, Simulation

Message = dict[str, Any]


class _Recorder:
    """An `Outlet`."""

    def __init__(self) -> None:
        self.sent: defaultdict[str, list[Message]] = defaultdict(list)

    def start(self) -> None:
        pass

    def close(self) -> None:
        pass

    def send(self, kind: str, payloads: Sequence[Message]) -> None:
        self.sent[kind] += payloads

    def repeat_status(self) -> None:
        pass

    def state(self) -> OutletState:
        return OutletState(True, 0, 0)


def reports_on(
    stream: bytes, start_worker: Callable[[Settings], Link] = InstantWorker, **options: Any
) -> tuple[list[Message], list[Message]]:
    """The reports and the events. `options` are those of `Config`."""
    starts = [0, *(each.packets[0] * streams.PACKET for each in streams.pictures(stream)[1:])]
    pieces = [stream[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]
    duration_s = len(pieces) / FRAME_RATE

    def broadcast(daemon: Simulation, frames: int) -> None:
        if data := b"".join(pieces[:frames]):
            daemon.inbox.put(data)
        del pieces[:frames]

    options.setdefault("analysis", Settings(faces=False))
    recorder, config = _Recorder(), Config(FileAddress(Path()), "box", **options)
    daemon = Simulation(config, recorder, broadcast, start_worker)
    daemon.run_until(duration_s)
    daemon.finish()
    return recorder.sent["report"], recorder.sent["event"]
