"""The check of the broker. It disturbs neither a running daemon nor its subscribers."""

from contextlib import closing
from dataclasses import asdict
from typing import NamedTuple

from probe.config.records import Config
from probe.daemon.delivery_checks.spool import is_spool_held
from probe.daemon.verdicts import FAIL, OK, WARN, Outcome
from probe.receiver.records import Health, InputCounters, TunerReading
from probe.runtime.wakeup import Wakeup
from probe.telemetry import messages
from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.connection import Connection, LinkError, Will
from probe.telemetry.limits import MAX_IN_FLIGHT, Limits
from probe.telemetry.negotiation import connect
from probe.telemetry.presence import LinkState, ask_daemon, fingerprint, has_login, is_connected_to
from probe.telemetry.refusals import Blame, Refusal
from probe.telemetry.topics import topic
from probe.transport.counters import TransportCounters

_VALUES_BYTES = 160
"""What real scores, counts and a name add to a report that has only zeros and nulls."""
_HEADROOM_BYTES = 300
"""For a long name, and the counters that only some inputs have."""
_EVIDENCE_FIELDS_BYTES = 400
_ANSWER_S = 1.0
_NOT_TRIED = "and a second connection with this login could throw it off; stop it to try"


class _Trial(NamedTuple):
    """A size of message, and what to say if the broker does not take it."""

    size: int
    verdict: str
    remedy: str


def check_broker(config: Config) -> Outcome:
    if config.delivery is None:
        return WARN, "none is set, so reports go to standard output"
    broker, device, trials = config.delivery.broker, config.device_id, _trials(config)
    make_client(broker, "")  # Reads the credential files, even if no connection follows.
    daemon = ask_daemon(broker)
    if daemon and daemon.settings == fingerprint(broker, device):
        return _as_the_daemon_finds_it(daemon, broker, device, trials)
    if daemon:
        return WARN, f"not tried: a daemon runs with other settings, {_NOT_TRIED} {broker.url}"
    # The first release does not answer `ask_daemon`, and may still run during an upgrade.
    if has_login(broker) and is_spool_held(config) and is_connected_to(broker.port):
        return WARN, f"not tried: a daemon is connected, {_NOT_TRIED} {broker.url}"
    return _try(broker, device, trials)


def usual_report_bytes(config: Config) -> int:
    has_tuner = config.frontend or config.tuner_port
    report = messages.report(
        messages.Sender(config.device_id, "0" * 16, labels=config.labels),
        seq=0,
        time=0,
        duration_s=0,
        service=messages.absent_service("ok").as_json(),
        transport=asdict(TransportCounters()),
        alarms=(),
        health=Health(),
        source=InputCounters(),
        tuner=TunerReading(True, -60.0, cnr_db=20.0, uncorrected_blocks=0) if has_tuner else None,
    )
    return len(messages.encode(report)) + _VALUES_BYTES


def _as_the_daemon_finds_it(
    daemon: LinkState, broker: BrokerSettings, device: str, trials: list[_Trial]
) -> Outcome:
    if daemon.problem:
        return FAIL, f"the running daemon says: {daemon.problem}"
    if daemon.limits is None:
        return WARN, f"the running daemon is still connecting to {broker.url}; try again"
    if too_small := _announced_size(broker, daemon.limits, device, trials):
        return too_small
    if not daemon.has_reported:
        return WARN, f"the running daemon is connected to {broker.url}, but has not reported yet"
    return _verdict(broker, daemon.limits, f"{broker.url} accepts the running daemon's reports")


def _try(broker: BrokerSettings, device: str, trials: list[_Trial]) -> Outcome:
    """With a client id and a topic of its own. The will is empty, so it is never kept."""
    name = topic(broker.prefix, device, "check")
    client_id = f"{broker.prefix}-{device}-check"
    with closing(connect(broker, client_id, Will(name, b""), Wakeup())) as link:
        if refusal := _publish(link, name, 0):
            own = topic(broker.prefix, device, "+")
            remedy = (
                "see its quotas" if refusal.blame is Blame.QUOTA else f"let this device write {own}"
            )
            return FAIL, f"{broker.url} refuses {name}: {refusal}; {remedy}"
        if too_small := _announced_size(broker, link.limits, device, trials):
            return too_small
        for trial_bytes, verdict, remedy in trials:
            if refusal := _publish(link, name, trial_bytes):
                return verdict, (
                    f"{broker.url} takes a small message but not one of {trial_bytes} bytes: "
                    f"{refusal}; {remedy}"
                )
        return _verdict(broker, link.limits, f"{broker.url} accepts this device's messages")


def _publish(link: Connection, name: str, size: int) -> Refusal | None:
    link.send(name, b"{}".ljust(size))
    try:
        while not (answers := link.answers(_ANSWER_S)):
            pass
    except LinkError as error:
        if error.refusal is None:
            raise
        return error.refusal
    return answers[0]


def _trials(config: Config) -> list[_Trial]:
    size = usual_report_bytes(config)
    remedy = f"a report has about {size} bytes and can be longer, so raise the limit to {2 * size}"
    trials = [_Trial(size, FAIL, remedy), _Trial(size + _HEADROOM_BYTES, WARN, remedy)]
    if jpeg_bytes := config.analysis.jpeg_bytes:
        size = jpeg_bytes * 4 // 3 + _EVIDENCE_FIELDS_BYTES
        remedy = f"a picture can take {size} bytes, so raise the limit or lower evidence.picture_kb"
        trials.append(_Trial(size, WARN, remedy))
    return trials


def _announced_size(
    broker: BrokerSettings, limits: Limits, device: str, trials: list[_Trial]
) -> Outcome:
    for trial_bytes, verdict, remedy in trials:
        if not limits.fits(topic(broker.prefix, device, "report"), trial_bytes):
            return verdict, (
                f"{broker.url} has a maximum packet size of {limits.packet_bytes} bytes; {remedy}"
            )
    return None


def _verdict(broker: BrokerSettings, limits: Limits, success: str) -> Outcome:
    if limits.keepalive_s is not None:
        success += f", and sets the keep-alive to {limits.keepalive_s} s"
    drawbacks = [f"it {drawback}" for drawback in limits.drawbacks()]
    if limits.in_flight < MAX_IN_FLIGHT:
        drawbacks.append(
            f"its receive maximum of {limits.in_flight} slows a backlog on a slow link"
        )
    if broker.mqtt_version != "5":
        drawbacks.append("MQTT 3.1.1 hides refusals; prefer version 5")
    return (WARN, f"{success}, but {'; '.join(drawbacks)}") if drawbacks else (OK, success)
