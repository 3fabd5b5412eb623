"""Topic names, and the rules that keep one device out of another's."""

import re

from probe.errors import UsageError

_LEVEL = r"[A-Za-z0-9_][A-Za-z0-9_.:-]{0,63}"
_LEVEL_RULE = "1 to 64 letters, digits and _ . : - that start with a letter, a digit or _"


def check_device_id(device: str) -> str:
    """`device`, if it is exactly one topic level with no wildcard."""
    if not re.fullmatch(_LEVEL, device):
        raise UsageError(f"{device!r} is no device id; use {_LEVEL_RULE}")
    return device


def check_prefix(prefix: str) -> str:
    """`prefix`, if it is exactly one topic level with no wildcard."""
    if not re.fullmatch(_LEVEL, prefix):
        raise UsageError(f"{prefix!r} is no topic prefix; use {_LEVEL_RULE}")
    return prefix


def topic(prefix: str, device: str, kind: str) -> str:
    """Where a device publishes its `status`, `report`, `event` or `evidence`."""
    return f"{prefix}/{device}/{kind}"
