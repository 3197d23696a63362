"""Principal pivoting on a dense tableau, for the programs of `smo` that have many free rows.

This is a primal active-set method. With the basic rows B and the others N, the tableau is the
matrix after Gauss-Jordan sweeps on B and on the multipliers of the sums:

    T = [[-K_BB⁻¹, K_BB⁻¹ K_BN], [K_NB K_BB⁻¹, K_NN - K_NB K_BB⁻¹ K_BN]].

Column j of N holds the fall of each basic coefficient and the rise of each other gradient, for a
unit rise of c[j]. So a step needs no solve, and T[j, j] is the curvature along that edge, by which
the entering row is chosen. A sweep is a rank-one update. The updates are collected and applied
together, so that nearly all of the work, size² operations a step, is in level-3 BLAS.

An explicit inverse is less exact than the factor of `smo.Block.pivot`. The caller must compute the
gradient afresh, and check that the objective fell.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

from skmeb._core.linalg cimport axpy


# This share of the diagonal is added to it. It shortens steps along dependent rows, and leaves the
# optimum where it is, since the gradient is not changed.
cdef double RIDGE = 256 * DBL_EPSILON
# A free row whose pivot is below DEPENDENT_RIDGES ridges is a copy of others. It gets the larger
# ridge, or its entries of the inverse would leave no digits to the rest.
cdef double DEPENDENT_RIDGES = 3
cdef double DEPENDENT_RIDGE = 1e-8

cdef enum:
    # Rank-one updates that are applied together.
    BATCH = 64
    # The tableau is bordered by a row for each group's sum, and one for the gradient.
    N_BORDER = 3
    NONE = -1

BORDER = N_BORDER


cdef class Tableau:
    """A program whose first `n_free` rows are free, with some in each group that has rows.

    `matrix` is overwritten. It has `BORDER` spare rows and columns after those of K. Its strictly
    lower triangle is kept. `gradient` is less an estimate of each group's multiplier.
    """

    cdef double[:, ::1] matrix
    # The updates not yet applied: T = matrix - Σ u uᵀ over the first `n_entered` rows u of
    # `pending`, + Σ u uᵀ over the last `n_left`.
    cdef double[:, ::1] pending
    cdef int n_entered, n_left
    cdef const double[::1] low, high
    cdef const unsigned char[::1] groups
    cdef double[::1] coef, gradient, diagonal, edge, column
    # 1 for a basic row and 0 for another, so that loops need no branch.
    cdef double[::1] is_basic
    cdef Py_ssize_t[2] n_basic
    cdef int size, n_free
    cdef double penalty, ridge
    cdef readonly Py_ssize_t n_sweeps

    def __init__(self, double[:, ::1] matrix, double[::1] coef, double[::1] gradient,
                 const double[::1] low, const double[::1] high, const unsigned char[::1] groups,
                 int n_free):
        self.matrix = matrix
        self.coef = coef
        self.gradient = gradient
        self.low = low
        self.high = high
        self.groups = groups
        self.size = coef.shape[0]
        self.n_free = n_free
        self.pending = np.empty((BATCH, self.size + N_BORDER))
        self.diagonal, self.edge, self.column, self.is_basic = np.zeros((4, self.size + N_BORDER))

    def solve(self, double target, Py_ssize_t max_sweeps):
        """Improve `coef` until no reduced gradient is above `target`.

        It ends early if rounding calls for that, or if a group would lose its last basic row.
        """
        cdef Py_ssize_t step, entering
        self.penalty = np.median(np.diagonal(self.matrix)[:self.size])
        self.ridge = RIDGE * self.penalty
        with nogil:
            self._border()
            if self._sweep_free_rows() and self._newton_step():
                for step in range(max_sweeps):
                    if step % BATCH == 0:
                        with gil:
                            PyErr_CheckSignals()
                    entering = self._price(target)
                    if entering == NONE or self.n_sweeps >= max_sweeps or not self._enter(entering):
                        break

    cdef void _border(self) noexcept nogil:
        """Fill the border, and add penalty E Eᵀ, as `smo` does, and the ridge."""
        cdef Py_ssize_t row, other, size = self.size
        cdef double penalty = self.penalty
        cdef double* entries
        cdef const unsigned char* groups = &self.groups[0]
        cdef unsigned char group
        for row in range(size):
            entries = &self.matrix[row, 0]
            group = groups[row]
            for other in range(row, size):
                entries[other] += penalty if groups[other] == group else 0
            entries[row] *= 1 + RIDGE
            self.diagonal[row] = entries[row]
            entries[size] = group == 0
            entries[size + 1] = group == 1
            entries[size + 2] = self.gradient[row] if row < self.n_free else 0
        for row in range(size, size + N_BORDER):
            memset(&self.matrix[row, size], 0, N_BORDER * sizeof(double))

    cdef bint _factor(self) noexcept nogil:
        """Put the Cholesky factor of the free rows in their place. Tell whether there is one."""
        cdef int stride = self.size + N_BORDER, info = 0
        cdef Py_ssize_t row, other
        cdef bint has_dependent = False
        dpotrf(b"L", &self.n_free, &self.matrix[0, 0], &stride, &info)
        if info:
            return False
        for row in range(self.n_free):
            if self.matrix[row, row] ** 2 < DEPENDENT_RIDGES * RIDGE * self.diagonal[row]:
                self.diagonal[row] *= 1 + DEPENDENT_RIDGE
                has_dependent = True
        if has_dependent:
            for row in range(self.n_free):
                self.matrix[row, row] = self.diagonal[row]
                for other in range(row + 1, self.n_free):
                    self.matrix[row, other] = self.matrix[other, row] + self.penalty * (
                        self.groups[row] == self.groups[other])
            dpotrf(b"L", &self.n_free, &self.matrix[0, 0], &stride, &info)
        return info == 0

    cdef bint _sweep_free_rows(self) noexcept nogil:
        """Make the free rows and the multipliers basic. Tell whether the matrix allowed it."""
        cdef int stride = self.size + N_BORDER, count = self.n_free, rest = stride - count, info = 0
        cdef double one = 1, minus_one = -1
        cdef double* corner = &self.matrix[0, 0]
        cdef double* side = &self.matrix[0, count]
        cdef Py_ssize_t row, other
        cdef int group
        if not self._factor():
            return False
        dtrsm(b"R", b"L", b"T", b"N", &rest, &count, &one, corner, &stride, side, &stride)
        dsyrk(b"L", b"N", &rest, &count, &minus_one, side, &stride, &one,
              &self.matrix[count, count], &stride)
        dtrsm(b"R", b"L", b"N", b"N", &rest, &count, &one, corner, &stride, side, &stride)
        dpotri(b"L", &count, corner, &stride, &info)
        for row in range(count):
            for other in range(row, count):
                self.matrix[row, other] = -self.matrix[row, other]
            self.is_basic[row] = 1
            self.n_basic[self.groups[row]] += 1
        for row in range(stride):
            self.diagonal[row] = self.matrix[row, row]
        for group in range(2):
            if self.n_basic[group]:
                self._read(self.size + group, &self.column[0])
                if not self.column[self.size + group] < 0:
                    return False
                self._sweep(self.size + group, &self.column[0])
        return True

    cdef void _read(self, Py_ssize_t row, double* out) noexcept nogil:
        """Write a column of the tableau to `out`."""
        cdef Py_ssize_t at, length = self.size + N_BORDER
        for at in range(row):
            out[at] = self.matrix[at, row]
        memcpy(out + row, &self.matrix[row, row], (length - row) * sizeof(double))
        for at in range(self.n_entered):
            axpy(out, -self.pending[at, row], &self.pending[at, 0], length)
        for at in range(BATCH - self.n_left, BATCH):
            axpy(out, self.pending[at, row], &self.pending[at, 0], length)

    cdef void _sweep(self, Py_ssize_t row, const double* column) noexcept nogil:
        """Move `row`, whose column this is, into the basis or out of it."""
        cdef Py_ssize_t at, length = self.size + N_BORDER
        cdef double pivot = column[row], scale = 1 / sqrt(fabs(pivot))
        cdef double sign = 1 if pivot > 0 else -1
        cdef double* diagonal = &self.diagonal[0]
        cdef double* update
        # With its old entries cleared, the same rank-one update gives the row its new ones.
        for at in range(row):
            self.matrix[at, row] = 0
        memset(&self.matrix[row, row], 0, (length - row) * sizeof(double))
        for at in range(BATCH):
            self.pending[at, row] = 0
        diagonal[row] = 0
        if pivot > 0:
            update = &self.pending[self.n_entered, 0]
            self.n_entered += 1
        else:
            self.n_left += 1
            update = &self.pending[BATCH - self.n_left, 0]
        for at in range(length):
            update[at] = scale * column[at]
        update[row] = scale if self.is_basic[row] else -scale
        for at in range(length):
            diagonal[at] -= sign * update[at] * update[at]
        self.is_basic[row] = 1 - self.is_basic[row]
        self.n_sweeps += 1
        if self.n_entered + self.n_left == BATCH:
            self._apply_pending()

    cdef void _apply_pending(self) noexcept nogil:
        cdef int length = self.size + N_BORDER
        cdef double one = 1, minus_one = -1
        if self.n_entered:
            dsyrk(b"L", b"N", &length, &self.n_entered, &minus_one, &self.pending[0, 0], &length,
                  &one, &self.matrix[0, 0], &length)
        if self.n_left:
            dsyrk(b"L", b"N", &length, &self.n_left, &one, &self.pending[BATCH - self.n_left, 0],
                  &length, &one, &self.matrix[0, 0], &length)
        self.n_entered = self.n_left = 0

    cdef Py_ssize_t _price(self, double target) noexcept nogil:
        """Return the violator whose edge promises the greatest fall of the objective, or NONE."""
        cdef Py_ssize_t row, best = NONE
        cdef double most = 0, slope, slack, curvature, step, fall
        for row in range(self.size):
            slope = fabs(self.gradient[row])
            if slope <= target:  # as is that of every basic row
                continue
            slack = fabs(self._bound(row, -self.gradient[row]) - self.coef[row])
            curvature = max(self.diagonal[row], self.ridge)
            step = min(slope / curvature, slack)
            fall = step * (slope - step * curvature / 2)
            if fall > most:
                most = fall
                best = row
        return best

    cdef inline double _bound(self, Py_ssize_t row, double move) noexcept nogil:
        return self.high[row] if move > 0 else self.low[row]

    cdef Py_ssize_t _advance(self, double* step) noexcept nogil:
        """Go along `edge` by `step`, or shorten that and return the basic row in the way."""
        cdef Py_ssize_t row, blocker = NONE
        cdef double length = step[0], move, reached
        cdef double* coef = &self.coef[0]
        cdef double* gradient = &self.gradient[0]
        cdef const double* edge = &self.edge[0]
        cdef const double* is_basic = &self.is_basic[0]
        for row in range(self.size):
            move = -edge[row] * is_basic[row]
            reached = coef[row] + length * move
            if (reached < self.low[row] or reached > self.high[row]) and move != 0:
                length = max((self._bound(row, move) - coef[row]) / move, 0)
                blocker = row
        for row in range(self.size):
            move = length * edge[row]
            coef[row] -= move * is_basic[row]
            gradient[row] += move * (1 - is_basic[row])
        if blocker != NONE:
            coef[blocker] = self._bound(blocker, -edge[blocker])
        step[0] = length
        return blocker

    cdef bint _leave(self, Py_ssize_t row) noexcept nogil:
        """Take `row` out of the basis and of `edge`. Tell whether the basis can spare it."""
        self._read(row, &self.column[0])
        if self.n_basic[self.groups[row]] == 1 or not self.column[row] < 0:
            return False
        cdef double rise = -self.edge[row] / self.column[row]
        axpy(&self.edge[0], rise, &self.column[0], self.size)
        self.edge[row] = rise
        self._sweep(row, &self.column[0])
        self.n_basic[self.groups[row]] -= 1
        return True

    cdef bint _newton_step(self) noexcept nogil:
        """Bring the basic gradients to 0, dropping the rows in the way. Tell whether it did."""
        cdef Py_ssize_t row
        cdef double remaining = 1, step
        self._read(self.size + 2, &self.edge[0])
        while True:
            step = remaining
            row = self._advance(&step)
            if row == NONE:
                break
            if not self._leave(row):
                return False
            # A basic gradient has been falling in proportion, unrecorded.
            remaining -= step
            self.edge[row] -= self.gradient[row]
            self.gradient[row] *= remaining
        for row in range(self.size):
            self.gradient[row] *= 1 - self.is_basic[row]
        return True

    cdef bint _enter(self, Py_ssize_t row) noexcept nogil:
        """Move `row` until its gradient is 0 or it meets a bound. Tell whether it got there."""
        cdef double sign = -1 if self.gradient[row] > 0 else 1
        cdef double bound = self._bound(row, sign), slack, curvature, step
        cdef Py_ssize_t blocker
        self._read(row, &self.edge[0])
        self._scale_edge(sign)
        while True:
            slack = fabs(bound - self.coef[row])
            curvature = sign * self.edge[row]
            step = min(fabs(self.gradient[row]) / max(curvature, self.ridge), slack)
            blocker = self._advance(&step)
            self.coef[row] = bound if step == slack else self.coef[row] + sign * step
            if blocker == NONE:
                break
            if not self._leave(blocker):
                return False
        if step == slack:
            return True
        if not curvature > self.ridge / 2:  # which holds in exact arithmetic
            return False
        self._scale_edge(sign)
        self.gradient[row] = 0
        self._sweep(row, &self.edge[0])
        self.n_basic[self.groups[row]] += 1
        return True

    cdef inline void _scale_edge(self, double sign) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(self.size):
            self.edge[at] *= sign
