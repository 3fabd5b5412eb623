"""The parts that a configuration asks for. Each is imported only when it is used."""

from probe.config.records import Config
from probe.receiver.tuner import Tuner
from probe.sources.address import DvbAddress, FileAddress, HttpAddress, UdpAddress
from probe.sources.intake import Source
from probe.telemetry.messages import Sender, online_status
from probe.telemetry.outlet import Outlet, StandardOutput

_LONGEST_PAUSE_S = 0.5


def make_source(config: Config) -> Source:
    pause_s = min(_LONGEST_PAUSE_S, config.interval / 8, config.signal_timeout_s / 4)
    match address := config.input:
        case UdpAddress():
            from probe.sources.udp import UdpSource

            return UdpSource(address, pause_s)
        case DvbAddress():
            from probe.sources.dvb import DvbTap

            return DvbTap(address.demux, pause_s, follow=config.analysis.service_id is None)
        case HttpAddress():
            from probe.sources.http import HttpSource

            return HttpSource(address, config.http.username, config.http.password_file)
        case FileAddress():
            from probe.sources.playback import Playback

            return Playback(address.path, pause_s)


def make_outlet(config: Config, sender: Sender) -> Outlet:
    delivery = config.delivery
    if delivery is None:
        return StandardOutput()
    from probe.telemetry.publisher import Publisher
    from probe.telemetry.spool import Spool, spool_path

    return Publisher(
        delivery.broker,
        sender,
        online_status(sender, interval_s=config.interval, input_kind=config.input.kind),
        Spool(spool_path(delivery.state_dir, sender.device), delivery.max_messages),
        retry_max_s=delivery.retry_max_s,
        drain_s=delivery.drain_s,
    )


def make_tuner(config: Config) -> Tuner | None:
    if port := config.tuner_port:
        from probe.receiver.serial_tuner import SerialTuner

        return SerialTuner(port.serial_port, port.baud, config.tuner_dialect)
    if config.frontend:
        from probe.receiver.frontend import Frontend

        return Frontend(config.frontend)
    return None
