"""Scrambles a stream's video, in the forms that multiplexers give it."""

from collections.abc import Callable

import numpy as np

from probe.arrays import ByteArray
from probe.lab.streams.impair import Impairer, Impairment
from tools.streams import PACKET

_UNIT_START = _RANDOM_ACCESS = 0x40
_HAS_FIELD, _HAS_PAYLOAD = 0x20, 0x10


def _as_sent(video: ByteArray) -> None:
    """Nothing changes."""


def _without_flags(video: ByteArray) -> None:
    video[(video[:, 3] & _HAS_FIELD != 0) & (video[:, 4] != 0), 5] &= 0xFF - _RANDOM_ACCESS


def _in_fields(video: ByteArray) -> None:
    """A further PES packet starts two thirds through each, as a second field is the smaller."""
    starts = np.flatnonzero(video[:, 1] & _UNIT_START)
    video[(starts[:-1] + 2 * starts[1:]) // 3, 1] |= _UNIT_START


def _in_pairs(video: ByteArray) -> None:
    """Every second picture joins the PES packet before it, unless it is flagged."""
    is_flagged = (video[:, 3] & _HAS_FIELD != 0) & (video[:, 4] != 0)
    is_flagged &= video[:, 5] & _RANDOM_ACCESS != 0
    joining = np.flatnonzero(video[:, 1] & _UNIT_START)[1::2]
    video[joining[~is_flagged[joining]], 1] &= 0xFF - _UNIT_START


AS_SENT, WITHOUT_FLAGS = "As sent", "Without flags"
FORMS: dict[str, Callable[[ByteArray], None]] = {
    AS_SENT: _as_sent,
    WITHOUT_FLAGS: _without_flags,
    "A PES packet for each field": _in_fields,
    "Two pictures in a PES packet": _in_pairs,
}


def scrambled(stream: bytes, pid: int, form: str) -> bytes:
    """Under scrambling, a payload start is only a bit, so a form is made by moving bits."""
    impairer = Impairer(Impairment(scramble=True, pids=frozenset({pid})))
    packets = np.frombuffer(b"".join(impairer.apply([stream])), np.uint8).reshape(-1, PACKET).copy()
    pids = (packets[:, 1].astype(int) & 0x1F) << 8 | packets[:, 2]
    rows = np.flatnonzero((pids == pid) & (packets[:, 3] & _HAS_PAYLOAD != 0))
    video = packets[rows]
    FORMS[form](video)
    packets[rows] = video
    return packets.tobytes()
