"""`wmber-probe incidents`."""

import argparse
import json
import threading
import time

from probe.cli.broker_options import add_broker_options, broker_settings
from probe.fleet.incidents import Grouper, LastWill
from probe.fleet.incidents.feed import Feed
from probe.fleet.receiver import Moment
from probe.fleet.records import Message, Rejection
from probe.fleet.ticks import ticks_until_signal


def configure(parser: argparse.ArgumentParser) -> None:
    add_broker_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    grouper, lock = Grouper(), threading.Lock()

    def take(message: Message | LastWill | Rejection) -> None:
        with lock:
            grouper.take(message, Moment(time.monotonic(), time.time()))

    feed = Feed(broker_settings(arguments), take)
    with ticks_until_signal(0.5) as ticks:
        feed.start()
        try:
            for _ in ticks:
                feed.check()
                with lock:
                    now = Moment(time.monotonic(), time.time())
                    news = grouper.advance(now, connected=feed.connected)
                for incident in news:
                    print(json.dumps(incident.as_json()), flush=True)
        finally:
            feed.stop()
    return 0
