"""Decodes one picture, to see whether the source is black or still."""

from collections.abc import Callable, Sequence

import av
import numpy as np
from av.video.reformatter import ColorRange

from probe.arrays import FloatArray
from probe.video.damage.decoder import Decoder, with_parameters
from probe.video.damage.jobs import Detail, Sight
from probe.video.frames.coded import CodedFrame
from probe.video.picture import LUMA, MACROBLOCK, plane_array
from probe.video.syntax.codec import Codec


def sight_of(
    codec: Codec,
    frames: Sequence[CodedFrame],
    jpeg_of: Callable[[av.VideoFrame], bytes | None] | None = None,
) -> Sight | None:
    """Of the last of `frames`, which begin at an entry point. None if that gives no picture."""
    decoder, last = Decoder(codec, Detail(deblock=True), conceal=True), frames[-1]
    outputs = []
    for frame in frames:
        parameters = frame.parameters if frame is frames[0] else b""
        packets = with_parameters(parameters, frame.as_received())
        outputs += decoder.decode(packets, 0 if frame is last else None, None)
    outputs += decoder.stop()
    if not outputs:
        return None
    picture = outputs[0].picture
    step = max((codec.step_of_qp(f.qp) for f in (frames[0], last) if f.qp is not None), default=0)
    jpeg = jpeg_of(picture) if jpeg_of else None
    return Sight(_macroblock_means(picture), picture.color_range == ColorRange.JPEG, step, jpeg)


def _macroblock_means(picture: av.VideoFrame) -> FloatArray:
    luma = plane_array(picture, LUMA)
    side = min(MACROBLOCK, *luma.shape)
    rows, columns = luma.shape[0] // side, luma.shape[1] // side
    bands = luma[: rows * side, : columns * side].reshape(rows, side, -1).sum(1, np.uint16)
    sums: FloatArray = bands.reshape(rows, columns, side).sum(2, np.float32)
    return sums / side**2
