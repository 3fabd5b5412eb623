"""The papers' ways to join spatial, temporal and face saliency, each in 0..1."""

import numpy as np

from probe.arrays import FloatArray


def product_fusion(spatial: FloatArray, temporal: FloatArray) -> FloatArray:
    """The baseline of Boujut 2012, II-C: salient only where both maps agree."""
    return spatial * temporal


def log_fusion(spatial: FloatArray, temporal: FloatArray) -> FloatArray:
    """Boujut 2012, eq. 6, with alpha = 0.5."""
    fused: FloatArray = (np.log1p(spatial) + np.log1p(temporal)) / 2
    return fused


def square_fusion(spatial: FloatArray, temporal: FloatArray) -> FloatArray:
    """Boujut 2012, eq. 7."""
    return (spatial + temporal) ** 2


def semantic_fusion(spatial: FloatArray, temporal: FloatArray, faces: FloatArray) -> FloatArray:
    """The face paper's eq. 4, with alpha = beta = 1 and gamma = 2."""
    fused: FloatArray = (np.log1p(spatial) + np.log1p(temporal) + 2 * np.log1p(faces)) / 4
    return fused
