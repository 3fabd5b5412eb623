"""From the table `[evidence]` to the settings of pictures and clips."""

from collections.abc import Callable
from pathlib import Path

from probe.config.keys import MOST_PICTURE_KB
from probe.config.layers import Values
from probe.config.records import DEFAULT_INTERVAL_S, ClipOptions
from probe.errors import UsageError

_CLIP_LEAD_S = 15.0
"""Before the alarm's interval: a fault can take 8 s to count, and decoding needs an entry point."""
_CLIP_KEYS = {"clip_every_s": "every_s", "quota_mb": "quota_mb", "memory_mb": "memory_mb"}


def jpeg_bytes(values: Values) -> int:
    """0 if no pictures are wanted."""
    if not _is_wanted(values, "evidence.pictures"):
        return 0
    if "broker" not in values:
        raise UsageError("'evidence.pictures' has no effect without 'broker'; set that too")
    if values.get("decode") == "never":
        raise UsageError("'evidence.pictures' needs decoding, but 'decode' is never; change one")
    return int(values.get("evidence.picture_kb", MOST_PICTURE_KB) * 1000) // 4 * 3


def clip_options(values: Values, default_directory: Callable[[], Path]) -> ClipOptions | None:
    if not _is_wanted(values, "evidence.clips"):
        return None
    limits = {name: values.get(f"evidence.{key}") for key, name in _CLIP_KEYS.items()}
    return ClipOptions(
        values.get("evidence.directory") or default_directory(),
        values.get("evidence.clip_s", values.get("interval", DEFAULT_INTERVAL_S) + _CLIP_LEAD_S),
        **{name: limit for name, limit in limits.items() if limit},
    )


def _is_wanted(values: Values, key: str) -> bool:
    if values.get(key) and values.get("privacy"):
        raise UsageError(f"'{key}' shows what is watched, which 'privacy' forbids; turn one off")
    return bool(values.get(key))
