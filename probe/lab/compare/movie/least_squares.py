"""Many small least-squares problems at once, given as normal equations along the last axis.

An eigendecomposition of each would take most of MOVIE's time. So all are inverted together, and
only those are decomposed whose rank or condition cheap bounds leave in doubt.
"""

from dataclasses import dataclass

import numpy as np

from probe.arrays import BoolArray, FloatArray, IntArray

# Both are for eigenvalues, which are the squares of the singular values of the equations.
_WORST_CONDITION = 10.0**2
_NEGLIGIBLE = 1e-6**2
_CLEARLY_NOT_NEGLIGIBLE = 1000 * _NEGLIGIBLE


@dataclass(frozen=True, slots=True)
class Solution:
    unknowns: FloatArray
    """Of least norm, where the equations leave a choice."""
    dropped: IntArray
    """How many singular values were negligible."""
    well_conditioned: BoolArray
    """Whether the others lie within a factor of 10."""


def solve(normal: FloatArray, right: FloatArray) -> Solution:
    """`normal` is shaped [unknowns, unknowns, problems], and `right` [unknowns, problems]."""
    with np.errstate(all="ignore"):  # a singular matrix fails every comparison below
        inverse = _inverted(normal)
        unknowns = np.einsum("ijn,jn->in", inverse, right)
        low, high = _largest_eigenvalue_bounds(normal)
        inverse_low, inverse_high = _largest_eigenvalue_bounds(inverse)
        full_rank = inverse_high < 1 / _CLEARLY_NOT_NEGLIGIBLE
        good = high * inverse_high < _WORST_CONDITION
        doubtful = ~(full_rank & (good | (low * inverse_low > _WORST_CONDITION)))
    exact = _decomposed(normal[..., doubtful], right[..., doubtful])
    dropped = np.zeros(len(good), np.intp)
    unknowns[:, doubtful], dropped[doubtful] = exact.unknowns, exact.dropped
    good[doubtful] = exact.well_conditioned
    return Solution(unknowns, dropped, good)


def _decomposed(normal: FloatArray, right: FloatArray) -> Solution:
    values, vectors = np.linalg.eigh(np.moveaxis(normal, -1, 0))
    dropped = values < _NEGLIGIBLE
    divisors = np.where(dropped, np.inf, values)
    unknowns = np.einsum("nij,nj->in", vectors, np.einsum("nij,in->nj", vectors, right) / divisors)
    good = values[:, -1] < _WORST_CONDITION * divisors.min(axis=1)
    return Solution(unknowns, dropped.sum(axis=1), good)


def _inverted(matrices: FloatArray) -> FloatArray:
    """Gauss-Jordan elimination, which needs no pivoting on positive definite matrices."""
    work = matrices.copy()
    for k in range(len(work)):
        column = work[:, k].copy()
        work[:, k] = 0
        work[k, k] = 1
        row = work[k] / column[k]
        work -= column[:, None] * row
        work[k] = row
    return work


def _largest_eigenvalue_bounds(matrices: FloatArray) -> tuple[FloatArray, FloatArray]:
    """From the sums of the eigenvalues' second and fourth powers, which the largest dominates."""
    squared = np.einsum("ijn,jkn->ikn", matrices, matrices)
    second, fourth = np.trace(squared), np.einsum("ijn,ijn->n", squared, squared)
    return np.sqrt(fourth / second), np.sqrt(np.sqrt(fourth))
