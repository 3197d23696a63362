"""The programs of many small pairs of classes, each on its whole kernel matrix, without the GIL.

`SmallHulls` has the program and the bounds of `KernelHulls`, and `SmallMargins` those of
`KernelSoftMargin`. `SmallPair` solves one pair of sets of points, and proves its bounds on their
coordinates. A pair is an `smo.Block`, whose positive rows come first. Rounds of SMO bring it near
the optimum, and pivots finish it.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.string cimport memcpy, memset

from skmeb._core.cheapest cimport add_exactly, heapify, pop
from skmeb._core.linalg cimport axpy, dot
from skmeb._core.smo cimport Block

# Sums of weights that differ by less than this count as equal, as in `ranking`.
cdef double TIE = 16 * DBL_EPSILON
# The range of kernel values and squared distances in which a `Block` needs no scaling.
cdef double MIN_SQUARE = 1e-80
cdef double MAX_SQUARE = 1e80
# Multiples of a gradient's rounding at which a solve stops and is exact, as in `optimality`.
cdef double STOP_FLOORS = 2
cdef double EXACT_FLOORS = 4
# A point further from the feasible set than this share of its size proves nothing.
cdef double FEASIBLE = 1e-9
# SMO leaves this share of a round's KKT violation.
cdef double ROUND_SHARE = 0.02
# Pivots finish a round whose violation is below this share of the heights' scale.
cdef double PIVOT_SHARE = 0.03
# The multiply-adds that the pivots of one pair may take. Beyond, `decomposition` is quicker.
cdef double PIVOT_WORK = 1.5e8

cdef enum:
    MEAN_ROWS = 16  # of each class, for a rough first direction
    MAX_ROUNDS = 40
    SMO_STEPS_PER_ROW = 6
    PIVOTS_PER_ROW = 4
    FEW_FREE = 600  # as in `decomposition`


cdef struct Vertex:
    double cost
    # The middle of the optimal multipliers, as in `capped_simplex.Vertex`.
    double middle_cost


cdef class SmallHulls(Block):
    """Solves one pair after another, in buffers for at most `capacity` rows.

    The coefficients sum to 1 in the positive class, and to -1 in the other. `entry_error` is that
    of `Gram`.
    """

    cdef double entry_error, tol
    # Whether to go on where kernel values alone could no longer prove the distance.
    cdef bint has_points
    # 1 for a C-SVM, whose linear term is minus the rows' signs.
    cdef double pull
    cdef Py_ssize_t n_positive
    # The arrays that `Block` only reads.
    cdef readonly double[:, ::1] entries
    cdef double[:, ::1] box
    cdef double[::1] caps, norms, costs, weights
    cdef Py_ssize_t[::1] heap

    def __init__(self, Py_ssize_t capacity, double entry_error, double tol):
        self.entry_error = entry_error
        self.tol = tol
        self.entries = np.empty((capacity, capacity))
        self.box = np.zeros((2, capacity))
        self.caps, self.norms, self.costs, self.weights, coef, gradient = np.zeros((6, capacity))
        self.heap = np.empty(capacity, dtype=np.intp)
        super().__init__(self.entries, coef, gradient, self.box[0], self.box[1], 0)
        self.reserve_basis()

    def solve(self, const Py_ssize_t[::1] starts, const double[::1] row_weights,
              const Py_ssize_t[::1] own_starts, const double[::1] own,
              const Py_ssize_t[:, ::1] pairs, const double[::1] nus, const double[:, ::1] cross):
        """Solve some `pairs` of one positive class and consecutive negative ones.

        Class c has the rows from starts[c] to starts[c + 1] of `row_weights`, and its own kernel
        matrix begins at own[own_starts[c]]. `cross` is the matrix between the two sides' rows.
        For a single pair it may be None, if the caller has written the pair's matrix to `entries`.

        Returns a certificate and a size of support for each pair, and the rows and coefficients of
        all supports in turn. A certificate is the two bounds, which are 0 unless they are within
        `tol`, and the heights of the two edges along the solution.
        """
        cdef Py_ssize_t n_pairs = pairs.shape[0], positive = pairs[0, 0], left = starts[pairs[0, 1]]
        cdef Py_ssize_t split = starts[positive + 1] - starts[positive], used = 0
        cdef Py_ssize_t pair, row, negative
        cdef Py_ssize_t width = starts[pairs[n_pairs - 1, 1] + 1] - left
        if cross is not None and (cross.shape[0] != split or cross.shape[1] != width):
            raise ValueError("The kernel matrix does not match the classes.")
        cdef double[:, ::1] certificates = np.zeros((n_pairs, 4))
        cdef Py_ssize_t[::1] sizes = np.zeros(n_pairs, np.intp)
        cdef Py_ssize_t[::1] rows = np.empty(n_pairs * split + width, np.intp)
        cdef double[::1] coef = np.empty(rows.shape[0])
        self.n_positive = split
        for negative in range(pairs[0, 1], pairs[n_pairs - 1, 1] + 1):
            if split + starts[negative + 1] - starts[negative] > self.coef.shape[0]:
                raise ValueError("A pair has more rows than the buffers.")
        with nogil:
            if cross is not None:
                self._copy(0, 0, &own[own_starts[positive]], split, split, split)
            for pair in range(n_pairs):
                negative = pairs[pair, 1]
                self.size = split + starts[negative + 1] - starts[negative]
                if cross is not None:
                    self._set_negative(&own[own_starts[negative]],
                                       &cross[0, starts[negative] - left], width)
                for row in range(self.size):
                    rows[used + row] = row + (
                        starts[positive] if row < split else starts[negative] - split)
                    self.caps[row] = row_weights[rows[used + row]]
                self._set_caps(nus[pair])
                if not (self._minimise() and self._certify(&certificates[pair, 0])):
                    continue
                for row in range(self.size):
                    rows[used + sizes[pair]] = rows[used + row]
                    coef[used + sizes[pair]] = self.coef[row]
                    sizes[pair] += self.coef[row] != 0
                used += sizes[pair]
        return certificates.base, sizes.base, rows.base[:used].copy(), coef.base[:used].copy()

    cdef inline double _sign(self, Py_ssize_t row) noexcept nogil:
        return 1 if row < self.n_positive else -1

    cdef void _copy(self, Py_ssize_t top, Py_ssize_t left, const double* values, Py_ssize_t height,
                    Py_ssize_t width, Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t row
        for row in range(height):
            memcpy(&self.entries[top + row, left], values + row * stride, width * sizeof(double))

    cdef void _set_negative(self, const double* own, const double* cross,
                            Py_ssize_t stride) noexcept nogil:
        """Fill the negative class's rows and columns of the matrix."""
        cdef Py_ssize_t row, other, split = self.n_positive, rest = self.size - split
        self._copy(split, split, own, rest, rest, rest)
        self._copy(0, split, cross, split, rest, stride)
        cdef double* target
        for row in range(rest):
            target = &self.entries[split + row, 0]
            for other in range(split):
                target[other] = cross[other * stride + row]

    cdef void _set_caps(self, double nu) noexcept nogil:
        """Turn the rows' weights into `Task.caps`, with infinite caps where none binds."""
        cdef Py_ssize_t row
        cdef double total = 0, lost = 0, least = INFINITY
        for row in range(self.size):
            add_exactly(&total, &lost, self.caps[row])
        if nu:
            for row in range(self.size):
                self.caps[row] = min(self.caps[row] / (total + lost), nu) * 2 / nu
                least = min(least, self.caps[row])
        if least >= 1:
            for row in range(self.size):
                self.caps[row] = INFINITY

    cdef bint _pose(self) noexcept nogil:
        """Set the norms and the box, and tell whether the matrix is in range."""
        cdef Py_ssize_t row
        cdef double largest = 0
        for row in range(self.size):
            if not self.matrix[row, row] < MAX_SQUARE:
                return False
            largest = max(largest, self.matrix[row, row])
            self.norms[row] = sqrt(fabs(self.matrix[row, row]))
            self.box[0, row] = min(self._sign(row) * self.caps[row], 0)
            self.box[1, row] = max(self._sign(row) * self.caps[row], 0)
            self.coef[row] = 0
        return largest > MIN_SQUARE

    cdef void _start(self) noexcept nogil:
        """Go to the best vertex for the direction between the classes' rough means."""
        cdef Py_ssize_t row
        self._spread(0, self.n_positive)
        self._spread(self.n_positive, self.size)
        self._multiply()
        self._cheapest(0, self.n_positive, 1)
        self._cheapest(self.n_positive, self.size, 1)
        for row in range(self.size):
            self.coef[row] = self._sign(row) * self.weights[row]
        self.load(self.size, self.n_positive)

    cdef void _spread(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t at, count = min(last - first, <Py_ssize_t>MEAN_ROWS)
        for at in range(count):
            self.coef[first + at * (last - first) // count] = self._sign(first) / count

    cdef bint _minimise(self) except -1 nogil:
        """Solve from the start, and tell whether the coefficients may be worth certifying."""
        cdef Py_ssize_t row, n_pivots, rising, _
        cdef double total, norm, floor, unit, violation, pivot_cost, work_left = PIVOT_WORK
        cdef double[4] certificate
        cdef bint is_near, is_met
        if not self._pose():
            return False
        self._start()
        self._multiply()
        for _ in range(MAX_ROUNDS):
            total = 0
            for row in range(self.size):
                total += fabs(self.coef[row])
            # A typical row's norm, the rounding of a height, and the scale of the heights.
            norm = self._mass() / total if total else self.norms[0]
            floor = (self.entry_error + 4 * DBL_EPSILON) * (total * norm * norm + self.pull)
            unit = self.pull or dot(&self.coef[0], &self.gradient[0], self.size)
            if not (self.pull or self.has_points or self.tol * unit > floor):
                return False  # the hulls meet, or rounding would hide the gap
            violation = self._kkt_violation(&rising)
            if violation <= EXACT_FLOORS * floor:
                break
            is_near = violation < PIVOT_SHARE * unit
            if is_near and self._count_free() > FEW_FREE and self._certify(certificate):
                break
            is_met = self.run_smo(ROUND_SHARE * min(violation, unit), SMO_STEPS_PER_ROW * self.size)
            if self.has_points or is_near or not is_met:
                pivot_cost = self.size * (self._count_free() + 1)
                n_pivots = <Py_ssize_t>min(PIVOTS_PER_ROW * self.size, work_left / pivot_cost)
                if n_pivots < (1 if is_met else self.size):  # after a slow SMO, most rows move
                    break
                self.penalty = norm * norm or 1
                if not self.run_pivots(STOP_FLOORS * floor, n_pivots):
                    work_left -= n_pivots * pivot_cost
        return True

    cdef Py_ssize_t _count_free(self) noexcept nogil:
        cdef Py_ssize_t row, count = 0
        for row in range(self.size):
            count += 0 < fabs(self.coef[row]) < self.caps[row]
        return count

    cdef double _mass(self) noexcept nogil:
        cdef double mass = 0
        cdef Py_ssize_t row
        for row in range(self.size):
            mass += fabs(self.coef[row]) * self.norms[row]
        return mass

    cdef Py_ssize_t _multiply(self) noexcept nogil:
        """Compute the gradient afresh, and the rows' heights as `costs`. Count the terms."""
        cdef Py_ssize_t row, count = 0
        for row in range(self.size):
            self.gradient[row] = -self.pull * self._sign(row)
        for row in range(self.size):
            if self.coef[row]:
                axpy(&self.gradient[0], self.coef[row], &self.matrix[row, 0], self.size)
                count += 1
        for row in range(self.size):
            self.costs[row] = self._sign(row) * self.gradient[row]
        return count

    cdef bint _certify(self, double* certificate) noexcept nogil:
        """Compute the bounds from fresh products. Write them if they are within `tol`."""
        cdef double summing = (self._multiply() + 2) * DBL_EPSILON
        cdef double mass = self._mass(), largest_norm = 0
        # Entry i of the gradient is wrong by at most error × norms[i].
        cdef double error = (self.entry_error + summing) * mass
        cdef double square = dot(&self.coef[0], &self.gradient[0], self.size)
        cdef double length = sqrt(max(square, 0) + (error + summing * mass) * mass)
        cdef double top = self._cheapest(0, self.split, 1).middle_cost
        cdef double bottom = self._cheapest(self.split, self.size, 1).middle_cost
        cdef double[2] sums = [0, 0]
        cdef Py_ssize_t row
        for row in range(self.size):
            sums[row >= self.split] += fabs(self.coef[row])
            largest_norm = max(largest_norm, self.norms[row])
            self.costs[row] -= (error + summing * length) * self.norms[row]
        # Restoring feasibility would move the point by at most this.
        cdef double shift = (fabs(sums[0] - 1) + fabs(sums[1] - 1)) * max(largest_norm, mass)
        cdef double upper = length + shift
        cdef double lower = (self._cheapest(0, self.split, 1).cost
                             + self._cheapest(self.split, self.size, 1).cost) / length
        if not (square > MIN_SQUARE and 0 < lower <= upper <= lower * (1 + self.tol)):
            return False
        certificate[0] = lower
        certificate[1] = upper
        certificate[2] = top
        certificate[3] = -bottom
        return True

    cdef Vertex _cheapest(self, Py_ssize_t first, Py_ssize_t last, double mass) noexcept nogil:
        """Set some rows' `weights` to the minimiser of costs·weights with the sum `mass`."""
        cdef Py_ssize_t* heap = &self.heap[0]
        cdef Py_ssize_t at, row, count = last - first
        cdef double total = 0, lost = 0, remainder, weight, last_cost = 0, next_cost = INFINITY
        cdef Vertex vertex
        vertex.cost = 0
        for at in range(count):
            heap[at] = first + at
            self.weights[first + at] = 0
        heapify(heap, count, &self.costs[0])
        while count and next_cost == INFINITY:
            row = pop(heap, count, &self.costs[0])
            count -= 1
            remainder = mass - total - lost
            weight = self.caps[row]
            if weight > remainder + TIE * mass:
                next_cost = self.costs[row]
                weight = remainder if remainder > TIE * mass else 0
            if weight:
                self.weights[row] = weight
                last_cost = self.costs[row]
                vertex.cost += weight * last_cost
                add_exactly(&total, &lost, weight)
        vertex.cost /= total + lost
        vertex.middle_cost = last_cost if next_cost == INFINITY else (last_cost + next_cost) / 2
        return vertex


cdef class SmallMargins(SmallHulls):
    """The C-SVM of one pair after another, with the rows' weights as the costs.

    The coefficients of both classes share one sum, 0. `solve` ignores the values of `nus`, and
    gives the intercept in place of the edges.
    """

    def __cinit__(self):
        self.pull = 1

    cdef void _set_caps(self, double nu) noexcept nogil:
        pass

    cdef void _start(self) noexcept nogil:
        self.load(self.size, self.size)

    cdef bint _certify(self, double* certificate) noexcept nogil:
        """Follow `KernelSoftMargin.update_bounds`."""
        cdef double summing = (self._multiply() + 4) * DBL_EPSILON, mass = self._mass()
        cdef double error = (self.entry_error + summing) * mass
        cdef double size = 0, square = 0, balance = 0, lost = 0, positive = 0, loss = 0
        cdef Py_ssize_t row
        for row in range(self.size):
            size += fabs(self.coef[row])
            square += self.coef[row] * (self.gradient[row] + self._sign(row))
            add_exactly(&balance, &lost, self.coef[row])
            self.costs[row] = -self.gradient[row]
        balance, lost = fabs(balance + lost), 0
        for row in range(self.n_positive):
            add_exactly(&positive, &lost, self.caps[row])
        cdef double intercept = self._cheapest(0, self.size, positive + lost).middle_cost
        cdef double slack = summing * (1 + fabs(intercept))
        for row in range(self.size):
            self.costs[row] = self._sign(row) * self.gradient[row]
            loss += self.caps[row] * max(
                error * self.norms[row] + slack - self.costs[row] - self._sign(row) * intercept, 0)
        cdef double square_error = (error + summing * mass) * mass + 2 * summing * size
        cdef double upper = ((square + square_error) / 2 + loss) * (1 + self.size * DBL_EPSILON)
        cdef double lower = size - (square + square_error) / 2 - balance * (1 + fabs(intercept))
        if not (balance <= FEASIBLE * size and 0 < lower <= upper <= lower * (1 + self.tol)):
            return False
        certificate[0] = lower
        certificate[1] = upper
        certificate[2] = intercept
        return True


cdef class SmallPair(SmallHulls):
    """The convex hulls of two sets of points, with at most `capacity` rows between them.

    They meet if, in every column, their closest points differ by at most `touching` times the
    spread of the rows that make those points.
    """

    cdef double touching

    # The present rows, and the one that the bounds are measured from.
    cdef const double *points
    cdef const double *origin
    cdef Py_ssize_t d

    def __init__(self, Py_ssize_t capacity, double tol, double touching):
        super().__init__(capacity, 0, tol)
        self.has_points = True
        self.touching = touching
        self.caps[:] = INFINITY

    def distance(self, const double[:, ::1] points, Py_ssize_t split):
        """Solve for the rows before `split` against the others, or return None.

        Returns the two bounds, every row's signed weight, and an array whose rows are the two
        closest points and the normal. Where the hulls meet, the lower bound and the normal are 0.
        """
        if not (0 < split < points.shape[0] <= self.coef.shape[0] and points.shape[1]):
            raise ValueError("A set is empty, or the pair has more rows than the buffers.")
        self.points = &points[0, 0]
        self.size = points.shape[0]
        self.d = points.shape[1]
        self.n_positive = split
        coef, vectors = np.empty(self.size), np.zeros((3, self.d))
        cdef double[:, ::1] found = vectors, centered = np.empty((self.size, self.d))
        cdef double[::1] weights = coef
        cdef double lower = 0, upper = 0
        cdef bint is_proven = False
        with nogil:
            self._set_products(&centered[0, 0])
            if self._minimise():
                self._normalise(0, split)
                self._normalise(split, self.size)
                is_proven = self._prove(&found[0, 0], &lower, &upper)
        if not is_proven:
            return None
        weights[:] = self.coef[:self.size]
        return lower, upper, coef, vectors

    cdef void _set_products(self, double* centered) noexcept nogil:
        """Set the kernel matrix, about the mean of the rows."""
        cdef Py_ssize_t row, column, d = self.d, size = self.size
        cdef double mean
        for column in range(d):
            mean = 0
            for row in range(size):
                mean += (self.points[row * d + column] - self.points[column]) / size
            for row in range(size):
                centered[column * size + row] = (
                    self.points[row * d + column] - self.points[column] - mean)
        for row in range(size):
            memset(&self.entries[row, 0], 0, size * sizeof(double))
            for column in range(d):
                axpy(&self.entries[row, 0], centered[column * size + row], centered + column * size,
                     size)

    cdef void _normalise(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Make one set's weights convex, and take its heaviest row as the origin."""
        cdef Py_ssize_t row, heaviest = first
        cdef double total = 0, lost = 0
        for row in range(first, last):
            self.weights[row] = max(self._sign(row) * self.coef[row], 0)
            add_exactly(&total, &lost, self.weights[row])
            if self.weights[row] > self.weights[heaviest]:
                heaviest = row
        for row in range(first, last):
            self.coef[row] = self._sign(row) * self.weights[row] / (total + lost)
        self.origin = self.points + heaviest * self.d

    cdef bint _prove(self, double* found, double* lower, double* upper) noexcept nogil:
        """Write the closest points, the normal and the bounds, and tell whether they settle it."""
        cdef Py_ssize_t row, column, n_terms = 0, d = self.d
        cdef double* normal = found + 2 * d
        cdef double term, extent, length = 0
        cdef bint do_meet = True
        for row in range(self.size):
            n_terms += self.coef[row] != 0
        for column in range(d):
            extent = 0
            for row in range(self.size):
                term = fabs(self.coef[row]) * (self.points[row * d + column] - self.origin[column])
                found[(row >= self.split) * d + column] += term
                extent += fabs(term)
            normal[column] = found[column] - found[d + column]
            found[column] += self.origin[column]
            found[d + column] += self.origin[column]
            length = hypot(length, normal[column])
            upper[0] = hypot(upper[0], fabs(normal[column]) + (n_terms + 4) * DBL_EPSILON * extent)
            do_meet &= fabs(normal[column]) <= self.touching * extent
        upper[0] *= 1 + (d + 2) * DBL_EPSILON
        if length * length > MIN_SQUARE:
            for column in range(d):
                normal[column] /= length
            lower[0] = max(self._margin(normal), 0)
        if lower[0]:
            return upper[0] <= lower[0] * (1 + self.tol)
        memset(normal, 0, d * sizeof(double))
        return do_meet

    cdef double _margin(self, const double* normal) noexcept nogil:
        """Return a lower bound on the room that a unit direction leaves between the sets."""
        cdef Py_ssize_t row, column
        cdef double term, height, extent, rounding = (self.d + 4) * DBL_EPSILON
        cdef double[2] edges = [INFINITY, INFINITY]
        for row in range(self.size):
            height = extent = 0
            for column in range(self.d):
                term = normal[column] * (self.points[row * self.d + column] - self.origin[column])
                height += term
                extent += fabs(term)
            height = self._sign(row) * height - rounding * extent
            edges[row >= self.split] = min(edges[row >= self.split], height)
        return (edges[0] + edges[1]) * (1 - rounding)
