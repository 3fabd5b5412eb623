"""Every key and how its value is read. Defaults stand in the records that take the values."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from probe.config.values import Reader, choice, flag, integer, number, path, pattern, text, word
from probe.errors import UsageError
from probe.receiver.serial_tuner import QUANTITIES
from probe.settings import DECODE_MODES
from probe.sources.address import Address, HttpAddress, parse_address
from probe.sources.dvb.options import FEWEST_FILTERS, OUTPUTS
from probe.telemetry import labels
from probe.telemetry.broker import MQTT_VERSIONS
from probe.telemetry.topics import check_device_id, check_prefix

FORMAT_VERSION = 1
LABEL_KEYS = "labels."
"""How the keys start whose names are the user's own."""
MOST_PICTURE_KB = 48
"""In base64. Readers refuse more."""

_DAY_S = 86400
_BAUD = integer(50, 4_000_000)


def _address(value: object, base: Path) -> Address:
    return parse_address(word(value, base), base)


def _web_server(value: object, base: Path) -> str:
    """A wrong one is not repeated in the error, as it may hold a password."""
    with suppress(UsageError, ValueError):
        if isinstance(address := _address(value, base), HttpAddress) and "?" not in address.url:
            return address.url
    raise UsageError(
        "give a URL such as http://127.0.0.1, "
        "and any login in openwebif.username and openwebif.password_file"
    )


def _label(name: str, value: object, base: Path) -> str:
    if not labels.NAME.fullmatch(name):
        raise UsageError(f"that is no name for a label; use {labels.NAME_RULE}")
    if not labels.is_value(checked := word(value, base)):
        raise ValueError(f"up to {labels.MAX_VALUE_CHARACTERS} printable characters")
    return checked


KEYS: dict[str, Reader] = {
    "input": _address,
    "broker": word,
    "device_id": lambda value, base: check_device_id(word(value, base)),
    "state_dir": path,
    "interval": number(0.1, _DAY_S),
    "service": integer(1, 65535),
    "decode": choice(*DECODE_MODES),
    "cpu_budget": number(0.01, 1),
    "privacy": flag,
    "quiet": flag,
    "quiet_interval_s": number(1, _DAY_S),
    "signal_timeout_s": number(1, 600),
    "analysis.saliency": word,
    "analysis.faces": flag,
    "analysis.face_model": path,
    "analysis.mos_table": path,
    "analysis.pooling": word,
    "analysis.audit_interval_s": number(0, _DAY_S),
    "measuring.wait_s": number(1, 600),
    "measuring.queue_mb": number(0.1, 1024),
    "measuring.memory_mb": number(1, 1_000_000),
    "mqtt.version": choice(*MQTT_VERSIONS),
    "mqtt.prefix": lambda value, base: check_prefix(word(value, base)),
    "mqtt.username": word,
    "mqtt.password_file": path,
    "mqtt.ca_file": path,
    "mqtt.cert_file": path,
    "mqtt.key_file": path,
    "mqtt.keepalive_s": integer(5, 65535),
    "mqtt.retry_max_s": number(0.1, 3600),
    "mqtt.drain_s": number(0, 600),
    "spool.max_messages": integer(1, 10_000_000),
    "alarms.mos_raise_below": number(1, 5),
    "alarms.mos_clear_above": number(1, 5),
    "alarms.raise_after": integer(1, 10_000),
    "alarms.clear_after": integer(1, 10_000),
    "alarms.black_after_s": number(1, _DAY_S),
    "alarms.still_after_s": number(1, _DAY_S),
    "evidence.pictures": flag,
    "evidence.picture_kb": number(2, MOST_PICTURE_KB),
    "evidence.picture_every_s": number(1, _DAY_S),
    "evidence.clips": flag,
    "evidence.clip_s": number(1, 600),
    "evidence.clip_every_s": number(1, _DAY_S),
    "evidence.directory": path,
    "evidence.quota_mb": number(1, 1_000_000),
    "evidence.memory_mb": number(1, 1024),
    "http.username": word,
    "http.password_file": path,
    "dvb.filters": integer(FEWEST_FILTERS, 256),
    "dvb.output": choice(*OUTPUTS),
    "dvb.turn_s": number(1, _DAY_S),
    "openwebif.url": _web_server,
    "openwebif.username": word,
    "openwebif.password_file": path,
    "tuner.frontend": path,
    "tuner.serial_port": path,
    "tuner.baud": _BAUD,
    "tuner.query": text,
    "tuner.timeout_s": number(0.1, 60),
    **{f"tuner.patterns.{quantity}": pattern for quantity in QUANTITIES},
    "console.serial_port": path,
    "console.baud": _BAUD,
}


def reader_of(key: str) -> Reader | None:
    """None if there is no such key."""
    if key.startswith(LABEL_KEYS):
        return partial(_label, key.removeprefix(LABEL_KEYS))
    return KEYS.get(key)


def variable_of(key: str) -> str:
    return "WMBER_" + key.upper().replace(".", "_")
