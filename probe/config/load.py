"""From values by key to a `Config`, with the checks that span several keys."""

import logging
from collections.abc import Mapping
from pathlib import Path

from probe.config.defaults import default_device_id, default_state_dir
from probe.config.evidence import clip_options, jpeg_bytes
from probe.config.keys import KEYS
from probe.config.layers import CONFIG_VARIABLE, Values, environment_values, file_values
from probe.config.records import (
    DEFAULT_INTERVAL_S,
    Config,
    Delivery,
    HttpLogin,
    MeasuringLimits,
    SerialPort,
    WebInterface,
)
from probe.errors import UsageError
from probe.quality.alarms import AlarmRules
from probe.receiver.serial_tuner import Dialect
from probe.settings import Settings
from probe.sources.address import Address, DvbAddress, HttpAddress
from probe.sources.dvb.options import TapOptions
from probe.telemetry.broker import BrokerSettings
from probe.telemetry.labels import MAX_LABELS

_log = logging.getLogger(__name__)
_RECEIVER_MEMORY_MB = 150.0
_NEEDS = {
    "http.password_file": "http.username",
    "openwebif.username": "openwebif.url",
    "openwebif.password_file": "openwebif.username",
    "tuner.query": "tuner.serial_port",
    "quiet_interval_s": "quiet",
    **{f"evidence.{key}": "evidence.pictures" for key in ("picture_kb", "picture_every_s")},
    **{f"evidence.{key}": "evidence.clips" for key in ("clip_s", "clip_every_s", "directory")},
    **{f"evidence.{key}": "evidence.clips" for key in ("quota_mb", "memory_mb")},
    "console.baud": "console.serial_port",
}


def load_config(path: Path | None, environment: Mapping[str, str], options: Values) -> Config:
    """`options` holds values that `read_value` has checked."""
    if path is None and environment.get(CONFIG_VARIABLE):
        path = Path(environment[CONFIG_VARIABLE])
    values = (file_values(path) if path else {}) | environment_values(environment) | options
    if "input" not in values:
        raise UsageError("no input is set; give --input URL, or 'input' in the configuration")
    for key, needed in _NEEDS.items():
        if key in values and needed not in values:
            raise UsageError(f"'{key}' has no effect without '{needed}'; set that too")
    address = values["input"]
    adapter = address.demux.parent if isinstance(address, DvbAddress) else None
    tuner, console = _table(values, "tuner"), _table(values, "console")
    tuner_port = _tuner_port(values)
    alarms = _alarms(_table(values, "alarms"))
    device_id = values.get("device_id") or default_device_id()
    return Config(
        input=address,
        device_id=device_id,
        analysis=Settings(
            service_id=values.get("service"),
            jpeg_bytes=jpeg_bytes(values),
            **_pick(values, "decode"),
            **_table(values, "analysis"),
        ),
        alarms=alarms,
        delivery=_delivery(values, environment) if "broker" in values else None,
        measuring=_measuring_limits(values),
        http=HttpLogin(**_table(values, "http")),
        dvb=_tap_options(values, alarms) if adapter else TapOptions(),
        openwebif=_web_interface(_table(values, "openwebif"), address),
        frontend=tuner.get("frontend", None if tuner_port else adapter),
        tuner_port=tuner_port,
        tuner_dialect=Dialect(
            patterns=_table(values, "tuner.patterns"), **_pick(tuner, "query", "timeout_s")
        ),
        console=SerialPort(**console) if console else None,
        clips=clip_options(values, lambda: _state_dir(values, environment) / f"clips-{device_id}"),
        **_pick(_table(values, "evidence"), "picture_every_s"),
        labels=_labels(_table(values, "labels")),
        **_pick(values, "interval", "cpu_budget", "privacy", "signal_timeout_s"),
        **_pick(values, "quiet", "quiet_interval_s"),
    )


def _alarms(table: Values) -> AlarmRules:
    rules = AlarmRules(**table)
    if rules.mos_clear_above < rules.mos_raise_below:
        raise UsageError(
            f"alarms.mos_clear_above ({rules.mos_clear_above}) lies below "
            f"alarms.mos_raise_below ({rules.mos_raise_below}); raise it"
        )
    return rules


def _labels(table: Values) -> dict[str, str]:
    if len(table) > MAX_LABELS:
        raise UsageError(
            f"there are {len(table)} labels in the file, the variables and the options together; "
            f"keep at most {MAX_LABELS}"
        )
    # A key that is added at the end of a file falls into its last table.
    if misplaced := sorted(table.keys() & KEYS.keys()):
        _log.warning(
            "'%s' is taken as a label; if it is the setting, put it above the first [table]",
            misplaced[0],
        )
    return dict(sorted(table.items()))


def _measuring_limits(values: Values) -> MeasuringLimits:
    """A box that is short of CPU is short of memory too."""
    defaults = {"memory_mb": _RECEIVER_MEMORY_MB} if "cpu_budget" in values else {}
    return MeasuringLimits(**defaults | _table(values, "measuring"))


def _tap_options(values: Values, alarms: AlarmRules) -> TapOptions:
    """A service's turn is by default long enough for it to raise an alarm."""
    turn_s = (alarms.raise_after + 1) * values.get("interval", DEFAULT_INTERVAL_S)
    return TapOptions(**{"turn_s": turn_s} | _table(values, "dvb"))


def _web_interface(table: Values, address: Address) -> WebInterface | None:
    if table and not isinstance(address, DvbAddress | HttpAddress):
        raise UsageError(f"[openwebif] has no effect on a {address.kind} input; remove it")
    return WebInterface(**table) if table else None


def _state_dir(values: Values, environment: Mapping[str, str]) -> Path:
    return values.get("state_dir") or default_state_dir(environment)


def _delivery(values: Values, environment: Mapping[str, str]) -> Delivery:
    mqtt = _table(values, "mqtt")
    timing = {name: mqtt.pop(name) for name in _pick(mqtt, "retry_max_s", "drain_s")}
    if "version" in mqtt:
        mqtt["mqtt_version"] = mqtt.pop("version")
    return Delivery(
        BrokerSettings(values["broker"], **mqtt),
        _state_dir(values, environment),
        **timing,
        **_table(values, "spool"),
    )


def _tuner_port(values: Values) -> SerialPort | None:
    port = values.get("tuner.serial_port")
    if bool(port) != bool(_table(values, "tuner.patterns")):
        raise UsageError("'tuner.serial_port' and [tuner.patterns] need each other; set both")
    if port is None:
        return None
    if "tuner.frontend" in values:
        raise UsageError("'tuner.frontend' and 'tuner.serial_port' are both set; keep one")
    if port == values.get("console.serial_port"):
        raise UsageError(f"the tuner and the console both use {port}; give each its own port")
    return SerialPort(**_pick(_table(values, "tuner"), "serial_port", "baud"))


def _table(values: Values, name: str) -> Values:
    parts = ((key.rpartition("."), value) for key, value in values.items())
    return {leaf: value for (table, _, leaf), value in parts if table == name}


def _pick(values: Values, *keys: str) -> Values:
    return {key: values[key] for key in keys if key in values}
