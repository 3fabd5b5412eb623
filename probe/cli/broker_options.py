"""The options with which a command reaches the broker."""

import argparse
from pathlib import Path

from probe.telemetry.broker import DEFAULT_PREFIX, MQTT_VERSIONS, BrokerSettings


def add_broker_options(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    """The daemon takes the same, where they override its `[mqtt]` table."""
    group = parser.add_argument_group("broker")
    add = group.add_argument
    add("--broker", required=required, metavar="URL", help="mqtt://HOST:PORT or mqtts://HOST:PORT")
    add("--mqtt-version", choices=MQTT_VERSIONS, default="5", help="default: 5")
    add("--prefix", default=DEFAULT_PREFIX, help=f"first topic level (default: {DEFAULT_PREFIX})")
    add("--username", metavar="NAME", help="user name at the broker")
    add("--password-file", type=Path, metavar="FILE", help="its first line is the password")
    add("--ca-file", type=Path, metavar="FILE", help="trusted authority (default: the system's)")
    add("--cert-file", type=Path, metavar="FILE", help="client certificate, PEM")
    add("--key-file", type=Path, metavar="FILE", help="its private key, PEM")


def broker_settings(arguments: argparse.Namespace) -> BrokerSettings:
    return BrokerSettings(
        url=arguments.broker,
        mqtt_version=arguments.mqtt_version,
        prefix=arguments.prefix,
        username=arguments.username,
        password_file=arguments.password_file,
        ca_file=arguments.ca_file,
        cert_file=arguments.cert_file,
        key_file=arguments.key_file,
    )
