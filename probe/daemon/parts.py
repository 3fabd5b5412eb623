"""The parts that a configuration asks for. Each is imported only when it is used."""

from typing import TYPE_CHECKING

from probe.config.records import Config
from probe.daemon.quiet import Quiet
from probe.receiver.tuner import Tuner
from probe.sources.address import DvbAddress, FileAddress, HttpAddress, UdpAddress
from probe.sources.intake import Source
from probe.telemetry.messages import Payload, Sender, online_status
from probe.telemetry.outlet import Outlet, StandardOutput

if TYPE_CHECKING:
    from probe.daemon.evidence.clips import Clips
    from probe.daemon.evidence.pictures import Pictures
    from probe.receiver.openwebif import OpenWebif

_LONGEST_PAUSE_S = 0.5


def make_source(config: Config) -> Source:
    pause_s = min(_LONGEST_PAUSE_S, config.interval / 8, config.signal_timeout_s / 4)
    match address := config.input:
        case UdpAddress():
            from probe.sources.udp import UdpSource

            return UdpSource(address, pause_s)
        case DvbAddress():
            return _make_tap(config, address, pause_s)
        case HttpAddress():
            return _make_http_source(config, address)
        case FileAddress():
            from probe.sources.playback import Playback

            return Playback(address.path, pause_s)


def _make_tap(config: Config, address: DvbAddress, pause_s: float) -> Source:
    from probe.receiver.adapter import adapter_at
    from probe.sources.dvb.tap import DvbTap

    receiver = make_openwebif(config)
    return DvbTap(
        adapter_at(address.demux.parent),
        address.demux.name,
        pause_s,
        config.dvb,
        config.analysis.service_id,
        receiver.viewing if receiver else lambda: None,
    )


def _make_http_source(config: Config, address: HttpAddress) -> Source:
    from probe.sources.http import HttpSource

    def make_stream(address: HttpAddress) -> Source:
        return HttpSource(address, config.http.username, config.http.password_file)

    if (receiver := make_openwebif(config)) is None:
        return make_stream(address)
    from probe.sources.enigma2 import Enigma2Stream

    return Enigma2Stream(address, make_stream, receiver, config.analysis.service_id)


def make_openwebif(config: Config) -> "OpenWebif | None":
    if (web := config.openwebif) is None:
        return None
    from probe.receiver.openwebif import OpenWebif

    return OpenWebif(web.url, web.username, web.password_file)


def make_quiet(config: Config) -> Quiet | None:
    return Quiet(config.interval, config.report_interval_s) if config.merges_intervals else None


def make_pictures(config: Config) -> "Pictures | None":
    if not config.analysis.jpeg_bytes:
        return None
    from probe.daemon.evidence.pictures import Pictures

    return Pictures(config.picture_every_s, config.alarms.raise_after)


def make_clips(config: Config) -> "Clips | None":
    if config.clips is None:
        return None
    from probe.daemon.evidence.clips import Clips

    return Clips(config.clips)


def make_status(config: Config, sender: Sender) -> Payload:
    return online_status(
        sender,
        interval_s=config.report_interval_s,
        input_kind=config.input.kind,
        analysis_interval_s=config.interval if config.merges_intervals else None,
    )


def make_outlet(config: Config, sender: Sender) -> Outlet:
    delivery = config.delivery
    if delivery is None:
        return StandardOutput()
    from probe.telemetry.publisher import Publisher
    from probe.telemetry.spool import Spool, spool_path

    return Publisher(
        delivery.broker,
        sender,
        make_status(config, sender),
        Spool(spool_path(delivery.state_dir, sender.device), delivery.max_messages),
        retry_max_s=delivery.retry_max_s,
        drain_s=delivery.drain_s,
    )


def make_tuner(config: Config) -> Tuner | None:
    if port := config.tuner_port:
        from probe.receiver.serial_tuner import SerialTuner

        return SerialTuner(port.serial_port, port.baud, config.tuner_dialect)
    if config.frontend:
        from probe.receiver.adapter import adapter_at
        from probe.receiver.frontend import Frontend

        path = config.frontend.resolve()
        if path.name.startswith("adapter"):
            return Frontend(adapter_at(path))
        return Frontend(adapter_at(path.parent), path.name)
    return None
