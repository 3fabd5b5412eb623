"""How to reach the MQTT broker. The daemon and the operator's commands share this."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, cast
from urllib.parse import urlsplit

from probe.errors import UsageError
from probe.runtime.text import read_password
from probe.runtime.urls import server_only
from probe.telemetry.topics import check_prefix

if TYPE_CHECKING:
    import ssl

    from paho.mqtt.client import Client

MQTT_VERSIONS = ("5", "3.1.1")
DEFAULT_PREFIX = "wmber"
DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, slots=True)
class BrokerSettings:
    """Raises `UsageError` for settings that cannot work. It holds no secret, so it can be shown."""

    url: str
    mqtt_version: str = "5"
    prefix: str = DEFAULT_PREFIX
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    """None trusts the system's certificate authorities."""
    cert_file: Path | None = None
    key_file: Path | None = None
    """None when the key is in `cert_file`."""
    keepalive_s: int = 60

    def __post_init__(self) -> None:
        _check_url(self.url)
        check_prefix(self.prefix)
        if self.mqtt_version not in MQTT_VERSIONS:
            raise UsageError(f"unknown MQTT version {self.mqtt_version!r}; use 5 or 3.1.1")
        if self.password_file and not self.username:
            raise UsageError("an MQTT password file needs a user name; set one")
        if self.key_file and not self.cert_file:
            raise UsageError("an MQTT key file needs its certificate file; set one")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise UsageError(f"certificates are set but {self.url} is not encrypted; use mqtts://")

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.url)
        return parts.port or DEFAULT_PORTS[parts.scheme]


def make_client(settings: BrokerSettings, client_id: str, *, clean_session: bool = True) -> Client:
    """An unconnected client with TLS and credentials, and callbacks of paho's version 2.

    `clean_session` is for MQTT 3.1.1; with MQTT 5, pass `clean_start` to `connect`.
    """
    from probe.telemetry.wire import MendingContext

    client, tls = client_and_tls(settings, client_id, clean_session=clean_session)
    if settings.mqtt_version == "5":
        client.tls_set_context(cast("ssl.SSLContext", MendingContext(tls)))
    elif tls:
        client.tls_set_context(tls)
    return client


def client_and_tls(
    settings: BrokerSettings, client_id: str, *, clean_session: bool
) -> tuple[Client, ssl.SSLContext | None]:
    """For a caller that puts something between the two, and then calls `tls_set_context` itself."""
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

    from probe.telemetry.certificates import tls_context

    version_5 = settings.mqtt_version == "5"
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id=client_id,
        clean_session=None if version_5 else clean_session,
        protocol=MQTTProtocolVersion.MQTTv5 if version_5 else MQTTProtocolVersion.MQTTv311,
    )
    if settings.username:
        password = read_password(settings.password_file) if settings.password_file else None
        client.username_pw_set(settings.username, password)
    files = settings.ca_file, settings.cert_file, settings.key_file
    return client, tls_context(*files) if settings.tls else None


def _check_url(url: str) -> None:
    if "@" in url:
        # The URL is not repeated: it may hold a password.
        raise UsageError("the broker URL holds credentials; use a user name and a password file")
    try:
        parts = urlsplit(url)
        valid = parts.scheme in DEFAULT_PORTS and parts.port != 0
        valid = valid and bool((parts.hostname or "").encode("idna"))
        valid = valid and parts.path in ("", "/") and not parts.query and not parts.fragment
    except ValueError:
        valid = False
    if not valid:
        raise UsageError(
            f"{server_only(url)!r} is no broker URL; use mqtt://HOST:PORT or mqtts://HOST:PORT"
        )
