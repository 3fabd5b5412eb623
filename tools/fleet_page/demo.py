"""Show the fleet page on a simulated fleet, with a Mosquitto of its own, until interrupted."""

import argparse
import io
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from PIL import Image

from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.messages import encode
from probe.telemetry.topics import topic
from tools.fleet.servers import Broker
from tools.fleet_page.programs import Serve, chromium
from tools.fleet_page.staged_fleet import StagedReceiver

_SHORTEST_INTERVAL_S = 2.0
_MAX_REPORTS_PER_S = 1000
_STEP_S = 0.02
_PICTURE_AFTER_S = 20.0


def play(settings: BrokerSettings, receivers: int, stop: threading.Event) -> None:
    """The reports are spread evenly over each interval."""
    interval_s = max(_SHORTEST_INTERVAL_S, receivers / _MAX_REPORTS_PER_S)
    fleet = [StagedReceiver(number, receivers, interval_s) for number in range(receivers)]
    client = make_client(settings, "wmberstaged")
    client.connect(settings.host, settings.port, keepalive=0)
    start, start_unix = time.monotonic(), time.time()
    for seq in count():
        for place, receiver in enumerate(fleet):
            due_s = interval_s * (seq + place / receivers)
            early_s = start + due_s - time.monotonic()
            if stop.wait(early_s if early_s > _STEP_S else 0):
                client.disconnect()
                return
            for kind, payload in receiver.interval(seq, round(start_unix + due_s, 3)):
                name = topic(settings.prefix, str(payload["device"]), kind)
                client.publish(name, encode(payload), retain=kind == "status")
            while client.want_write() and not client.loop():
                pass


@contextmanager
def staged(directory: Path, receivers: int, port: int | None = None) -> Iterator[Serve]:
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(directory, "max_queued_messages 100000"))
        serve = stack.enter_context(Serve(directory, broker.url, port=port)).subscribed()
        stop = threading.Event()
        player = threading.Thread(target=play, args=(BrokerSettings(broker.url), receivers, stop))
        player.start()
        stack.callback(player.join)
        stack.callback(stop.set)
        yield serve


def take_picture(url: str, path: Path) -> None:
    """Of the overview down to its third receiver, once they have some history."""
    time.sleep(_PICTURE_AFTER_S)
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1320, "height": 1200})
        page.goto(url)
        bottom = page.evaluate(
            "[...document.querySelectorAll('#worst tr')].slice(0, 4).pop()"
            ".getBoundingClientRect().bottom"
        )
        picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture = picture.crop((0, 0, picture.width, round(bottom)))
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--receivers", type=int, default=600, help="default: %(default)s")
    parser.add_argument("--port", type=int, help="of the page (default: a free one)")
    parser.add_argument("--picture", type=Path, metavar="PNG", help="save its picture and stop")
    arguments = parser.parse_args()
    if arguments.receivers < 1 or arguments.port not in (None, *range(1, 0x10000)):
        parser.error("--receivers must be positive, and --port from 1 to 65535")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        with (
            suppress(KeyboardInterrupt),
            tempfile.TemporaryDirectory() as directory,
            staged(Path(directory), arguments.receivers, arguments.port) as serve,
        ):
            if arguments.picture:
                take_picture(serve.url, arguments.picture)
                return
            print(f"Open {serve.url} in a browser. Ctrl-C stops the demo.", flush=True)
            serve.process.wait()
            raise RuntimeError(f"the page's server has stopped:\n{serve.log()}")
    except RuntimeError as error:
        raise SystemExit(str(error)) from error


if __name__ == "__main__":
    main()
