"""The distance between the reduced hulls of many small pairs of classes, without the GIL.

Each is the program of `KernelHulls`, with its bounds, on kernel values that are all at hand. It is
solved by decomposition: a round gives the free rows and the worst violators to `smo.Block`. The
coefficients sum to 1 on the positive class's rows, which come first, and to -1 on the others.
`SmallMargins` does the same for the program of `KernelSoftMargin`.
`SmallPair` solves one pair of sets of points in the same way, and proves its bounds on coordinates.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, frexp, hypot, ldexp, sqrt
from libc.string cimport memset

from skmeb._core.cheapest cimport add_exactly, heapify, pop, take_least
from skmeb._core.linalg cimport axpy, dot
from skmeb._core.smo cimport Block

# Sums of weights that differ by less than this count as equal, as in `ranking`.
cdef double TIE = 16 * DBL_EPSILON
# Kernel values and squared distances outside this range may have lost digits to their exponent.
cdef double MIN_SQUARE = 1e-200
cdef double MAX_SQUARE = 1e200
# Multiples of a gradient's rounding at which a solve stops and is exact, as in `optimality`.
cdef double STOP_FLOORS = 2
cdef double EXACT_FLOORS = 4
# A point further from the feasible set than this share of its size proves nothing.
cdef double FEASIBLE = 1e-9
# SMO leaves this share of a round's KKT violation.
cdef double ROUND_SHARE = 0.02
# Pivots finish a round whose violation is below this share of the heights' scale.
cdef double PIVOT_SHARE = 0.03
# The multiply-adds that the pivots of one pair may take, about a tenth of a second.
cdef double PIVOT_WORK = 2e8

cdef enum:
    MEAN_ROWS = 16  # of each class, for a rough first direction
    # A round takes so many of a class's rows at each bound, and one more for so many of its support.
    # A C-SVM starts from 0, and gains less from large rounds.
    BOUND_ROWS = 12
    SUPPORT_PER_BOUND_ROW = 3
    MAX_BOUND_ROWS = 48
    FIRST_BLOCK_ROWS = 128
    MAX_ROUNDS = 40
    SMO_STEPS_PER_ROW = 6
    PIVOTS_PER_ROW = 4
    FEW_FREE = 600  # as in `decomposition`


cdef struct Vertex:
    double cost
    # The middle of the optimal multipliers, as in `capped_simplex.Vertex`.
    double middle_cost


cdef class SmallHulls:
    """Solves one pair after another, in buffers for at most `capacity` rows.

    Class c has the rows from starts[c] to starts[c + 1] of `row_weights`. Its own kernel matrix
    begins at own[own_starts[c]]. `entry_error` is that of `Gram`.
    """

    cdef const Py_ssize_t[::1] starts, own_starts
    cdef const double[::1] row_weights, own
    cdef double entry_error, tol
    # Whether to go on where kernel values alone could no longer prove the distance.
    cdef bint has_points

    # The present pair. A row of `cross` belongs to a positive row.
    cdef Py_ssize_t size, split, cross_stride
    cdef const double *first
    cdef const double *second
    cdef const double *cross
    cdef double[::1] coef, gradient, caps, norms, costs, weights
    cdef Py_ssize_t[::1] heap, chosen

    # The working set, whose matrix is `scale` times the kernel's.
    cdef Block block
    cdef double scale, work_left
    cdef bint has_one_sum
    cdef double[:, ::1] matrix
    cdef double[::1] low, high

    def __init__(self, const Py_ssize_t[::1] starts, const double[::1] row_weights,
                 const Py_ssize_t[::1] own_starts, const double[::1] own, Py_ssize_t capacity,
                 double entry_error, double tol):
        self.starts = starts
        self.row_weights = row_weights
        self.own_starts = own_starts
        self.own = own
        self.entry_error = entry_error
        self.tol = tol
        self.coef, self.gradient, self.caps = np.empty((3, capacity))
        self.norms, self.costs, self.weights = np.empty((3, capacity))
        self.heap, self.chosen = np.empty((2, capacity), dtype=np.intp)
        self._reserve(min(capacity, FIRST_BLOCK_ROWS))

    cdef int _reserve(self, Py_ssize_t capacity) except -1:
        """Make room for a working set. Page faults on more would cost as much as a solve."""
        self.matrix = np.empty((capacity, capacity))
        self.low, self.high, coef, gradient = np.zeros((4, capacity))
        self.block = Block(self.matrix, coef, gradient, self.low, self.high, 0)
        return self.block.reserve_basis()

    def solve(self, Py_ssize_t positive, Py_ssize_t negative, const double[::1] nus,
              const double[:, ::1] cross):
        """Separate one class from each of the classes from `negative` on, one for each of `nus`.

        `cross` is the kernel matrix between their rows. Returns three arrays. The first has a row
        for each pair: its two bounds, which are 0 unless they are within `tol`, and the heights of
        its two edges along the solution. The others are the coefficients of the positive rows, a
        row for each pair, and those of the other rows.
        """
        cdef Py_ssize_t n_pairs = nus.shape[0], pair, row, left
        self.split = self._count(positive)
        if (cross.shape[0] != self.split
                or cross.shape[1] != self.starts[negative + n_pairs] - self.starts[negative]):
            raise ValueError("The kernel matrix does not match the classes.")
        arrays = np.zeros((n_pairs, 4)), np.zeros((n_pairs, self.split)), np.zeros(cross.shape[1])
        cdef double[:, ::1] certificates = arrays[0], positive_coef = arrays[1]
        cdef double[::1] negative_coef = arrays[2]
        self.cross_stride = cross.shape[1]
        self.first = &self.own[self.own_starts[positive]]
        with nogil:
            for pair in range(n_pairs):
                left = self.starts[negative + pair] - self.starts[negative]
                self.size = self.split + self._count(negative + pair)
                if self.size > self.coef.shape[0]:
                    raise ValueError("A pair has more rows than the buffers.")
                self.second = &self.own[self.own_starts[negative + pair]]
                self.cross = &cross[0, left]
                self._set_caps(positive, negative + pair, nus[pair])
                self.work_left = PIVOT_WORK
                if not (self._set_scale() and self._minimise()
                        and self._certify(&certificates[pair, 0])):
                    continue
                for row in range(self.split):
                    positive_coef[pair, row] = self.coef[row]
                for row in range(self.split, self.size):
                    negative_coef[left + row - self.split] = self.coef[row]
        return arrays

    cdef inline Py_ssize_t _count(self, Py_ssize_t code) noexcept nogil:
        return self.starts[code + 1] - self.starts[code]

    cdef inline double _sign(self, Py_ssize_t row) noexcept nogil:
        return 1 if row < self.split else -1

    cdef inline const double* _own_row(self, Py_ssize_t row) noexcept nogil:
        """Return the kernel values between a row and its own class."""
        if row < self.split:
            return self.first + row * self.split
        return self.second + (row - self.split) * (self.size - self.split)

    cdef void _set_weights(self, Py_ssize_t positive, Py_ssize_t negative) noexcept nogil:
        """Put the rows' weights in `caps`."""
        cdef Py_ssize_t row
        for row in range(self.size):
            self.caps[row] = self.row_weights[
                self.starts[positive] + row if row < self.split
                else self.starts[negative] + row - self.split]

    cdef void _set_caps(self, Py_ssize_t positive, Py_ssize_t negative, double nu) noexcept nogil:
        """Follow `Task.caps`, with infinite caps where none binds."""
        cdef Py_ssize_t row
        cdef double total = 0, lost = 0, least = INFINITY
        self._set_weights(positive, negative)
        for row in range(self.size):
            add_exactly(&total, &lost, self.caps[row])
        if nu:
            for row in range(self.size):
                self.caps[row] = min(self.caps[row] / (total + lost), nu) * 2 / nu
                least = min(least, self.caps[row])
        if least >= 1:
            for row in range(self.size):
                self.caps[row] = INFINITY

    cdef bint _set_scale(self) noexcept nogil:
        """Set the norms and the scale, and tell whether they are in range."""
        cdef Py_ssize_t row
        cdef double largest = 0, square
        cdef int exponent
        for row in range(self.size):
            square = self._own_row(row)[row if row < self.split else row - self.split]
            if not square < MAX_SQUARE:
                return False
            self.norms[row] = sqrt(fabs(square))
            largest = max(largest, square)
        frexp(largest, &exponent)
        self.scale = ldexp(1, -exponent)  # which scales exactly
        return largest > MIN_SQUARE

    cdef bint _minimise(self) except -1 nogil:
        """Improve the coefficients, and tell whether they may be worth certifying."""
        cdef Py_ssize_t _
        cdef double floor, square, violation
        self._start()
        for _ in range(MAX_ROUNDS):
            floor = (self.entry_error + 4 * DBL_EPSILON) * self._mass() ** 2 / 2
            square = dot(&self.coef[0], &self.gradient[0], self.size)
            if not (self.has_points or self.tol * square > floor):
                return False  # the hulls meet, or rounding would hide the gap
            violation = max(self._violation(0, self.split), self._violation(self.split, self.size))
            if violation <= EXACT_FLOORS * floor:
                return True
            if not self._take_round(violation, square, floor, self._mass() / 2):
                return False
        return False

    cdef bint _take_round(self, double violation, double unit, double floor,
                          double norm) except -1 nogil:
        """Solve one working set, or tell that no work is left for that.

        `unit` is the scale of the heights, `floor` their rounding, and `norm` a typical row's.
        """
        cdef Py_ssize_t n_pivots, count = self._load_working_set()
        cdef double pivot_cost = count * count
        cdef bint is_met = self.block.run_smo(self.scale * ROUND_SHARE * min(violation, unit),
                                              SMO_STEPS_PER_ROW * count)
        if self.has_points or not is_met or violation < PIVOT_SHARE * unit:
            n_pivots = <Py_ssize_t>min(PIVOTS_PER_ROW * count, self.work_left / pivot_cost)
            if n_pivots <= 0:
                return False
            self.block.penalty = self.scale * norm * norm or 1
            if not self.block.run_pivots(self.scale * STOP_FLOORS * floor, n_pivots):
                self.work_left -= n_pivots * pivot_cost
        self._take_working_set(count)
        return True

    cdef void _start(self) noexcept nogil:
        """Go to the best vertex for the direction between the classes' rough means."""
        cdef Py_ssize_t row
        memset(&self.coef[0], 0, self.size * sizeof(double))
        self._spread(0, self.split)
        self._spread(self.split, self.size)
        self._multiply()
        self._cheapest(0, self.split, 1)
        self._cheapest(self.split, self.size, 1)
        for row in range(self.size):
            self.coef[row] = self._sign(row) * self.weights[row]
        self._multiply()

    cdef void _spread(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t at, count = min(last - first, <Py_ssize_t>MEAN_ROWS)
        for at in range(count):
            self.coef[first + at * (last - first) // count] = self._sign(first) / count

    cdef double _mass(self) noexcept nogil:
        cdef double mass = 0
        cdef Py_ssize_t row
        for row in range(self.size):
            mass += fabs(self.coef[row]) * self.norms[row]
        return mass

    cdef double _violation(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Return one class's KKT violation."""
        cdef double least = INFINITY, most = -INFINITY
        cdef Py_ssize_t row
        for row in range(first, last):
            if fabs(self.coef[row]) < self.caps[row]:
                least = min(least, self.costs[row])
            if self.coef[row]:
                most = max(most, self.costs[row])
        return most - least

    cdef Py_ssize_t _multiply(self) noexcept nogil:
        """Compute the gradient afresh, and return the number of terms."""
        cdef Py_ssize_t row, count = 0
        for row in range(self.size):
            if self.coef[row]:
                self.chosen[count] = row
                self.weights[count] = self.coef[row]
                count += 1
            self.gradient[row] = -self._sign(row) if self.has_one_sum else 0
        self._add_columns(count)
        return count

    cdef void _add_columns(self, Py_ssize_t count) noexcept nogil:
        """Add K[:, chosen] @ weights to the gradient, and set `costs` to the rows' heights."""
        cdef Py_ssize_t at, row, split = self.split, rest = self.size - self.split
        cdef double* gradient = &self.gradient[0]
        cdef const Py_ssize_t* chosen = &self.chosen[0]
        cdef const double* weights = &self.weights[0]
        cdef const double* values
        cdef Py_ssize_t middle = 0  # the positive rows come first in `chosen`
        cdef double total
        for at in range(count):
            row = chosen[at]
            if row < split:
                axpy(gradient, weights[at], self._own_row(row), split)
                axpy(gradient + split, weights[at], self.cross + row * self.cross_stride, rest)
                middle += 1
            else:
                axpy(gradient + split, weights[at], self._own_row(row), rest)
        for row in range(split):
            values = self.cross + row * self.cross_stride
            total = 0
            for at in range(middle, count):
                total += weights[at] * values[chosen[at] - split]
            gradient[row] += total
        for row in range(self.size):
            self.costs[row] = self._sign(row) * gradient[row]

    cdef Py_ssize_t _load_working_set(self) except -1 nogil:
        """Choose a working set, give it to the block, and return its size."""
        cdef Py_ssize_t middle = self._choose(0, self.split, 0)
        cdef Py_ssize_t count = self._choose(self.split, self.size, middle)
        cdef Py_ssize_t at, other, row
        cdef const Py_ssize_t* chosen = &self.chosen[0]
        cdef const double* values
        cdef double* target
        cdef double scale = self.scale
        if count > self.matrix.shape[0]:
            with gil:
                self._reserve(min(3 * count // 2, self.coef.shape[0]))
        for at in range(count):
            row = chosen[at]
            target = &self.matrix[at, 0]
            values = self._own_row(row)
            if at < middle:
                for other in range(middle):
                    target[other] = scale * values[chosen[other]]
                values = self.cross + row * self.cross_stride
            else:
                for other in range(middle):
                    target[other] = self.matrix[other, at]
            for other in range(middle, count):
                target[other] = scale * values[chosen[other] - self.split]
            self.low[at] = 0 if at < middle else -self.caps[row]
            self.high[at] = self.caps[row] if at < middle else 0
            self.block.coef[at] = self.coef[row]
            self.block.gradient[at] = scale * self.gradient[row]
        self.block.load(count, count if self.has_one_sum else middle)
        return count

    cdef Py_ssize_t _choose(self, Py_ssize_t first, Py_ssize_t last,
                            Py_ssize_t count) noexcept nogil:
        """Append a class's free rows to `chosen`, and those at a bound that most want to leave it."""
        cdef Py_ssize_t row, n_zero = 0, n_capped = 0
        cdef Py_ssize_t* zero = &self.heap[first]
        for row in range(first, last):
            if self.coef[row] == 0:
                self.weights[row] = self.costs[row]
                zero[n_zero] = row
                n_zero += 1
            elif fabs(self.coef[row]) >= self.caps[row]:
                self.weights[row] = -self.costs[row]
                n_capped += 1
                self.heap[last - n_capped] = row
            else:
                self.chosen[count] = row
                count += 1
        cdef Py_ssize_t most = BOUND_ROWS + (last - first - n_zero) // SUPPORT_PER_BOUND_ROW
        if self.has_one_sum:
            most = min(most, <Py_ssize_t>MAX_BOUND_ROWS)
        count += take_least(zero, n_zero, &self.weights[0], most, &self.chosen[0] + count)
        return count + take_least(zero + (last - first - n_capped), n_capped, &self.weights[0], most,
                                  &self.chosen[0] + count)

    cdef void _take_working_set(self, Py_ssize_t count) noexcept nogil:
        """Take the block's solution, and update the gradient of all rows."""
        cdef Py_ssize_t at, row, n_changed = 0
        for at in range(count):
            row = self.chosen[at]
            if self.block.coef[at] != self.coef[row]:
                self.chosen[n_changed] = row
                self.weights[n_changed] = self.block.coef[at] - self.coef[row]
                self.coef[row] = self.block.coef[at]
                n_changed += 1
        self._add_columns(n_changed)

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
    """The C-SVM of one pair after another, with `row_weights` as the costs.

    The coefficients of both classes share one sum, 0. `solve` ignores the values of `nus`, and
    gives the intercept in place of the edges.
    """

    cdef void _set_caps(self, Py_ssize_t positive, Py_ssize_t negative, double nu) noexcept nogil:
        self._set_weights(positive, negative)

    cdef bint _minimise(self) except -1 nogil:
        cdef Py_ssize_t row, n_free, _
        cdef double size, norm, floor, least, most
        cdef double[4] certificate
        self.has_one_sum = True
        memset(&self.coef[0], 0, self.size * sizeof(double))
        self._multiply()
        for _ in range(MAX_ROUNDS):
            size = n_free = 0
            least, most = INFINITY, -INFINITY
            for row in range(self.size):
                size += fabs(self.coef[row])
                n_free += 0 < fabs(self.coef[row]) < self.caps[row]
                if self.coef[row] < (self.caps[row] if row < self.split else 0):
                    least = min(least, self.gradient[row])
                if self.coef[row] > (0 if row < self.split else -self.caps[row]):
                    most = max(most, self.gradient[row])
            norm = self._mass() / size if size else self.norms[0]
            floor = (self.entry_error + 4 * DBL_EPSILON) * (size * norm * norm + 1)
            if most - least <= EXACT_FLOORS * floor:
                break
            if n_free > FEW_FREE and most - least < PIVOT_SHARE and self._certify(certificate):
                break
            if not self._take_round(most - least, 1, floor, norm):
                break
        return True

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
        for row in range(self.split):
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

    cdef double[::1] products
    cdef double touching

    # The present rows, and the one that the bounds are measured from.
    cdef const double *points
    cdef const double *origin
    cdef Py_ssize_t d

    def __init__(self, Py_ssize_t capacity, double tol, double touching):
        super().__init__(None, None, None, None, capacity, 0, tol)
        self.has_points = True
        self.touching = touching
        self.products = np.empty(capacity * capacity)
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
        self.split = split
        coef, vectors = np.empty(self.size), np.zeros((3, self.d))
        cdef double[:, ::1] found = vectors, centered = np.empty((self.size, self.d))
        cdef double[::1] weights = coef
        cdef double lower = 0, upper = 0
        cdef bint is_proven = False
        with nogil:
            self._set_products(&centered[0, 0])
            if self._set_scale():
                self.work_left = PIVOT_WORK
                self._minimise()
                self._normalise(0, split)
                self._normalise(split, self.size)
                is_proven = self._prove(&found[0, 0], &lower, &upper)
        if not is_proven:
            return None
        weights[:] = self.coef[:self.size]
        return lower, upper, coef, vectors

    cdef void _set_products(self, double* centered) noexcept nogil:
        """Set the three blocks of the kernel matrix, about the mean of the rows."""
        cdef Py_ssize_t row, column, d = self.d, split = self.split, rest = self.size - split
        cdef double mean
        for column in range(d):
            mean = 0
            for row in range(self.size):
                mean += self.points[row * d + column] - self.points[column]
            mean /= self.size
            for row in range(self.size):
                centered[column * self.size + row] = (
                    self.points[row * d + column] - self.points[column] - mean)
        cdef double* first = &self.products[0]
        cdef double* cross = first + split * split
        cdef double* second = cross + split * rest
        cdef const double* values
        memset(first, 0, (split * self.size + rest * rest) * sizeof(double))
        for row in range(self.size):
            for column in range(d):
                values = centered + column * self.size
                if row < split:
                    axpy(first + row * split, values[row], values, split)
                    axpy(cross + row * rest, values[row], values + split, rest)
                else:
                    axpy(second + (row - split) * rest, values[row], values + split, rest)
        self.first = first
        self.cross = cross
        self.second = second
        self.cross_stride = rest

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
