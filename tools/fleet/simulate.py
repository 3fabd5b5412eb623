"""Publish the messages of many invented receivers, evenly spread over each interval.

They share one connection, so this loads a collector as a fleet would, but not the broker.
"""

import argparse
import time
import uuid
from dataclasses import dataclass

from paho.mqtt.reasoncodes import ReasonCode

from probe.cli.broker_options import add_broker_options, broker_settings
from probe.errors import ProbeError
from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.messages import Payload, encode
from probe.telemetry.topics import topic
from tools.fleet.simulated_receiver import SimulatedReceiver

_WINDOW = 200
_PACE_S = 0.005
_ANSWER_TIMEOUT_S = 60


@dataclass(frozen=True, slots=True)
class Sent:
    """What the broker has acknowledged."""

    reports: int
    events: int
    report_bytes: int
    elapsed_s: float


class _Link:
    def __init__(self, settings: BrokerSettings) -> None:
        self._prefix = settings.prefix
        self._unanswered = 1
        self._refusal: ReasonCode | None = None
        self._client = make_client(settings, f"wmbersim{uuid.uuid4().hex[:15]}")
        self._client.max_inflight_messages_set(0)
        self._client.on_connect = self._client.on_publish = self._on_answer
        self._client.connect(settings.host, settings.port)
        self.await_answers()

    def publish(self, kind: str, payload: Payload) -> int:
        """Returns the payload's size."""
        body = encode(payload)
        name = topic(self._prefix, str(payload["device"]), kind)
        self._client.publish(name, body, qos=1, retain=kind == "status")
        self._unanswered += 1
        self.await_answers(_WINDOW)
        return len(body)

    def await_answers(self, but: int = 0) -> None:
        deadline = time.monotonic() + _ANSWER_TIMEOUT_S
        while self._unanswered > but:
            self._exchange(1.0)
            if time.monotonic() > deadline:
                raise ProbeError("the broker does not answer; check its load")

    def idle_until(self, moment: float) -> None:
        while (left_s := moment - time.monotonic()) > 0:
            time.sleep(max(_PACE_S, min(left_s, 1.0)))
            self._exchange(0.0)

    def close(self) -> None:
        self.await_answers()
        self._client.disconnect()

    def _exchange(self, timeout_s: float) -> None:
        lost = self._client.loop(timeout_s)
        if self._refusal is not None:
            raise ProbeError(f"the broker refused: {self._refusal}; check credentials and its ACL")
        if lost:
            raise ProbeError("the broker closed the connection; see its log")

    def _on_answer(
        self, _: object, __: object, ___: object, reason: ReasonCode, *____: object
    ) -> None:
        self._unanswered -= 1
        if reason.is_failure:
            self._refusal = reason


def simulate(
    settings: BrokerSettings, receivers: int, interval_s: float, intervals: int, seed: int = 0
) -> Sent:
    boot = uuid.uuid4().hex[:16]
    fleet = [SimulatedReceiver(number, interval_s, boot, seed) for number in range(receivers)]
    link = _Link(settings)
    start, start_unix = time.monotonic(), time.time()
    events = report_bytes = 0
    for seq in range(intervals):
        for place, receiver in enumerate(fleet):
            due_s = interval_s * (seq + place / receivers)
            link.idle_until(start + due_s)
            if seq == 0:
                link.publish("status", receiver.status())
            for kind, payload in receiver.interval(seq, round(start_unix + due_s, 3)):
                size = link.publish(kind, payload)
                events += kind == "event"
                report_bytes += size * (kind == "report")
    link.close()
    return Sent(receivers * intervals, events, report_bytes, time.monotonic() - start)


def add_fleet_options(parser: argparse.ArgumentParser, *, receivers: int, intervals: int) -> None:
    parser.add_argument("--receivers", type=int, default=receivers, help="default: %(default)s")
    parser.add_argument("--interval", type=float, default=10.0, help="seconds (default: 10)")
    parser.add_argument("--intervals", type=int, default=intervals, help="default: %(default)s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_broker_options(parser)
    add_fleet_options(parser, receivers=100, intervals=30)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    size = arguments.receivers, arguments.interval, arguments.intervals
    if min(size) <= 0:
        parser.error("--receivers, --interval and --intervals must be positive")
    try:
        sent = simulate(broker_settings(arguments), *size, arguments.seed)
    except (ProbeError, OSError) as error:
        raise SystemExit(f"cannot simulate: {error}") from error
    print(f"{sent.reports} reports and {sent.events} events in {sent.elapsed_s:.1f} s")


if __name__ == "__main__":
    main()
