"""Newton steps on the linear C-SVM with the squared loss, and the bounds that each one proves.

`_solvers/soft_margin/newton.py` has the method, and `_problems/soft_margin.py` the bounds. Here the
matrix is only updated, by the rows that cross the margin's edge. A plane's last entry is its level.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

from skmeb._core.linalg cimport axpy, dot
from skmeb._core.storage cimport Storage, add_row, next_random, row_dot

from skmeb._utils.cancellation import check_cancelled

cdef enum:
    BLOCK = 120  # rows that enter the matrix at a time; 128 would collide in the cache
    MAX_LINE_STEPS = 60
    MAX_CG_STEPS = 500
    MAX_SWEEPS = 60
    CHECKED_ENTRIES = 1 << 24  # entries that are read between two looks for Ctrl-C

# The relative error of a sum of products, by which each bound is moved outwards.
cdef double ROUNDING = 8 * DBL_EPSILON
# A line search ends when its length would change by less than this share.
cdef double LINE_SHARE = 0.05
# The residual that conjugate gradients leave is the share of rows that crossed the edge, within
# these limits: an exact step is wasted on rows that will not stay.
cdef double MIN_CG_SHARE = 0.05, MAX_CG_SHARE = 0.3
# In a sweep, the level moves as the coefficient of a column with this share of a squared length.
cdef double LEVEL_SHARE = 0.05
# A row is left out once it clears the margin by this share of the last sweep's largest violation.
cdef double CLEARANCE = 0.5
# Sweeps aim at this share of `tol`, and must shrink their gap by this factor each, after a few.
cdef double TOL_SHARE = 0.1, SLOWEST = 0.9, GRACE = 4


cdef class MarginSteps:
    """Float64 rows in CSR form, of which the `chosen` have `costs`, signed by class.

    Dense rows have `columns` None, and only they may be solved `by_matrix`. `lengths` are those of
    the chosen rows. `start` is the first normal.
    """

    cdef readonly double lower, upper
    #: Whether the last step ended at the optimum, as far as rounding shows.
    cdef readonly bint is_exact
    #: The plane of `upper`, and the duals of `lower`, signed by class.
    cdef readonly object best_plane, best_duals
    cdef object arrays
    cdef Storage rows
    cdef bint by_matrix
    cdef Py_ssize_t n, d, n_inside, n_crossed
    cdef const Py_ssize_t[::1] chosen
    cdef const double[::1] costs, lengths
    cdef Py_ssize_t[::1] inside, crossed
    cdef double[::1] margins, reached, curvatures, kept_duals
    cdef double[::1] plane, step, descent, residual, direction, image, kept_plane
    cdef double[:, ::1] sums, matrix, factor, block, weighted

    def __init__(self, const double[::1] data, const int32_t[::1] columns,
                 const Py_ssize_t[::1] starts, const Py_ssize_t[::1] chosen,
                 const double[::1] costs, const double[::1] lengths, const double[::1] start,
                 bint by_matrix):
        self.arrays = data, columns, starts
        self.rows = Storage(&data[0], NULL, &starts[0])
        if columns is not None:
            self.rows.columns = &columns[0]
        self.chosen, self.costs, self.lengths, self.by_matrix = chosen, costs, lengths, by_matrix
        self.n, self.d, self.upper = chosen.shape[0], start.shape[0], INFINITY
        self.inside, self.crossed = np.empty((2, self.n), np.intp)
        self.margins, self.reached, self.curvatures = np.zeros((3, self.n))
        (self.plane, self.step, self.descent, self.residual, self.direction,
         self.image) = np.zeros((6, self.d + 1))
        self.kept_plane = self.best_plane = np.zeros(self.d + 1)
        self.kept_duals = self.best_duals = np.zeros(self.n)
        self.sums = np.empty((2, self.d))
        if by_matrix:
            self.matrix, self.factor = np.zeros((2, self.d + 1, self.d + 1))
            self.block, self.weighted = np.empty((2, self.d + 1, BLOCK))
        self.plane[:self.d] = start
        self.step[self.d] = 1
        cdef Py_ssize_t k
        with nogil:
            if dot(&start[0], &start[0], self.d):
                self.find_margins(&self.plane[0], &self.margins[0])
            for k in range(self.n):
                self.reached[k] = self.margins[k] + copysign(1, costs[k])
            self.move(self.line_search())
            self.measure(True)

    def advance(self):
        """Take a step."""
        cdef double length, gain
        # Taking a large row out of the matrix leaves its rounding behind. If no row has crossed and
        # the optimum is still not reached, that is why.
        cdef bint is_rebuilt = self.n_inside <= self.n_crossed or not self.n_crossed
        with nogil:
            if self.by_matrix:
                self.update_matrix(is_rebuilt)
                self.solve_by_matrix()
            else:
                self.solve_by_gradients()
            gain = dot(&self.descent[0], &self.step[0], self.d + 1) / 2
            length = self.take_step()
        if length == 1 and not self.n_crossed:
            gain = min(gain, dot(&self.descent[0], &self.descent[0], self.d + 1))
        self.is_exact = self.by_matrix and is_rebuilt and length == 1 and not self.n_crossed
        self.is_exact |= not gain > DBL_EPSILON * self.lower

    def sweep(self, double[::1] duals, double tol):
        """Move towards the plane that coordinate ascent finds from these non-negative duals.

        This is liblinear's dual method, with the level as the multiplier of Σ yᵢaᵢ = 0. It ends
        near `tol`, or when it gains too slowly.
        """
        cdef Storage rows = self.rows
        cdef Py_ssize_t[::1] order = np.arange(self.n)
        cdef Py_ssize_t count, i, j, k, n_kept, size = self.n, d = self.d
        cdef double *normal = &self.image[0]
        cdef double level = self.plane[d], balance = 0, slack = INFINITY, first = 0
        cdef double stiffness = LEVEL_SHARE * dot(&self.lengths[0], &self.lengths[0], size) / size
        cdef double sign, softness, slope, change, gap, total, largest
        cdef uint64_t random = 1
        with nogil:
            self.combine(duals, normal)
            for k in range(size):
                balance += copysign(duals[k], self.costs[k])
            for count in range(MAX_SWEEPS):
                for j in range(1, size):
                    random = next_random(random)
                    i = <Py_ssize_t>(((random >> 32) * <uint64_t>(j + 1)) >> 32)
                    order[i], order[j] = order[j], order[i]
                n_kept = 0
                gap = total = largest = 0
                for j in range(size):
                    k = order[j]
                    sign, softness = copysign(1, self.costs[k]), 0.5 / fabs(self.costs[k])
                    slope = 1 - sign * (row_dot(rows, self.chosen[k], normal) + level)
                    order[n_kept] = k
                    n_kept += (duals[k] > 0) | (slope > -slack)
                    if duals[k] == 0 and slope <= 0:
                        continue
                    slope -= softness * duals[k]
                    change = slope / (self.lengths[k] * self.lengths[k] + stiffness + softness)
                    change = max(change, -duals[k])
                    duals[k] += change
                    add_row(rows, self.chosen[k], sign * change, normal)
                    level += stiffness * sign * change
                    balance += sign * change
                    total += duals[k]
                    gap += slope * slope * fabs(self.costs[k])
                    largest = max(largest, fabs(slope))
                level += stiffness * balance
                size, slack, first = n_kept, CLEARANCE * largest, first or gap
                # At the optimum, the objective is half the duals' sum.
                if not TOL_SHARE * tol * total / 2 < gap <= GRACE * first * SLOWEST ** count:
                    break
                if rows.starts[self.chosen[self.n - 1] + 1] > CHECKED_ENTRIES:
                    with gil:
                        check_cancelled()
            self.combine(duals, normal)  # anew, so that a column which no dual has is exactly 0
            normal[d] = level
            for j in range(d + 1):
                self.step[j] = normal[j] - self.plane[j]
            self.take_step()

    cdef void combine(self, const double[::1] duals, double *normal) noexcept nogil:
        cdef Py_ssize_t k
        memset(normal, 0, self.d * sizeof(double))
        for k in range(self.n):
            add_row(self.rows, self.chosen[k], copysign(duals[k], self.costs[k]), normal)

    cdef double take_step(self) noexcept nogil:
        """Move along `step`, and return the length."""
        memcpy(&self.image[0], &self.plane[0], (self.d + 1) * sizeof(double))
        axpy(&self.image[0], 1, &self.step[0], self.d + 1)
        self.find_margins(&self.image[0], &self.reached[0])
        cdef double length = self.line_search()
        self.move(length)
        self.measure(length == 1)
        return length

    cdef void find_margins(self, const double *plane, double *margins) noexcept nogil:
        cdef Storage rows = self.rows
        cdef double level = plane[self.d]
        cdef Py_ssize_t k
        for k in range(self.n):
            margins[k] = copysign(1, self.costs[k]) * (row_dot(rows, self.chosen[k], plane) + level)

    cdef double line_search(self) noexcept nogil:
        """Return about the best length of the step, by Newton's method within a bracket."""
        cdef double along = dot(&self.plane[0], &self.step[0], self.d)
        cdef double square = dot(&self.step[0], &self.step[0], self.d)
        cdef double low = -INFINITY, high = INFINITY, length = 1
        cdef double slope, curvature, rise, shortfall, pull, change
        cdef Py_ssize_t _, k
        for _ in range(MAX_LINE_STEPS):
            slope, curvature = along + length * square, square
            for k in range(self.n):
                rise = self.reached[k] - self.margins[k]
                shortfall = 1 - self.margins[k] - length * rise
                pull = (1 + copysign(1, shortfall)) * fabs(self.costs[k]) * rise
                slope -= pull * shortfall
                curvature += pull * rise
            change = -slope / curvature
            if not fabs(change) > LINE_SHARE * fabs(length):
                break
            low, high = (low, length) if slope > 0 else (length, high)
            length = length + change if low < length + change < high else (low + high) / 2
        return length

    cdef void move(self, double length) noexcept nogil:
        cdef Py_ssize_t k
        axpy(&self.plane[0], length, &self.step[0], self.d + 1)
        for k in range(self.n):
            self.margins[k] = (1 - length) * self.margins[k] + length * self.reached[k]

    cdef void measure(self, bint are_margins_fresh) noexcept nogil:
        """Find the rows inside the margin, the descent and the lower bound."""
        cdef Py_ssize_t j, k, side, n_inside = 0, n_crossed = 0, d = self.d
        cdef double dual, cost, least, value, length = 0, error = 0
        cdef double totals[2]
        cdef double losses[2]
        cdef double reaches[2]
        cdef double shares[2]
        cdef bint is_inside
        for k in range(self.n):
            is_inside = self.margins[k] < 1
            self.inside[n_inside] = self.crossed[n_crossed] = k
            n_inside += is_inside
            n_crossed += is_inside != (self.curvatures[k] > 0)
            self.curvatures[k] = 2 * is_inside * fabs(self.costs[k])
        self.n_inside, self.n_crossed = n_inside, n_crossed
        memset(&self.sums[0, 0], 0, 2 * d * sizeof(double))
        totals[0] = totals[1] = losses[0] = losses[1] = reaches[0] = reaches[1] = 0
        for j in range(n_inside):
            k = self.inside[j]
            side = self.costs[k] > 0
            dual = self.curvatures[k] * (1 - self.margins[k])
            add_row(self.rows, self.chosen[k], dual, &self.sums[side, 0])
            totals[side] += dual
            losses[side] += dual * (1 - self.margins[k]) / 2
            reaches[side] += dual * self.lengths[k]
        # The duals of the heavier class are scaled down.
        least = min(totals[0], totals[1])
        # A running sum of n terms may lose √n times the digits of one term.
        cdef double rounding = ROUNDING + DBL_EPSILON * sqrt(n_inside)
        value = 2 * least * (1 - rounding * (2 + fabs(self.plane[d])))
        for side in range(2):
            shares[side] = least / totals[side]
            value -= shares[side] * shares[side] * losses[side]
            error += rounding * shares[side] * reaches[side]
        for j in range(d):
            self.descent[j] = self.sums[1, j] - self.sums[0, j] - self.plane[j]
            self.image[j] = shares[1] * self.sums[1, j] - shares[0] * self.sums[0, j]
        self.descent[d] = totals[1] - totals[0]
        length = sqrt(dot(&self.image[0], &self.image[0], d)) + error
        if value - length * length / 2 > self.lower:
            self.lower = value - length * length / 2
            memset(&self.kept_duals[0], 0, self.n * sizeof(double))
            for j in range(n_inside):
                k = self.inside[j]
                cost = self.costs[k]
                self.kept_duals[k] = 2 * cost * (1 - self.margins[k]) * shares[cost > 0]
        if are_margins_fresh:  # interpolated ones have more rounding than the bound allows for
            self.bound_from_plane(rounding)

    cdef void bound_from_plane(self, double rounding) noexcept nogil:
        cdef double square = dot(&self.plane[0], &self.plane[0], self.d), value = square / 2
        cdef double slope = ROUNDING * sqrt(square), shortfall
        cdef double error = ROUNDING * (fabs(self.plane[self.d]) + 1)
        cdef Py_ssize_t k
        for k in range(self.n):
            shortfall = 1 - self.margins[k] + (slope * self.lengths[k] + error)
            shortfall = (shortfall + fabs(shortfall)) / 2
            value += fabs(self.costs[k]) * shortfall * shortfall
        if value * (1 + rounding) < self.upper:
            self.upper = value * (1 + rounding)
            memcpy(&self.kept_plane[0], &self.plane[0], (self.d + 1) * sizeof(double))

    cdef void update_matrix(self, bint is_rebuilt) noexcept nogil:
        """Make the lower triangle that of Σ curvature × (x, 1)(x, 1)ᵀ."""
        cdef Py_ssize_t i, j, k, size, count = self.n_crossed, d = self.d
        cdef const Py_ssize_t *changed = &self.crossed[0]
        cdef const double *row
        cdef double weight
        if is_rebuilt:
            memset(&self.matrix[0, 0], 0, (d + 1) * (d + 1) * sizeof(double))
            changed, count = &self.inside[0], self.n_inside
        while count:
            size = min(count, <Py_ssize_t>BLOCK)
            count -= size
            for i in range(size):
                k = changed[count + i]
                row = self.rows.data + self.rows.starts[self.chosen[k]]
                weight = 2 * (self.curvatures[k] - fabs(self.costs[k]))
                for j in range(d):
                    self.block[j, i], self.weighted[j, i] = row[j], weight * row[j]
                self.block[d, i], self.weighted[d, i] = 1, weight
            for i in range(d + 1):
                for j in range(i + 1):
                    self.matrix[i, j] += dot(&self.weighted[i, 0], &self.block[j, 0], size)

    cdef void solve_by_matrix(self) noexcept nogil:
        """Find the step by Cholesky's method. A matrix that rounding has spoiled gives NaN."""
        cdef Py_ssize_t i, j, d = self.d
        cdef double *step = &self.step[0]
        cdef double *row
        cdef double diagonal
        for i in range(d + 1):
            row = &self.factor[i, 0]
            for j in range(i):
                row[j] = (self.matrix[i, j] - dot(row, &self.factor[j, 0], j)) / self.factor[j, j]
            # Columns that depend on each other, as dummies do, leave the rest singular to rounding.
            diagonal = self.matrix[i, i] * (1 + (d + 1) * DBL_EPSILON)
            row[i] = sqrt(diagonal + (i < d or not self.n_inside) - dot(row, row, i))
            step[i] = (self.descent[i] - dot(row, step, i)) / row[i]
        for i in range(d, -1, -1):
            step[i] /= self.factor[i, i]
            axpy(step, -step[i], &self.factor[i, 0], i)

    cdef int solve_by_gradients(self) except -1 nogil:
        cdef Storage rows = self.rows
        cdef Py_ssize_t _, i, j, k, entries = 0, d = self.d
        cdef double *residual = &self.residual[0]
        cdef double *direction = &self.direction[0]
        cdef double *image = &self.image[0]
        cdef double pull, total, curvature, earlier, square, least
        cdef bint is_unused
        for j in range(d + 1):
            # A column that no row inside the margin has goes to exactly 0, and so is not stored.
            is_unused = j < d and (self.sums[0, j] == 0) & (self.sums[1, j] == 0)
            self.step[j] = is_unused * self.descent[j]
            direction[j] = residual[j] = self.descent[j] - self.step[j]
        square = dot(residual, residual, d + 1)
        least = min(max(self.n_crossed / (self.n_inside + 1.0), MIN_CG_SHARE), MAX_CG_SHARE)
        least *= least * square
        for _ in range(MAX_CG_STEPS):
            memcpy(image, direction, d * sizeof(double))
            total = 0
            for j in range(self.n_inside):
                k = self.inside[j]
                i = self.chosen[k]
                pull = self.curvatures[k] * (row_dot(rows, i, direction) + direction[d])
                add_row(rows, i, pull, image)
                total += pull
                entries += rows.starts[i + 1] - rows.starts[i]
            image[d] = total
            curvature = dot(direction, image, d + 1)
            if not curvature > 0:
                break
            axpy(&self.step[0], square / curvature, direction, d + 1)
            axpy(residual, -square / curvature, image, d + 1)
            earlier, square = square, dot(residual, residual, d + 1)
            if square <= least:
                break
            pull = square / earlier
            for j in range(d + 1):
                direction[j] = residual[j] + pull * direction[j]
            entries += d
            if entries > CHECKED_ENTRIES:
                entries = 0
                with gil:
                    check_cancelled()
        return 0
