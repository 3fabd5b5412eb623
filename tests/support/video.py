"""Small streams of a drifting texture, in which any loss shows."""

import functools
import io

import av
import numpy as np

from probe.pipeline import Pipeline
from probe.settings import Settings
from tools import streams
from tools.streams import mpeg2, x264, x265

FRAMES = 60
ENCODINGS = {
    "h264-pyramid": x264("keyint=20:bframes=3:b-adapt=0:ref=3:qp=22"),
    "h264-mbaff-open-gop": x264("keyint=18:tff=1:open-gop=1:bframes=2:b-adapt=0:qp=22"),
    "h264-slices-cavlc": x264("keyint=20:slices=4:bframes=0:cabac=0:qp=22"),
    "h264-intra-refresh": x264("keyint=15:intra-refresh=1:bframes=0:qp=22"),
    "mpeg2": mpeg2(),
    "hevc-open-gop": x265("keyint=20:qp=20"),
    "hevc-10-bit-idr": x265("keyint=20:qp=20:open-gop=0", "yuv420p10le"),
}
SPECIAL_ENCODINGS = {
    "h264-idr-every-12": x264("keyint=12:bframes=0:qp=22"),
    "hevc-idr-every-12": x265("keyint=12:min-keyint=12:bframes=0:qp=20:open-gop=0"),
    "hevc-two-layers": x265("keyint=24:qp=20:temporal-layers=2"),
    "hevc-three-layers": x265("keyint=24:qp=20:temporal-layers=3"),
    "h264-slices-open-gop": x264("keyint=15:open-gop=1:bframes=2:b-adapt=0:slices=4:qp=22"),
    "h264-slices-by-size": x264("keyint=20:bframes=0:slice-max-size=400:qp=22"),
}
ONE_OF_EACH_CODEC = ("h264-pyramid", "mpeg2", "hevc-open-gop")


def drifting(count=FRAMES, size=(192, 128), seed=0, speed=3):
    random, (width, height) = np.random.default_rng(seed), size
    coarse = random.integers(100, 170, (height // 8, (width + speed * count) // 8 + 1))
    canvas = np.kron(coarse, np.ones((8, 8)))
    for index in range(count):
        planes = np.full((height * 3 // 2, width), 128.0)
        planes[:height] = canvas[:, speed * index : speed * index + width]
        planes[:height] += random.normal(0, 4 if speed else 0, (height, width))
        yield av.VideoFrame.from_ndarray(planes.astype(np.uint8), "yuv420p")


@functools.cache
def intact(name="h264-pyramid"):
    return streams.encode(drifting(), (ENCODINGS | SPECIAL_ENCODINGS)[name])


def video_packets(stream):
    """The codec's name and each picture's bytes, as FFmpeg demultiplexes them."""
    with av.open(io.BytesIO(stream)) as container:
        codec = container.streams.video[0].codec_context.name
        return codec, [bytes(packet) for packet in container.demux(video=0)]


def with_burst(stream, picture, length=2):
    """Without a few packets from the middle of the picture at that place in coded order."""
    packets = streams.pictures(stream)[picture].packets
    middle = len(packets) // 2
    return streams.without_packets(stream, packets[middle : middle + length])


def run(stream, chunk=None, **settings):
    """The summary, and the score of each frame."""
    frames = []
    pipeline = Pipeline(
        Settings(faces=False, **settings), lambda _, score, __: frames.append(score)
    )
    step = chunk or len(stream)
    for start in range(0, len(stream), step):
        pipeline.feed(stream[start : start + step])
    pipeline.finish()
    return pipeline.take_summary(), frames


def scores(stream, **settings):
    (service,) = run(stream, **settings)[0].services
    return service.scores
