"""Reads from a decoded picture how far its macroblocks' QP lies from its slices'."""

import struct

import av
import numpy as np
from av.sidedata.sidedata import SideDataContainer

from probe.video.damage.jobs import QpSample
from probe.video.frames.coded import CodedFrame

_HEAD = struct.Struct("INNii")
"""FFmpeg's AVVideoEncParams: the count, offset and size of the blocks, a type, and a base QP."""
_DELTA_QP_OFFSET = 16
"""In an AVVideoBlockParams, after the block's place and size."""


def qp_sample(frame: CodedFrame, picture: av.VideoFrame) -> QpSample | None:
    """None for a frame that lost data, and where the decoder exports no QP."""
    if frame.qp is None or frame.hit or frame.unfinished or frame.header.orphaned:
        return None
    # `picture.side_data` would cache this container on the picture: a cycle that keeps it alive.
    exported = SideDataContainer(picture).get("VIDEO_ENC_PARAMS")  # type: ignore[call-arg]
    if exported is None:
        return None
    data = memoryview(exported)
    count, offset, size, _, base_qp = _HEAD.unpack_from(data)
    if not count:
        return None
    deltas = np.frombuffer(data, np.int32, offset=offset + _DELTA_QP_OFFSET)[:: size // 4][:count]
    mean_qp = base_qp + int(deltas.sum()) / count - frame.header.geometry.qp_extension
    return QpSample(frame.kind, mean_qp - frame.qp)
