"""Tries each thing that the daemon depends on, once, in the way that the daemon uses it."""

import errno
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace

from probe.analysis import decoding_fault
from probe.config.records import Config
from probe.daemon.delivery_checks import check_broker, check_clips, check_spool
from probe.daemon.parts import make_openwebif, make_source, make_tuner
from probe.daemon.verdicts import FAIL, OK, WARN, Outcome
from probe.errors import ProbeError
from probe.pipeline import Pipeline
from probe.receiver.serial_line import serial_line
from probe.runtime.wakeup import Wakeup
from probe.saliency.faces import open_detector
from probe.saliency.model import find_model
from probe.sources.address import UdpAddress
from probe.sources.inbox import Inbox
from probe.sources.intake import Intake
from probe.sources.records import Cause, Chunk, End, Idle, Search
from probe.sources.udp_socket import WANTED_BUFFER_BYTES, unprivileged_limit_bytes
from probe.transport.demux import Demux
from probe.transport.records import ServiceList
from probe.video.pyav import pyav_fault

_LISTEN_S = 4.0
_POLL_S = 0.1
_ENOUGH_FOR_SYNC_BYTES = 1316


@dataclass(frozen=True, slots=True)
class Finding:
    subject: str
    verdict: str
    detail: str


def run_checks(config: Config) -> Iterator[Finding]:
    """A wrong configuration raises `UsageError`, as it does in the daemon."""
    Pipeline(replace(config.analysis, decode="never"))
    labels = (f"{name}={value}" for name, value in config.labels.items())
    yield Finding("configuration", OK, ", ".join([f"device {config.device_id}", *labels]))
    checks: dict[str, Callable[[Config], Outcome]] = {
        "input": _input,
        "socket buffer": _socket_buffer,
        "OpenWebif": _openwebif,
        "tuner": _tuner,
        "console": _console,
        "spool": check_spool,
        "clips": check_clips,
        "broker": check_broker,
        "decoder": _decoder,
        "face model": _face_model,
    }
    for subject, check in checks.items():
        try:
            outcome = check(config)
        except ProbeError as error:
            outcome = FAIL, str(error)
        if outcome:
            yield Finding(subject, *outcome)


def _input(config: Config) -> Outcome:
    source, inbox, done = make_source(config), Inbox(), Wakeup()
    intake = Intake(source, inbox, done, reopen=False)
    intake.start()
    try:
        return _listen(config, inbox, done)
    except ProbeError as error:
        if getattr(error.__cause__, "errno", None) != errno.EADDRINUSE:
            raise
        return WARN, f"{error}, unless it is the running daemon that holds it"
    finally:
        intake.stop()


def _listen(config: Config, inbox: Inbox, done: Wakeup) -> Outcome:
    demux, wanted = Demux(), config.analysis.service_id
    has_signal = False
    heard_bytes, deadline_s = 0, time.monotonic() + _LISTEN_S
    while time.monotonic() < deadline_s:
        item = inbox.take()
        if isinstance(item, End) and item.error:
            raise item.error
        if isinstance(item, Idle):
            return WARN, "the receiver is idle; check again while it shows television"
        has_signal |= item == Search(has_signal=True)
        heard_bytes += len(item.data) if isinstance(item, Chunk) else 0
        events = demux.feed(item.data) if isinstance(item, Chunk) else []
        for event in demux.finish() if isinstance(item, End) else events:
            services = event.services if isinstance(event, ServiceList) else ()
            if any(s.video_pid and wanted in (None, s.service_id) for s in services):
                return OK, f"{config.input.kind}, with a video service"
        if isinstance(item, End):
            break
        if item is None:
            done.wait(_POLL_S)
    listed = demux.listed_service_ids()
    if wanted is not None and listed and wanted not in listed:
        return FAIL, f"there is no service {wanted}; choose from {', '.join(map(str, listed))}"
    delivered = demux.take_delivered()
    if delivered.usable_packets or has_signal:
        return WARN, "the input has data but no video service yet; tune to a television channel"
    if delivered.packets or inbox.cause is Cause.EMPTY_PACKETS:
        return WARN, Cause.EMPTY_PACKETS.explanation
    if heard_bytes >= _ENOUGH_FOR_SYNC_BYTES:
        return FAIL, Cause.NOT_A_TRANSPORT_STREAM.explanation
    return WARN, f"nothing came in {_LISTEN_S:g} s; check that the box is tuned or the sender runs"


def _socket_buffer(config: Config) -> Outcome:
    limit = unprivileged_limit_bytes() if isinstance(config.input, UdpAddress) else None
    if limit is None:
        return None
    if limit >= WANTED_BUFFER_BYTES:
        return OK, f"up to {limit} bytes"
    return WARN, (
        f"only {limit} bytes, which costs wake-ups and risks overruns; "
        f"set net.core.rmem_max = {WANTED_BUFFER_BYTES}"
    )


def _openwebif(config: Config) -> Outcome:
    if (receiver := make_openwebif(config)) is None:
        return None
    if (viewing := receiver.ask()) is None:
        return WARN, "it answers, but names no service; tune to a channel with a programme guide"
    return OK, "the receiver is idle" if viewing.is_idle else "it names the service being watched"


def _tuner(config: Config) -> Outcome:
    if (tuner := make_tuner(config)) is None:
        return None
    if (reading := tuner.read()) is None:
        return WARN, "nothing uses it, and reading would wake it; check again while it is tuned"
    if reading.lock is False:
        return WARN, "no lock; check the aerial and that the box is tuned"
    known = (f"{name}={value}" for name, value in asdict(reading).items() if value is not None)
    return OK, " ".join(known)


def _console(config: Config) -> Outcome:
    if config.console is None:
        return None
    with serial_line(config.console.serial_port, config.console.baud, 0):
        return OK, str(config.console.serial_port)


def _decoder(config: Config) -> Outcome:
    fault = decoding_fault(config.analysis)
    return (WARN, fault) if fault else None


def _face_model(config: Config) -> Outcome:
    settings = config.analysis
    if not settings.faces or pyav_fault():
        return None
    model = find_model(settings.face_model)
    if model is None and settings.face_model:
        return FAIL, f"there is no file {settings.face_model}; correct analysis.face_model"
    if model is None:
        return (
            WARN,
            "none is installed, so faces get no extra weight; run 'wmber-probe fetch-model'",
        )
    if (detector := open_detector(model)) is None:
        return WARN, "no TFLite runtime is installed; install the 'faces' extra"
    import av

    detector.detect(av.VideoFrame(320, 192, "yuv420p"))
    if not detector.working:
        return FAIL, f"{model} does not run; replace it with 'wmber-probe fetch-model'"
    return OK, str(model)
