"""The golden cases: which stream is spoilt how, and what is recorded of the result.

The intact streams are committed, because another build of an encoder makes other bytes.
"""

import functools
import json
import zlib
from dataclasses import asdict
from pathlib import Path

import av
import numpy as np

from probe.pipeline import Pipeline
from probe.settings import Settings
from tests.support import field_pictures
from tools import streams
from tools.damage_truth import plain_decode
from tools.streams import PACKET, mpeg2, x264, x265

HERE = Path(__file__).parent
ENCODINGS = {
    "h264-pyramid": x264("keyint=16:bframes=3:b-adapt=0:ref=3:qp=24"),
    "h264-mbaff-open-gop": x264("keyint=15:tff=1:open-gop=1:bframes=2:b-adapt=0:qp=24"),
    "h264-slices": x264("keyint=16:slices=3:bframes=0:cabac=0:qp=24"),
    "h264-intra-refresh": x264("keyint=12:intra-refresh=1:bframes=0:qp=24"),
    "mpeg2": mpeg2(qmin="4", qmax="4"),
    "mpeg2-interlaced": mpeg2(qmin="4", qmax="4", flags="+ildct+ilme"),
    "hevc-open-gop": x265("keyint=16:qp=20"),
    "hevc-10-bit-idr": x265("keyint=16:min-keyint=16:qp=20:open-gop=0", "yuv420p10le"),
}
STREAMS = (*ENCODINGS, "h264-field-pictures")
MODES = {
    "always": {"decode": "always"},
    "on-loss": {"decode": "on-loss"},
    "partial": {"decode": "partial"},
    "never": {"decode": "never"},
    "motion saliency": {"decode": "on-loss", "saliency": "temporal"},
}


def scene(count=48, width=160, height=96):
    """A coloured texture that pans, behind a bright square that falls."""
    random = np.random.default_rng(0)
    canvas = np.kron(random.integers(60, 180, (height // 8, width // 4, 3)), np.ones((8, 8, 1)))
    for index in range(count):
        image = canvas[:, 2 * index : 2 * index + width] + random.normal(0, 4, (height, width, 1))
        image[index : index + 24, 90:114] = 225, 200, 150
        yield av.VideoFrame.from_ndarray(image.astype(np.uint8), "rgb24")


def make_stream(name):
    return streams.encode(scene(), ENCODINGS[name]) if name in ENCODINGS else field_pictures.make()


def stream_path(name):
    return HERE / "streams" / f"{name}.ts"


def values_path(name):
    return HERE / "values" / f"{name}.jsonl"


def _middle(picture, count=1):
    return picture.packets[len(picture.packets) // 2 :][:count]


def _first(pictures, after, *, key=False, reference=True):
    """The first picture of that kind from place `after` on, or else the one at that place."""
    wanted = (each for each in pictures[after:] if (each.key, each.reference) == (key, reference))
    return next(wanted, pictures[after])


def _renumbered(stream):
    """With unbroken continuity counters, so that the transport layer shows no loss."""
    packets, counters = bytearray(stream), {}
    for at in range(0, len(packets), PACKET):
        pid = int.from_bytes(packets[at + 1 : at + 3]) & 0x1FFF
        counters[pid] = counters.get(pid, 0) + (packets[at + 3] >> 4 & 1)
        packets[at + 3] = packets[at + 3] & 0xF0 | counters[pid] & 15
    return bytes(packets)


def _overwritten(stream, packets, junk, *, flagged):
    spoilt = bytearray(stream)
    for index in packets:
        spoilt[index * PACKET + 1] |= 0x80 * flagged
        spoilt[(index + 1) * PACKET - 60 : (index + 1) * PACKET - 60 + len(junk)] = junk
    return bytes(spoilt)


@functools.cache
def spoilt_streams(name):
    """The bytes of each case, by its kind of loss. Places are in coded order."""
    stream = stream_path(name).read_bytes()
    pictures = streams.pictures(stream)
    early, reference = _first(pictures, 2), _first(pictures, 19)
    entry = _first(pictures, 10, key=True)
    without = functools.partial(streams.without_packets, stream)
    # A picture header of MPEG-2, a first slice of H.264 and one of HEVC.
    false_starts = b"\0\0\1\0\0\x57\xff\0\0\1\x41\x9a\x55\0\0\1\2\1\xd0\x55"
    return {
        "burst in a reference": without(_middle(reference)),
        "burst in an entry picture": without(_middle(entry, 3)),
        "burst across pictures": without([pictures[20].packets[-1], pictures[21].packets[0]]),
        "scattered loss": without(i for each in pictures[3:-6:5] for i in _middle(each)),
        "lost non-reference": without(_first(pictures, 19, reference=False).packets),
        "lost reference": without(reference.packets),
        "lost entry picture": without(entry.packets),
        "outage": without(range(pictures[7].packets[-1], pictures[26].packets[0])),
        "reference lost upstream": _renumbered(without(reference.packets)),
        "hidden loss in the first GOP": _renumbered(without(_middle(early))),
        "hidden bit errors": _overwritten(stream, _middle(reference), b"\xff" * 24, flagged=False),
        "flagged packet": _overwritten(stream, _middle(reference), b"\x55" * 8, flagged=True),
        "false picture start": _overwritten(stream, _middle(reference), false_starts, flagged=True),
    }


@functools.cache
def decoder_checksum(name):
    """What this build of FFmpeg makes of the spoilt streams, without the probe."""
    checksum = 0
    for stream in spoilt_streams(name).values():
        for luma in plain_decode(stream).values():
            checksum = zlib.crc32(luma, checksum)
    return checksum


def observe(stream, mode):
    """A case's record. A damaged frame has its share, WMBER, visible share and losses."""
    options = MODES[mode]
    frames = []
    pipeline = Pipeline(Settings(faces=False, **options), lambda _, score, __: frames.append(score))
    pipeline.feed(stream)
    pipeline.finish()
    (service,) = pipeline.take_summary().services
    return {
        "scores": asdict(service.scores),
        "types": "".join(frame.type or "-" for frame in frames),
        "estimated": "".join(str(int(frame.estimated)) for frame in frames),
        "pts": [frames[0].pts, frames[-1].pts],
        "damaged": {
            str(place): [frame.damaged_share, frame.wmber, frame.visible_share, frame.losses]
            for place, frame in enumerate(frames)
            if frame.damaged_share
        },
    }


@functools.cache
def recorded(name):
    """The decoder's checksum at the time, and the records by kind of loss and mode."""
    first, *records = map(json.loads, values_path(name).read_text().splitlines())
    return first["decoder_checksum"], {(r.pop("loss"), r.pop("mode")): r for r in records}
