"""JSON through orjson, which is several times faster, or the standard library without it."""

import json
from collections.abc import Mapping

try:
    import orjson
except ImportError:
    orjson = None  # type: ignore[assignment]


def loads(text: bytes | bytearray) -> object:
    """Raises `ValueError` or `RecursionError`, for the same texts with either library."""
    if orjson is not None:
        try:
            return orjson.loads(text)
        except ValueError:
            pass  # It refuses NaN and lone surrogates, which must not cost a whole report.
    return json.loads(text)


def dumps(numbers: Mapping[str, float] | list[float | None]) -> bytes:
    """Without spaces. `numbers` are finite."""
    if orjson is not None:
        return orjson.dumps(numbers)
    return json.dumps(numbers, separators=(",", ":")).encode()
