"""A start for `KernelSoftMargin` from the interior-point method, where the kernel has a low rank.

A smooth kernel on few columns has a matrix of low rank, to rounding. Its soft margin has many rows
at their caps and few free, and decomposition moves them a few hundred at a time. With a factor
K ≈ LL', the problem is a linear one on the rows of L, as in Fine and Scheinberg (2001), and the
interior-point method moves all rows at once. For rank r, a step costs O(nr²).
"""

import numpy as np
from scipy import linalg

from skmeb._kernels.gram import Gram
from skmeb._numerics.arrays import spread
from skmeb._problems.kernel.soft_margin import KernelSoftMargin
from skmeb._problems.soft_margin import SoftMargin
from skmeb._rows.memory import DenseRows
from skmeb._solvers import routes
from skmeb._solvers.soft_margin import systems
from skmeb._solvers.soft_margin.interior_point import Iterate
from skmeb._utils.typing import Floats

#: Beyond this rank, or this multiple of √n, decomposition is faster: it costs O(n²).
_MAX_RANK = 400
_RANK_PER_ROOT = 3.5
#: The share of the cache that the factor may take.
_CACHE_SHARE = 3 / 4
#: What the factor leaves of k(x, x), times the total cost, is at most this.
_RESIDUAL = 300.0
#: The gap of the interior-point method, and the share of a cap within which a row is at a bound.
_GAP = 1e-7
_AT_BOUND = 1e-4
#: A backstop: the method usually takes a few dozen steps.
_MAX_STEPS = 150


def low_rank_start(problem: KernelSoftMargin) -> Floats | None:
    """Return feasible coefficients near the solution, or None if the rank is too high."""
    gram = problem.gram
    n = len(gram)
    max_rank = int(
        min(_MAX_RANK, _RANK_PER_ROOT * n**0.5, _CACHE_SHARE * gram.kernel.cache_words / n)
    )
    if gram.has_far_rows or gram.precision.is_rounded or not max_rank:
        return None
    residual = _RESIDUAL / problem.penalty
    # The rank of a sample is no higher, and costs little to find.
    sample = spread(n, min(2 * max_rank + 1, gram.block_limit))
    sample_rank = linalg.lapack.dpstrf(gram.block(sample), tol=residual, overwrite_a=True)[2]
    if not routes.takes("low-rank", sample_rank <= max_rank):
        return None
    if (factor := _factorise(gram, residual, max_rank)) is None:
        return None
    routes.note("interior-point")
    caps = problem.program.low + problem.program.high
    linear = SoftMargin(DenseRows(factor), caps, np.zeros(factor.shape[1]))
    point = Iterate(linear, systems.by_matrix)
    for _ in range(_MAX_STEPS):
        if point.gap <= _GAP * linear.upper:
            break
        point.advance()
    shares = point.duals / abs(caps)
    shares[shares < _AT_BOUND * shares.max()] = 0
    shares[shares > 1 - _AT_BOUND] = 1
    return problem.program.restore_feasibility(shares * caps, -problem.signs)


def _factorise(gram: Gram, residual: float, max_rank: int) -> Floats | None:
    """Return a pivoted Cholesky factor that leaves at most `residual` of the diagonal, or None."""
    columns = np.empty((max_rank, len(gram)))
    left = gram.diagonal.copy()
    for rank in range(max_rank):
        pivot = left.argmax()
        column = (
            gram.product(np.array([pivot]), np.ones(1)) - columns[:rank, pivot] @ columns[:rank]
        )
        columns[rank] = column / np.sqrt(left[pivot])
        left -= columns[rank] ** 2
        if left.max() <= residual:
            return columns[: rank + 1].T
    return None
