"""The latest picture that each receiver sent with an alarm, checked and in bounded memory."""

import base64
import io
import json
import warnings
from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass

from PIL import Image

from probe.fleet.records import Evidence
from probe.runtime.text import printable
from probe.telemetry.messages import SCHEMA

MEDIA_TYPE = "image/jpeg"
BUDGET_BYTES = 32_000_000
_MAX_PICTURE_CHARACTERS = 48_000
_MAX_SIDE_PIXELS = 2048
"""A small file can declare a picture that would take gigabytes in the browser."""
_MAX_TEXT_CHARACTERS = 128
_END_OF_IMAGE = b"\xff\xd9"
_OVERHEAD_BYTES = 1000
"""What a picture takes beside its JPEG."""


@dataclass(frozen=True, slots=True)
class Picture:
    jpeg: bytes
    width: int
    height: int
    alarm: str
    service_name: str
    mos: float | None
    arrived_s: float
    """On the monotonic clock."""


def read_picture(evidence: Evidence, now_s: float) -> Picture | None:
    """None for anything but a small, whole JPEG in a message of the known schema."""
    try:
        fields = json.loads(evidence.payload)
        encoded, mos = fields["picture"], fields.get("mos")
        is_known = fields.get("schema", SCHEMA) == SCHEMA and fields["media_type"] == MEDIA_TYPE
        if not is_known or len(encoded) > _MAX_PICTURE_CHARACTERS:
            return None
        jpeg = base64.b64decode(encoded, validate=True)
        # Pillow reads only the header here. It warns of some oddities, a huge size among them.
        with warnings.catch_warnings(action="ignore"):
            width, height = Image.open(io.BytesIO(jpeg), formats=["JPEG"]).size
    except (ValueError, TypeError, KeyError, OSError, RecursionError, Image.DecompressionBombError):
        return None
    if max(width, height) > _MAX_SIDE_PIXELS or not jpeg.endswith(_END_OF_IMAGE):
        return None
    alarm, name = _text(fields.get("alarm")), _text(fields.get("name"))
    score = float(mos) if type(mos) in (int, float) and 1 <= mos <= 5 else None
    return Picture(jpeg, width, height, alarm, name, score, now_s)


def _text(value: object) -> str:
    return printable(value[:_MAX_TEXT_CHARACTERS]) if isinstance(value, str) else ""


class Pictures:
    """Beyond the budget, the oldest picture goes."""

    def __init__(self, budget_bytes: int = BUDGET_BYTES) -> None:
        self._free_bytes = budget_bytes
        self._by_device: OrderedDict[str, Picture] = OrderedDict()

    def get(self, device: str) -> Picture | None:
        return self._by_device.get(device)

    def put(self, device: str, picture: Picture) -> None:
        self._drop(device)
        self._by_device[device] = picture
        self._free_bytes -= len(picture.jpeg) + _OVERHEAD_BYTES
        while self._free_bytes < 0:
            self._drop(next(iter(self._by_device)))

    def keep_only(self, devices: Collection[str]) -> None:
        for device in [each for each in self._by_device if each not in devices]:
            self._drop(device)

    def _drop(self, device: str) -> None:
        if picture := self._by_device.pop(device, None):
            self._free_bytes += len(picture.jpeg) + _OVERHEAD_BYTES
