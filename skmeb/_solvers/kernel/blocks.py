"""Solve a `Program` whose matrix fits in the cache: the working set of `decomposition`.

SMO is tried first. Once it has proved slow, the matrix is ill-conditioned, and pivots take over:
on a tableau where many rows must enter or leave, and otherwise on a Cholesky factor, which starts
sooner and is more exact. See `skmeb._core.smo` and `skmeb._core.tableau`.
"""

import numpy as np
from scipy.linalg.blas import dsymv

from skmeb._core.smo import Block
from skmeb._core.tableau import BORDER, Tableau
from skmeb._kernels.gram import Gram
from skmeb._kernels.program import Program
from skmeb._solvers import routes
from skmeb._solvers.kernel.optimality import KKTConditions, count_free, reduced_gradient
from skmeb._utils.typing import Floats, Indices

#: Pivots on this few rows are cheap, even if free rows outside the block will undo their work.
_FEW_ROWS = 256
#: Multiply-adds that the pivots of one block may take, about a second on a factor.
_PIVOT_WORK = 2**31
#: The same on a tableau, in BLAS.
_SWEEP_WORK = 2**34
#: Pivots for each row of a block, at most: enough for each to enter and leave a few times.
_PIVOTS_PER_ROW = 8
#: SMO steps for each row of a block before SMO counts as slow.
_SMO_STEPS_PER_ROW = 4
#: Pivoting on f free rows takes about as long as f² / this steps of SMO.
_PIVOT_COST_DIVISOR = 16
#: A tableau repays its inverse from `_MIN_TABLEAU_FREE` free rows, if there is a violator for every
#: `_FREE_PER_VIOLATOR` of them.
_MIN_TABLEAU_FREE = 48
_FREE_PER_VIOLATOR = 20
#: A tableau that changes the sums by more than this share has lost its digits.
_DRIFT = 1e-10
#: A block is rescaled unless its diagonal is within this factor of 1.
_WELL_SCALED = 1e3


class BlockSolver:
    """Solves the working sets of one program, and remembers whether SMO was slow on them."""

    def __init__(self) -> None:
        self.is_pivoting = False

    def solve(
        self, program: Program, coef: Floats, gradient: Floats, target: float, has_all_free: bool
    ) -> Floats:
        """Return better coefficients. `coef` and `gradient` are overwritten."""
        size = len(program)
        scale = _block_scale(program.gram)
        gradient /= scale
        target /= scale
        may_pivot = has_all_free or size <= _FEW_ROWS
        block = None
        if not (self.is_pivoting and may_pivot):
            routes.note("smo")
            block = _block(program, coef, gradient, scale)
            if block.exchange(target, _SMO_STEPS_PER_ROW * size) or not may_pivot:
                return coef
            # Give SMO about the time that pivots would take.
            if block.exchange(target, count_free(program, coef) ** 2 // _PIVOT_COST_DIVISOR):
                return coef
            self.is_pivoting = True
        kkt = KKTConditions(program, coef, gradient)
        can_sweep = _has_many_free(program, kkt) and not program.gram.has_far_rows
        if can_sweep and routes.takes("tableau", _has_many_violators(kkt, target)):
            block = None  # two matrices and a factor would not fit in the cache
            if _sweep(program, coef, gradient, kkt, target, scale):
                return coef
        routes.note("cholesky-pivots")
        steps = min(_PIVOTS_PER_ROW * size, _PIVOT_WORK // (size * (count_free(program, coef) + 1)))
        (block or _block(program, coef, gradient, scale)).pivot(target, steps)
        return coef


def _has_many_free(program: Program, kkt: KKTConditions) -> bool:
    """Tell whether enough rows are free for a tableau, some of them in each group."""
    counts = [np.count_nonzero(kkt.is_free[rows]) for rows, _ in program.groups()]
    return bool(min(counts) > 1 and sum(counts) >= _MIN_TABLEAU_FREE)


def _block_scale(gram: Gram) -> float:
    """Return what to divide the matrix by, so that its entries are about 1."""
    # Scaled by a far row, the entries of the others would underflow.
    scale = gram.typical_norm**2 if gram.has_far_rows else float(gram.diagonal.max())
    return scale if scale > 0 and not 1 / _WELL_SCALED < scale < _WELL_SCALED else 1.0


def _matrix(gram: Gram, places: Indices, scale: float) -> Floats:
    matrix = gram.block(places)
    if scale != 1:
        matrix /= scale
    return matrix


def _block(program: Program, coef: Floats, gradient: Floats, scale: float) -> Block:
    matrix = _matrix(program.gram, np.arange(len(program)), scale)
    return Block(matrix, coef, gradient, program.low, program.high, program.split)


def _has_many_violators(kkt: KKTConditions, target: float) -> bool:
    n_violators = np.count_nonzero(kkt.row_violations[~kkt.is_free] > target)
    return bool(np.count_nonzero(kkt.is_free) <= _FREE_PER_VIOLATOR * n_violators)


def _sweep(
    program: Program,
    coef: Floats,
    gradient: Floats,
    kkt: KKTConditions,
    target: float,
    scale: float,
) -> bool:
    """Improve `coef` on a tableau. Tell whether that worked; if not, nothing has changed."""
    size = len(program)
    reduced = reduced_gradient(program, kkt, gradient)
    order = np.argsort(~kkt.is_free, kind="stable")
    matrix = _matrix(program.gram, np.pad(order, (0, BORDER)), scale)
    diagonal = matrix.diagonal().copy()
    moved = coef[order]
    bounds = program.low[order], program.high[order]
    groups = (order >= program.split).astype(np.uint8)
    tableau = Tableau(matrix, moved, reduced[order], *bounds, groups, int(kkt.is_free.sum()))
    # A violation is a difference of two reduced gradients.
    tableau.solve(target / 2, min(_PIVOTS_PER_ROW * size, _SWEEP_WORK // size**2))
    moved = np.clip(moved, *bounds)
    change = moved - coef[order]
    # The tableau has left K in the lower triangle.
    np.fill_diagonal(matrix, diagonal)
    rise = dsymv(1.0, matrix.T, np.pad(change, (0, BORDER)))[:size]
    drift = abs(np.bincount(groups, change)).sum()
    if not (change @ (reduced[order] + rise / 2) < 0 and drift <= _DRIFT * abs(coef).sum()):
        return False
    coef[order] = moved
    return True
