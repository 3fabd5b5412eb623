import numpy as np
import pytest

from probe.saliency import fusion

SPATIAL, TEMPORAL, FACES = np.array([[0, 1, 0.5], [0, 0, 0.2], [1, 0, 0.5]])


def test_product():
    assert fusion.product_fusion(SPATIAL, TEMPORAL) == pytest.approx([0, 0, 0.1])


def test_log():
    assert fusion.log_fusion(SPATIAL, TEMPORAL) == pytest.approx([0, 0.346574, 0.293893], abs=1e-6)


def test_square():
    assert fusion.square_fusion(SPATIAL, TEMPORAL) == pytest.approx([0, 1, 0.49])


def test_faces_weigh_twice_in_the_three_way_fusion():
    fused = fusion.semantic_fusion(SPATIAL, TEMPORAL, FACES)
    assert fused == pytest.approx([0.346574, 0.173287, 0.349679], abs=1e-6)
