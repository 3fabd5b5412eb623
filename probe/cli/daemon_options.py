"""The options that `run` and `check` share."""

import argparse
import os
from importlib.util import find_spec
from pathlib import Path

from probe.cli.broker_options import add_broker_options
from probe.config.keys import LABEL_KEYS
from probe.config.layers import Values, read_value
from probe.config.load import load_config
from probe.config.records import Config
from probe.errors import UsageError
from probe.settings import DECODE_MODES

_KEY_OF_OPTION = {
    "input": "input",
    "device_id": "device_id",
    "state_dir": "state_dir",
    "interval": "interval",
    "service": "service",
    "decode": "decode",
    "cpu_budget": "cpu_budget",
    "broker": "broker",
    "mqtt_version": "mqtt.version",
    "prefix": "mqtt.prefix",
    "username": "mqtt.username",
    "password_file": "mqtt.password_file",
    "ca_file": "mqtt.ca_file",
    "cert_file": "mqtt.cert_file",
    "key_file": "mqtt.key_file",
}


def add_daemon_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Options override WMBER_* variables, which override the file. "
        "Without a broker, reports are JSON Lines on standard output."
    )
    add = parser.add_argument
    add("--config", type=Path, metavar="FILE", help="the TOML configuration")
    add(
        "--input",
        metavar="URL",
        help="dvb://adapter0/demux0, udp://HOST:PORT, rtp://HOST:PORT, http://..., or a file",
    )
    add("--device-id", metavar="ID", help="default: derived from the hardware")
    add("--state-dir", metavar="DIR", help="for the spool (default: ~/.local/state/wmber-probe)")
    add("--interval", metavar="SECONDS", help="between reports (default: 10)")
    add("--service", metavar="ID", help="only this service")
    add("--decode", choices=DECODE_MODES, help="default: on-loss")
    add("--cpu-budget", metavar="SHARE", help="of one core, such as 0.1 (default: no limit)")
    add(
        "--label",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="where the receiver is, such as region=south; may be repeated",
    )
    add_broker_options(parser, required=False)
    parser.set_defaults(mqtt_version=None, prefix=None)


def daemon_config(arguments: argparse.Namespace) -> Config:
    options = {
        key: read_value(key, str(value), "--" + option.replace("_", "-"))
        for option, key in _KEY_OF_OPTION.items()
        if (value := getattr(arguments, option)) is not None
    }
    config = load_config(arguments.config, os.environ, options | _labels(arguments.label))
    port = config.tuner_port or config.console
    if port and find_spec("serial") is None:
        raise UsageError(f"the serial port {port.serial_port} needs pyserial; install that package")
    return config


def _labels(options: list[str]) -> Values:
    values = {}
    for option in options:
        name, equals, value = option.partition("=")
        if not equals:
            raise UsageError(f"--label {option!r} has no value; write NAME=VALUE, as region=south")
        key = LABEL_KEYS + name.strip()
        values[key] = read_value(key, value, f"--label {name!r}")
    return values
