"""Small videos whose every pixel and timestamp is known."""

from fractions import Fraction

import av
import numpy as np
from scipy import ndimage

RATE = 25
TICKS = 90_000 // RATE


def texture(shape, seed=0):
    """Detail at fine and coarse scales, as 8-bit levels."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    layers = [ndimage.gaussian_filter(noise, sigma) * sigma for sigma in (1.2, 3, 8)]
    mixed = sum(layers)
    return np.clip(128 + 35 * (mixed - mixed.mean()) / mixed.std(), 16, 235).astype(np.uint8)


def pan(count, height=64, width=96, speed=2, seed=0):
    """Luma planes of a camera that moves right."""
    scene = texture((height, width + speed * count), seed)
    return [scene[:, speed * index : speed * index + width] for index in range(count)]


def noisy(lumas, deviation, seed=1):
    generator = np.random.default_rng(seed)
    return [
        np.clip(luma + generator.normal(0, deviation, luma.shape), 0, 255).astype(np.uint8)
        for luma in lumas
    ]


def frame_of(luma):
    """Ten bits if the samples are 16 bits wide. The colours move with the luma."""
    layout = "yuv420p" if luma.dtype == np.uint8 else "yuv420p10le"
    frame = av.VideoFrame(luma.shape[1], luma.shape[0], layout)
    for plane, values in zip(frame.planes, (luma, luma[::2, ::2], luma[1::2, 1::2]), strict=True):
        view = np.frombuffer(plane, luma.dtype).reshape(plane.height, -1)
        view[:, : plane.width] = values
    return frame


def write(path, lumas, *, slots=None, rate=RATE, x264="qp=0"):
    """Encode, by default without loss. `slots` are the frames' times in frame periods."""
    first = frame_of(lumas[0])
    with av.open(str(path), "w") as container:
        options = {"preset": "ultrafast", "x264-params": f"{x264}:threads=1"}
        stream = container.add_stream("libx264", rate, options)
        stream.width, stream.height, stream.pix_fmt = first.width, first.height, first.format.name
        for slot, luma in zip(slots or range(len(lumas)), lumas, strict=True):
            frame = frame_of(luma)
            frame.pts, frame.time_base = slot, 1 / Fraction(rate)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path


def write_without(path, lumas, lost, start=0):
    kept = [index for index in range(len(lumas)) if index not in lost]
    return write(path, [lumas[index] for index in kept], slots=[start + index for index in kept])


def restamp(source, target, change):
    """Copy a transport stream with `change(picture number, ticks)` for each PTS and DTS."""
    data = bytearray(source.read_bytes())
    starts = [at for at in range(len(data)) if data.startswith(b"\0\0\1\xe0", at)]
    for number, start in enumerate(starts):
        for at in (start + 9, start + 14)[: (data[start + 7] >> 6) - 1]:
            field = int.from_bytes(data[at : at + 5])
            ticks = (field >> 33 & 7) << 30 | (field >> 17 & 0x7FFF) << 15 | field >> 1 & 0x7FFF
            ticks = change(number, ticks) % 2**33
            spread = ticks >> 30 << 33 | (ticks >> 15 & 0x7FFF) << 17 | (ticks & 0x7FFF) << 1
            data[at : at + 5] = (field & 0xF100010001 | spread).to_bytes(5)
    target.write_bytes(data)
    return target
