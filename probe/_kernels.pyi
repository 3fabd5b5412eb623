from typing import Any

from numpy.typing import NDArray

from probe.arrays import ByteArray, FloatArray

def block_differences(first: ByteArray, second: ByteArray, /) -> bytearray: ...
def block_sobel(luma: ByteArray, /) -> tuple[bytearray, float]: ...
def carry_errors(
    vectors: NDArray[Any],
    past: FloatArray,
    future: FloatArray,
    columns: int,
    left: float,
    above: float,
    point: int,
    /,
) -> bytearray: ...
def find_start_code(data: bytes, start: int, end: int, /) -> int: ...
