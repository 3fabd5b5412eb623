"""Achanta's frequency-tuned saliency, as Amirshahi 2010 gives it in section 3.3.1."""

import av
import numpy as np
import skimage

from probe.arrays import FloatArray
from probe.lab.attention.scaling import as_weights, binomial_blur, reduced_rgb
from probe.video.picture import DecodedPicture, grid_shape

_INVISIBLE_LAB_DISTANCE = 0.1


def distance_from_mean_colour(lab: FloatArray) -> FloatArray:
    """Saliency of each pixel of three Lab planes: Amirshahi 2010, eq. 14."""
    mean = lab.mean(axis=(1, 2), keepdims=True, dtype=np.float64)
    return np.asarray(np.linalg.norm(mean - binomial_blur(lab), axis=0))


def achanta_saliency(frame: av.VideoFrame) -> FloatArray:
    """Each macroblock's mean saliency, where the most salient pixel has 1."""
    lab = skimage.color.rgb2lab(reduced_rgb(frame), channel_axis=0)
    distance = distance_from_mean_colour(lab)
    return as_weights(distance, grid_shape(frame.width, frame.height), _INVISIBLE_LAB_DISTANCE)


class AchantaModel:
    """Colours far from the picture's mean draw the eye. Each picture stands alone."""

    def weigh(self, picture: DecodedPicture) -> FloatArray:
        return achanta_saliency(picture.frame)
