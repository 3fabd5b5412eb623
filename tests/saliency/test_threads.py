"""The command gives BLAS one thread, and a caller of the Python API may give it more."""

import os
import subprocess
import sys

_PRINT_MAPS = """
import zlib
import numpy as np
from probe.saliency.geometry import resize
values = np.random.default_rng(0).random((135, 240), np.float32)
for shape in (36, 64), (68, 120), (36, 45), (135, 240):
    print(zlib.crc32(values := resize(values, shape, blur=0.02)))
"""


def maps_with(threads):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": str(threads)}
    return subprocess.check_output([sys.executable, "-c", _PRINT_MAPS], env=environment)


def test_a_resized_map_is_the_same_to_the_bit_on_any_number_of_threads():
    assert maps_with(2) == maps_with(1)
