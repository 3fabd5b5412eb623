"""The spatial and temporal error maps of one frame, and their pooling."""

import math
from dataclasses import dataclass

import numpy as np

from probe.arrays import FloatArray
from probe.lab.compare.fidelity import blocked
from probe.lab.compare.movie.flow import NEIGHBOURHOOD_REACH, FlowEstimator
from probe.lab.compare.movie.gabor import SCALES, Gabor, low_pass, responses
from probe.lab.compare.windows import correlated, gaussian_window, inside
from probe.video.picture import MACROBLOCK, grid_shape

_WINDOW_REACH = 3
_WINDOW = gaussian_window(2 * _WINDOW_REACH + 1, 2.0)
# How many pixels each map lacks at every edge of the picture.
_RESPONSE_MARGIN = 20
SPATIAL_MARGIN = _RESPONSE_MARGIN + _WINDOW_REACH
TEMPORAL_MARGIN = SPATIAL_MARGIN + _WINDOW_REACH
SMALLEST_SIDE = 2 * TEMPORAL_MARGIN + 1

_C1, _C2, _C3 = 0.1, 1.0, 100.0
_LEAST_MEAN_QUALITY = 0.01


@dataclass(frozen=True, slots=True)
class ErrorMap:
    values: FloatArray
    margin: int

    def score(self, saliency: FloatArray | None = None) -> float:
        """The deviation of the quality, 1 - error, over its mean. Both are weighted by saliency.

        Opposed motions can take the mean quality below 0, which must not read as flawless.
        """
        height, width = (side + 2 * self.margin for side in self.values.shape)
        grid, count = grid_shape(width, height), self.values.size
        plain_mean = float(self.values.mean(dtype=np.float64))
        centred = self.values - plain_mean
        shift, square = (
            blocked(moment, grid, MACROBLOCK, self.margin).mean(saliency)
            for moment in (centred, centred**2)
        )
        deviation = math.sqrt(max(square - shift**2, 0) * count / max(count - 1, 1))
        return deviation / max(1 - plain_mean - shift, _LEAST_MEAN_QUALITY)


class MotionTuning:
    """Weighs each filter by how near it lies to the plane of frequencies that a motion fills."""

    def __init__(self, flow: FloatArray) -> None:
        self._flow = flow
        self._by_scale = {}
        for scale in SCALES:
            total, least = np.zeros_like(flow[0]), np.full_like(flow[0], np.inf)
            for distance in map(self._distance, scale):
                total += distance
                np.minimum(least, distance, out=least)
            mean = total / len(scale)
            self._by_scale[scale[0].envelope] = mean, 1 / (mean - least)

    def weights(self, gabor: Gabor) -> FloatArray:
        """1 for the nearest filter of a scale, and 0 on average."""
        mean, gain = self._by_scale[gabor.envelope]
        return np.asarray((mean - self._distance(gabor)) * gain)

    def _distance(self, gabor: Gabor) -> FloatArray:
        """It lacks the division by the length of the plane's normal, which cancels in a weight."""
        down, across, in_time = gabor.frequency
        return np.asarray(np.abs(self._flow[0] * down + self._flow[1] * across + in_time))


class _TunedEnergy:
    """The share of a video's energy that moves as the original does."""

    def __init__(self, tuning: MotionTuning, low: FloatArray) -> None:
        self._tuning = tuning
        self._tuned = np.ascontiguousarray((inside(low, _WINDOW_REACH) - _windowed(low)) ** 2)
        self._total = self._tuned + _C3

    def add(self, gabor: Gabor, energy: FloatArray) -> None:
        energy = inside(energy, _WINDOW_REACH)
        self._tuned += self._tuning.weights(gabor) * energy
        self._total += energy

    def share(self) -> FloatArray:
        return np.asarray(self._tuned / self._total)


class Original:
    """What is known of 33 frames of the original, against which any copy of them is judged."""

    def __init__(self, video: FloatArray) -> None:
        self._low = low_pass(video, _RESPONSE_MARGIN)
        self._amplitudes: dict[Gabor, FloatArray] = {}
        estimator = FlowEstimator(SPATIAL_MARGIN - NEIGHBOURHOOD_REACH)
        for response in responses(video):
            gabor, amplitude = response.gabor, np.abs(response.values)
            estimator.add(response, amplitude)
            self._amplitudes[gabor] = inside(amplitude, _trim(gabor)).copy()
        self.flow = estimator.velocities()
        """It lacks `SPATIAL_MARGIN` pixels at each edge."""
        self._tuning = MotionTuning(self.flow)
        tuned = _TunedEnergy(self._tuning, self._low)
        for gabor, amplitude in self._amplitudes.items():
            tuned.add(gabor, amplitude**2)
        self._tuned_share = tuned.share()

    def errors(self, video: FloatArray) -> tuple[ErrorMap, ErrorMap]:
        """The spatial and the temporal error of a copy."""
        low = low_pass(video, _RESPONSE_MARGIN)
        spatial = len(SCALES[0]) * _low_pass_error(self._low, low)
        tuned = _TunedEnergy(self._tuning, low)
        for response in responses(video):
            gabor = response.gabor
            f, g = self._amplitudes[gabor], np.abs(inside(response.values, _trim(gabor)))
            energy = g**2
            spatial += _masked(_windowed((f - g) ** 2), _windowed(f**2), _windowed(energy), _C1)
            tuned.add(gabor, energy)
        spatial /= len(SCALES[0]) * (len(SCALES) + 1)
        temporal = _windowed((self._tuned_share - tuned.share()) ** 2)
        return ErrorMap(spatial, SPATIAL_MARGIN), ErrorMap(temporal, TEMPORAL_MARGIN)


def joint_index(spatial: float, temporal: float) -> float:
    return spatial * math.sqrt(temporal)


def _masked(error: FloatArray, first: FloatArray, second: FloatArray, floor: float) -> FloatArray:
    """A local squared error, masked by the greater of two local energies."""
    return np.asarray(0.5 * error / (np.sqrt(np.maximum(first, second)) + floor) ** 2)


def _low_pass_error(first: FloatArray, second: FloatArray) -> FloatArray:
    """Each pixel is taken less the mean of the window that it is seen in, so this is no filter."""
    means = [np.ascontiguousarray(_windowed(low)) for low in (first, second)]
    height, width = means[0].shape
    sums = np.zeros((3, height, width), np.float32)
    for (top, left), weight in np.ndenumerate(np.outer(_WINDOW, _WINDOW)):
        f, g = (
            np.abs(low[top : top + height, left : left + width] - mean)
            for low, mean in zip((first, second), means, strict=True)
        )
        for total, values in zip(sums, (f - g, f, g), strict=True):
            total += weight * values**2
    # Stored as `_windowed` stores the errors that are added to it.
    return np.asfortranarray(_masked(sums[0], sums[1], sums[2], _C2))


def _windowed(values: FloatArray) -> FloatArray:
    return correlated(values, _WINDOW, _WINDOW)


def _trim(gabor: Gabor) -> int:
    return _RESPONSE_MARGIN - gabor.envelope.reach
