"""Pictures drawn for the tests of motion and saliency."""

import av
import numpy as np
from scipy import ndimage

from probe.video.picture import DecodedPicture

PERIOD_S = 0.04


def texture(height, width, seed=0, grain=3.0):
    """Smooth noise in 0..1 that has structure in every direction."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).random((height, width)), grain)
    return ((noise - noise.min()) / np.ptp(noise)).astype(np.float32)


def frame_of(image, pixel_format="yuv420p"):
    """A frame from a grey or RGB image in 0..1."""
    rgb = image if image.ndim == 3 else np.dstack([image] * 3)
    frame = av.VideoFrame.from_ndarray((rgb * 255).round().astype(np.uint8), format="rgb24")
    return frame.reformat(format=pixel_format)


def picture_of(image, index=0, pixel_format="yuv420p"):
    frame = frame_of(image, pixel_format)
    return DecodedPicture(frame, index * PERIOD_S, PERIOD_S, PERIOD_S, PERIOD_S)


def moving_patch(index, pan=0):
    """384x216: a patch near row 3, column 5 of the macroblocks that sinks 3 pixels a frame."""
    image = np.roll(texture(216, 384), pan * index, 1)
    image[16 + 3 * index : 80 + 3 * index, 48:112] = texture(64, 64, seed=1)
    return image


def encode(path, images, codec="libx264", **options):
    with av.open(path, "w") as container:
        stream = container.add_stream(codec, rate=25, options=options)
        stream.height, stream.width = images[0].shape[:2]
        stream.codec_context.thread_count = 1
        for index, image in enumerate(images):
            frame = frame_of(image)
            frame.pts = index
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def peak(weights):
    """The row and column of the largest weight."""
    return tuple(map(int, np.unravel_index(weights.argmax(), weights.shape)))
