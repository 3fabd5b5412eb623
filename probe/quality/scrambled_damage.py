"""Estimates the damage of scrambled pictures, from their roles and the places of their holes.

It is the model of `probe.video.damage.estimate`, less all that needs a picture's header. A picture
is cut into *bands* in scan order, and each has a *depth* from 0, intact, to 1, wrong.

- A hole spoils its slice from there on, and bytes stand in for macroblocks. MPEG-2 has a slice for
  each row; the other codecs are taken to have one for each picture.
- A picture whose start is lost is wholly wrong.
- Later pictures take over a picture's damage, as far as its rank makes it likely to be an anchor.
- An entry picture clears that. Where entries cannot be told from other pictures, it fades.

`python -m tools.scrambled --fit` fits the constants to the twins' scores.
"""

import math
from typing import NamedTuple

import numpy as np

from probe.arrays import FloatArray
from probe.quality.records import FrameScore
from probe.quality.scorer import TYPICAL_GRADIENT, unseen_frame
from probe.transport.outlines.pictures import Picture
from probe.transport.outlines.roles import Role
from probe.video.damage import estimate


class Constants(NamedTuple):
    anchor_rank: float
    """A picture of this rank passes on about half of its damage."""
    sharpness: float
    """How fast that share rises with the rank."""
    fading_s: float
    """Where no entry is seen, damage fades by a factor of e in this time."""
    row_share: float
    """How much of an MPEG-2 picture a hole spoils, beyond its own bytes."""


FITTED = Constants(anchor_rank=0.4, sharpness=4.0, fading_s=1.8, row_share=0.03)

_BANDS = 128
_EDGES = np.linspace(0, 1, _BANDS + 1, dtype=np.float32)
_INTACT: FloatArray = np.zeros(_BANDS, np.float32)
_LOST: FloatArray = np.ones(_BANDS, np.float32)
_VISIBILITY = estimate.visibility(720 * 576, estimate.FITTED.masking)
"""The picture's size is unknown."""
_LONGEST_GOP_S = 20.0
_FADED_DEPTH = 1e-2


class DamageModel:
    """Give it each picture of one stream, in coded order."""

    def __init__(self, codec: str | None) -> None:
        self._slice_share = FITTED.row_share if codec == "mpeg2video" else 1.0
        self._inherited = _INTACT
        self._losses = 0.0
        """Those behind `_inherited`, each counted as far as it is passed on."""
        self._since_sure_entry_s = math.inf
        self._follows_absent = False

    def score(self, role: Role, period_s: float) -> FrameScore:
        picture = role.picture
        self._advance(role, period_s)
        # The pictures of one absence are one loss.
        is_same_loss = self._follows_absent and picture.size is None
        own_losses = len(picture.holes) + (picture.is_lost and not is_same_loss)
        self._follows_absent = picture.size is None
        depths, losses = self._inherited, max(round(self._losses + own_losses), 1)
        if picture.holes or picture.is_lost:
            depths = np.maximum(depths, self._spoilt(picture))
            passed_on = _anchor_chance(role.rank)
            self._inherited = self._inherited + passed_on * (depths - self._inherited)
            self._losses += passed_on * own_losses
        if picture.is_lost:
            return unseen_frame(0, period_s, None, losses, estimated=True)
        return _shown_frame(depths, period_s, losses)

    def standing(self, period_s: float) -> FrameScore:
        """Of the picture that stays on the screen while no other comes."""
        return _shown_frame(self._inherited, period_s, round(self._losses))

    def _advance(self, role: Role, period_s: float) -> None:
        """Clear or fade what this picture inherits."""
        self._since_sure_entry_s = 0 if role.is_sure_entry else self._since_sure_entry_s + period_s
        if self._inherited is _INTACT:
            return
        has_faded = False
        if self._since_sure_entry_s > _LONGEST_GOP_S:
            kept = math.exp(-period_s / FITTED.fading_s)
            self._inherited, self._losses = self._inherited * kept, self._losses * kept
            has_faded = float(self._inherited.max()) < _FADED_DEPTH
        if role.is_entry or has_faded:
            self._inherited, self._losses = _INTACT, 0.0

    def _spoilt(self, picture: Picture) -> FloatArray:
        depths = _LOST if picture.is_lost else _INTACT
        for start, end in picture.holes:
            covered = np.diff(_EDGES.clip(start, end + self._slice_share))
            depths = np.maximum(depths, covered * _BANDS)
        return depths


def _shown_frame(depths: FloatArray, period_s: float, losses: int) -> FrameScore:
    """Its time and type are unknown, and no pooling reads them."""
    if depths is _INTACT:
        return FrameScore(0, period_s, None)
    share = float(depths.sum()) / _BANDS
    return FrameScore(
        0,
        period_s,
        None,
        damaged_share=share,
        wmber=1 - TYPICAL_GRADIENT * share,
        wmber_normalised=1 - share,
        salient_share=share,
        losses=losses,
        estimated=True,
        visible_share=_VISIBILITY * share,
    )


def _anchor_chance(rank: float) -> float:
    """A logistic curve in the logarithm of the rank, which reaches 1 at rank 1."""
    own, half = math.pow(rank, FITTED.sharpness), math.pow(FITTED.anchor_rank, FITTED.sharpness)
    return (1 + half) * own / (own + half)
