"""Measure what a healthy receiver's link to a real Mosquitto carries in a day.

Three daemons watch one clean channel over RTP: a plain one, a quiet one, and a quiet one with TLS.
They have three labels and the keep-alive of the profiles. All their intervals are divided by
`--speed`, and whole quiet intervals after the start are counted and scaled to a day.
"""

import argparse
import json
import socket
import struct
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path

import trustme

from probe.config.records import DEFAULT_INTERVAL_S, DEFAULT_QUIET_INTERVAL_S
from tools.daemon.channel import FRAME_RATE, Channel
from tools.daemon.relay import Relay, Traffic
from tools.fleet.servers import Broker

_PROFILE = Path(__file__).parents[2] / "firmware_config" / "iptv.toml"
_LABELS = {"region": "south-west", "transmitter": "Stockland Hill", "model": "DTR-T2110"}
_DAY_S = 86_400
_LIMIT_BYTES = 1_000_000
_HEADER_BYTES = 52
"""Of IPv4, and of TCP with time stamps."""
_SETTLING_S = 15.0
_DATAGRAM_BYTES = 1316


class Receiver:
    def __init__(self, name: str, broker: Broker, running: ExitStack) -> None:
        self.name, self._running = name, running
        self.line = running.enter_context(Relay(broker.port))
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            self.address = free.getsockname()

    def start(self, directory: Path, speed: float, *, quiet: bool, tls: bool) -> None:
        keepalive_s = tomllib.loads(_PROFILE.read_text())["mqtt"]["keepalive_s"]
        keys: dict[str, object] = {
            "input": f"rtp://127.0.0.1:{self.address[1]}",
            "broker": f"{'mqtts' if tls else 'mqtt'}://127.0.0.1:{self.line.port}",
            "device_id": f"box-{self.line.port:06d}",
            "state_dir": ".",
            "interval": DEFAULT_INTERVAL_S / speed,
            "quiet": quiet,
            "quiet_interval_s": DEFAULT_QUIET_INTERVAL_S / speed,
            "mqtt.keepalive_s": round(keepalive_s / speed),
            **({"mqtt.ca_file": "ca.pem"} if tls else {}),
            **{f"labels.{name}": value for name, value in _LABELS.items()},
        }
        config = directory / f"{self.line.port}.toml"
        config.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
        command = [sys.executable, "-m", "probe", "run", "--config", str(config)]
        self._running.callback(self._running.enter_context(subprocess.Popen(command)).terminate)


class Headend:
    def __init__(self, sender: socket.socket, receivers: list[Receiver]) -> None:
        self._sender = sender
        self._receivers, self._channel = receivers, Channel()
        self._start_s, self._frames, self._datagrams = time.monotonic(), 0, 0

    def send_for(self, seconds: float) -> None:
        for _ in range(round(seconds * FRAME_RATE)):
            time.sleep(max(self._start_s + self._frames / FRAME_RATE - time.monotonic(), 0))
            data, ticks = self._channel.frames(1), self._frames * 90_000 // FRAME_RATE
            self._frames += 1
            for at in range(0, len(data), _DATAGRAM_BYTES):
                header = struct.pack(">BBHII", 0x80, 33, self._datagrams % 65_536, ticks, 1)
                self._datagrams += 1
                for receiver in self._receivers:
                    self._sender.sendto(header + data[at : at + _DATAGRAM_BYTES], receiver.address)


def _tls_broker(directory: Path) -> Broker:
    authority, own = trustme.CA(), directory / "tls"
    own.mkdir()
    authority.cert_pem.write_to_path(directory / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own / "own.pem")
    return Broker(own, f"certfile {own / 'own.pem'}", f"keyfile {own / 'own.pem'}")


def _print_day(name: str, before: Traffic, after: Traffic, factor: float) -> float:
    """Returns all that the line carries."""
    sent, answered, segments = (factor * (b - a) for a, b in zip(before, after, strict=True))
    total = sent + answered + _HEADER_BYTES * segments
    print(
        f"{name:<15} sent {sent:>10,.0f}  received {answered:>7,.0f}  "
        f"segments {segments:>6,.0f}  with TCP/IP {total:>10,.0f} bytes a day; "
        f"its start took {before.sent_bytes + before.answered_bytes:,}"
    )
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=float, default=10, help="1 to 20 (default: 10)")
    parser.add_argument("--periods", type=int, default=6, help="quiet intervals to count")
    arguments = parser.parse_args()
    speed, counted_s = arguments.speed, arguments.periods * DEFAULT_QUIET_INTERVAL_S
    with ExitStack() as running:
        directory = Path(running.enter_context(tempfile.TemporaryDirectory()))
        bare, secure = map(running.enter_context, (Broker(directory), _tls_broker(directory)))
        modes = {"plain": (False, False), "quiet": (True, False), "quiet with TLS": (True, True)}
        receivers = []
        for name, (quiet, tls) in modes.items():
            receivers.append(Receiver(name, secure if tls else bare, running))
            receivers[-1].start(directory, speed, quiet=quiet, tls=tls)
        headend = Headend(running.enter_context(socket.socket(type=socket.SOCK_DGRAM)), receivers)
        headend.send_for(_SETTLING_S + 3 * DEFAULT_INTERVAL_S / speed)
        starts = [receiver.line.traffic() for receiver in receivers]
        headend.send_for(counted_s / speed)
        _, *quiet_totals = [
            _print_day(receiver.name, start, receiver.line.traffic(), _DAY_S / counted_s)
            for receiver, start in zip(receivers, starts, strict=True)
        ]
    if not all(0 < total <= _LIMIT_BYTES for total in quiet_totals):
        raise SystemExit("a quiet receiver took over 1 MB a day, or was not heard")


if __name__ == "__main__":
    main()
