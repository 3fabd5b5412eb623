"""Gathers checked values by key from the file, the environment and the options."""

import difflib
import logging
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from probe.config.keys import FORMAT_VERSION, KEYS, LABEL_KEYS, reader_of, variable_of
from probe.errors import UsageError
from probe.runtime.nesting import read_toml_text
from probe.runtime.text import printable
from probe.runtime.user_files import CONFIGURATION, MOS_TABLE, PASSWORD, PEM, check_size

_log = logging.getLogger(__name__)
CONFIG_VARIABLE = "WMBER_CONFIG"
_TABLES = {key.rpartition(".")[0] for key in (*KEYS, LABEL_KEYS)}
_LABEL_VARIABLES = variable_of(LABEL_KEYS)
_KIND_OF_FILE = {
    "password_file": PASSWORD,
    "ca_file": PEM,
    "cert_file": PEM,
    "key_file": PEM,
    "mos_table": MOS_TABLE,
}
"""By a key's last part. Their sizes are checked here, before they are read or input awaited."""
_SHOWN_CHARACTERS = 100

Values = dict[str, Any]


def file_values(path: Path) -> Values:
    content = read_toml_text(path, CONFIGURATION)
    try:
        document = tomllib.loads(content)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}; {_remedy(content, error)}") from error
    version = document.pop("version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise UsageError(
            f"{path} has format version {_shortened(repr(version))}, "
            f"and this release reads {FORMAT_VERSION}; upgrade wmber-probe"
        )
    values = {}
    for key, value in _flatten(document):
        if key in _TABLES:
            raise UsageError(f"{path}: '{key}' is a table; write [{key}] above its keys")
        shown = _shortened(key)
        if reader_of(key) is None:
            raise UsageError(f"{path}: unknown key '{shown}'; {_suggest_key(shown)}")
        values[key] = read_value(key, value, f"{path}: {shown}", path.parent)
    return values


def environment_values(environment: Mapping[str, str]) -> Values:
    """An empty variable counts as unset."""
    keys = {variable_of(key): key for key in KEYS}
    keys |= {
        name: LABEL_KEYS + name.removeprefix(_LABEL_VARIABLES).lower()
        for name in environment
        if name.startswith(_LABEL_VARIABLES)
    }
    values = {}
    for name, value in environment.items():
        if name in keys and value.strip():
            values[keys[name]] = read_value(keys[name], value, name)
        elif name.startswith("WMBER_") and name not in (*keys, CONFIG_VARIABLE):
            nearest = _nearest(name, [*keys, _label_variable_like(name)])
            _log.warning("%s is unknown and ignored; did you mean %s?", printable(name), nearest)
    return values


def read_value(key: str, value: object, origin: str, base: Path = Path()) -> object:
    """`origin` says where the user wrote it."""
    read = reader_of(key)
    assert read is not None
    try:
        checked = read(value, base)
        if isinstance(checked, Path) and (kind := _KIND_OF_FILE.get(key.rpartition(".")[2])):
            check_size(checked, kind)
    except ValueError as error:
        shown = "a table or a list" if isinstance(value, dict | list) else repr(value)
        raise UsageError(f"{origin} is {_shortened(shown)}; give {error}") from error
    except UsageError as error:
        raise UsageError(f"{origin}: {error}") from error
    return checked


def _label_variable_like(name: str) -> str:
    """For one who has written WMBER_LABEL_REGION."""
    return _LABEL_VARIABLES + (printable(name.partition("LABEL_")[2]) or "NAME")


def _shortened(text: str) -> str:
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."


def _flatten(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in table.items():
        key = prefix + name
        if isinstance(value, dict) and key not in KEYS and (value or key in _TABLES):
            yield from _flatten(value, f"{key}.")
        else:
            yield key, value


def _suggest_key(key: str) -> str:
    table, _, leaf = key.rpartition(".")
    if table.lower() in ("label", "labels"):
        return f"did you mean '{LABEL_KEYS}{leaf}'?"
    if leaf in KEYS:
        return f"did you mean '{leaf}'? It goes above the first [table]"
    misplaced = [known for known in KEYS if known.endswith(f".{leaf}")]
    return f"did you mean '{_nearest(key, misplaced or [*KEYS, 'version'])}'?"


def _nearest(name: str, known: Iterable[str]) -> str:
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    return by_lower_case[difflib.get_close_matches(name.lower(), by_lower_case, 1, 0)[0]]


def _remedy(content: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = content.split("\n")[int(place[1]) - 1] if place else ""
    if re.search("[\u2018\u2019\u201c\u201d\u00a0]", line):
        return "retype its curly quotes or no-break spaces as plain ones"
    if "\\" in line:
        return "put text with backslashes in single quotes"
    return "write key = value, with text in quotes and a point in decimals"
