"""Picks the pictures from which saliency and the gradient are taken.

Both change slowly. So a *sample*, which is the picture of a recent anchor, stands for all the
frames up to the next. Other pictures may rest on references that were never decoded.
"""

import av

from probe.video.damage.partial.references import LinkedFrame
from probe.video.frames.coded import TICKS_PER_S
from probe.video.picture import DecodedPicture

_SHORTEST_STEP_S = 0.11


def next_sample(
    last: DecodedPicture | None, frame: LinkedFrame, picture: av.VideoFrame
) -> DecodedPicture:
    """`picture`, or else still `last`."""
    coded = frame.job.frame
    time_s, period_s = coded.time / TICKS_PER_S, coded.period / TICKS_PER_S
    if last and not (frame.is_anchor and time_s - last.time_s >= _SHORTEST_STEP_S):
        return last
    past_s = future_s = period_s
    if frame.sources:
        past_s, future_s = (abs(each.time - coded.time) / TICKS_PER_S for each in frame.sources)
    step_s = time_s - last.time_s if last else period_s
    return DecodedPicture(picture, time_s, step_s, past_s, future_s, identity=object())
