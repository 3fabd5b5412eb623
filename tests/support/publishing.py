"""A publisher of numbered messages, as the device `box`."""

from contextlib import contextmanager

from probe.telemetry.broker import BrokerSettings
from probe.telemetry.messages import Sender, online_status
from probe.telemetry.publisher import Publisher
from probe.telemetry.spool import Spool


@contextmanager
def publishing(directory, url, drain_s=30, *, clock=None, retry_max_s=0.1, **options):
    sender = Sender("box", "boot")
    spool = Spool(directory / "spool.sqlite3", 1000, clock)
    status = online_status(sender, interval_s=10, input_kind="udp")
    settings = BrokerSettings(url, **options)
    publisher = Publisher(settings, sender, status, spool, retry_max_s=retry_max_s, drain_s=drain_s)
    publisher.start()
    try:
        yield publisher, spool
    finally:
        publisher.close()


def send(publisher, numbers, kind="report", padding=0):
    publisher.send(kind, [{"seq": number, "name": "x" * padding} for number in numbers])


def numbers(subscriber, count, kind="report"):
    return [payload["seq"] for payload in subscriber.await_payloads(kind, count)]
