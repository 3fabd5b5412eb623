"""How far to trust the time that a receiver puts on its messages."""

_EARLIEST = 1_577_836_800
"""2020-01-01. A box with no battery counts from 1970 or 2000 until it is given the time."""
_MAX_LEAD_S = 600


def is_plausible(sent: float, now: float) -> bool:
    """A time that is merely old passes: it cannot be told from that of a backlog."""
    return _EARLIEST <= sent <= now + _MAX_LEAD_S
