"""The five classes of motion activity: section 3.4."""

import numpy as np

from probe.arrays import FloatArray, IntArray

CLASSES = (1, 2, 3, 4, 5)
# The thesis compares a clip with five examples that it does not publish. These stand in for
# their descriptors: a still scene, a moving subject, and a slow, a brisk and a fast camera.
_EXAMPLES = np.array([(0, 0, 0), (0, 2, 1), (1, 3, 2), (3, 5, 3), (6, 7, 4)])
_FRAMES_AT_ONCE = 100
"""As floats, all of a long clip's vectors would take gigabytes."""


def descriptors(vectors: IntArray) -> FloatArray:
    """Peker's `median`, `max2` and `var` of the magnitudes in each frame, averaged over frames."""
    by_frame = []
    for start in range(0, len(vectors), _FRAMES_AT_ONCE):
        some = vectors[start : start + _FRAMES_AT_ONCE]
        magnitudes = np.linalg.norm(some, axis=-1).reshape(len(some), -1)
        by_frame.append([*np.percentile(magnitudes, (50, 90), axis=1), magnitudes.var(axis=1)])
    return np.asarray(np.concatenate(by_frame, axis=1).mean(axis=1))


def motion_class(vectors: IntArray) -> int:
    """The example nearest by `median`; a tie goes to `max2` and then to `var`."""
    distances = np.abs(_EXAMPLES - descriptors(vectors))
    return CLASSES[min(range(len(CLASSES)), key=lambda example: tuple(distances[example]))]
