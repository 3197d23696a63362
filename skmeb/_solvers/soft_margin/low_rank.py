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
from skmeb._numerics.ranking import largest
from skmeb._problems.kernel.soft_margin import KernelSoftMargin
from skmeb._problems.soft_margin import SoftMargin
from skmeb._rows.memory import DenseRows
from skmeb._solvers import routes
from skmeb._solvers.soft_margin import systems
from skmeb._solvers.soft_margin.interior_point import Iterate
from skmeb._utils.cancellation import check_cancelled
from skmeb._utils.typing import Floats

#: Beyond this rank, or this multiple of √n, decomposition is faster: it costs O(n²).
_MAX_RANK = 400
_RANK_PER_ROOT = 3.5
#: The share of the cache that the factor may take. The rest is for the columns being added.
_CACHE_SHARE = 3 / 4
_NEW_COLUMNS_SHARE = 1 / 8
#: What the factor leaves of k(x, x), times the total cost, is at most this.
_RESIDUAL = 300.0
#: Rows that are tried as pivots together.
_BATCH = 256
#: A batch gives pivots down to this share of its largest.
_PIVOT_SHARE = 1e-2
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
    if gram.has_far_rows or gram.precision.is_rounded or gram.block_limit < _BATCH:
        return None
    residual = _RESIDUAL / problem.penalty
    # The rank of a sample is no higher, and costs little to find.
    sample = spread(n, min(2 * max_rank + 1, gram.block_limit))
    sample_rank = linalg.lapack.dpstrf(gram.block(sample), tol=residual, overwrite_a=True)[2]
    if not routes.takes("low-rank", sample_rank <= max_rank):
        return None
    factor = np.empty((n, max_rank), order="F")
    if not (rank := _factorise(gram, residual, factor)):
        return None
    routes.note("interior-point")
    caps = problem.program.low + problem.program.high
    linear = SoftMargin(DenseRows(factor[:, :rank]), caps, np.zeros(rank))
    point = Iterate(linear, systems.by_matrix)
    for _ in range(_MAX_STEPS):
        if point.gap <= _GAP * linear.upper:
            break
        point.advance()
    shares = point.duals / abs(caps)
    shares[shares < _AT_BOUND * shares.max()] = 0
    shares[shares > 1 - _AT_BOUND] = 1
    return problem.program.restore_feasibility(shares * caps, -problem.signs)


def _factorise(gram: Gram, residual: float, out: Floats) -> int:
    """Fill `out` with a pivoted Cholesky factor that leaves at most `residual` of the diagonal.

    Return its rank, or 0 if `out` has too few columns.
    """
    factor = out[:, :0]
    left = gram.diagonal.copy()
    while left.max() > residual:
        check_cancelled()
        batch = largest(left, _BATCH) if factor.size else spread(len(gram), _BATCH)
        block = gram.block(batch) - factor[batch] @ factor[batch].T
        # Pivots far below the largest that is left would be unstable, and might not be needed.
        least = max(residual, _PIVOT_SHARE * min(left.max(), block.diagonal().max()))
        if block.diagonal().max() <= residual and factor.size:
            break
        triangle, order, rank, _ = linalg.lapack.dpstrf(block, tol=least, lower=True)
        rank = min(rank, int(_NEW_COLUMNS_SHARE * out.shape[1]) + 1)
        if not rank or factor.shape[1] + rank > out.shape[1]:
            return 0
        pivots = batch[order[:rank] - 1]
        columns = gram.kernel.block(gram.rows, gram.rows.subset(pivots))
        columns -= factor @ factor[pivots].T
        columns = linalg.solve_triangular(triangle[:rank, :rank], columns.T, lower=True).T
        left -= np.einsum("ij,ij->i", columns, columns)
        factor = out[:, : factor.shape[1] + rank]
        factor[:, -rank:] = columns
    return factor.shape[1]
