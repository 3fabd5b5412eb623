"""One score for coding, transmission and a dead source together. See docs/overall.md."""

import math
from typing import NamedTuple

from probe.quality.mos_table import WORST_MOS
from probe.quality.records import DeadTime, Scores

_INTERRUPTION = math.exp(-0.06)
"""What is left after one stall, however short, in the Waterloo Streaming QoE Database IV."""


class Overall(NamedTuple):
    mos: float | None = None
    limited_by: str | None = None


def overall(transmission: Scores, mos_coding: float | None, dead: DeadTime) -> Overall:
    """Each part leaves a share of the score above the worst, and the shares multiply.

    It is unknown if any part is.
    """
    mos, intact_mos = transmission.mos, transmission.intact_mos
    if mos is None or intact_mos is None or mos_coding is None or dead.black_s is None:
        return Overall()
    span = intact_mos - WORST_MOS
    dead_share = min(dead.faulty_black_share + dead.faulty_still_share, 1)
    dead_kind = "black" if dead.faulty_black_share >= dead.faulty_still_share else "still"
    shares = {
        dead_kind: (1 - dead_share) * _INTERRUPTION if dead_share else 1,
        "transmission": _share_left(mos, span),
        "coding": _share_left(mos_coding, span),
    }
    product = WORST_MOS + span * math.prod(shares.values())
    lowest = min(shares, key=shares.__getitem__)
    # The minimum is only against rounding.
    return Overall(min(product, mos, mos_coding), lowest if shares[lowest] < 1 else None)


def _share_left(mos: float, span: float) -> float:
    return min((mos - WORST_MOS) / span, 1) if span > 0 else 1
