"""Wolfe's active-set method for the smallest ball and for the distance between two hulls.

Both are: minimise ½‖Σ aᵢpᵢ‖² − Σ aᵢbᵢ over a ≥ 0 that sums to 1 in each of one or two groups.
With x = Σ aᵢpᵢ, the gradient is gᵢ = pᵢ·x − bᵢ. At the optimum gᵢ equals the multiplier of its
group's sum on the support, and is no less elsewhere. A point's KKT violation is multiplier − gᵢ.

The support's points, each extended by an indicator of its group, are kept linearly
independent, with an updated QR factorisation. A pivot costs O(support × dimension).

Wolfe (Mathematical Programming, 1976) has b = 0 and one group, as in `corrals`. With b ≠ 0 a
violator may depend on the support, and then replaces a member by a ratio test. Pricing is
partial, because pricing every point costs more than a pivot.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from skmeb._core.linalg cimport axpy, dot, rotate

# Gram-Schmidt is repeated if less than this share of the length is left.
cdef double CANCELLED = 0.5
# A point depends on the support if less than this share of its length is left.
cdef double DEPENDENT = 8 * DBL_EPSILON
# The ratio test ignores smaller coordinates, which may be rounded zeros.
cdef double LEAST_PIVOT = 1e-11
# All points are priced again when the shortlist's violation has fallen to this share.
cdef double REPRICE_SHARE = 0.05

cdef enum:
    SHORTLIST = 24  # violators that are repriced after each pivot, between full pricings
    # The method is finite but for rounding: this cap on the pivots is a backstop.
    BASE_PIVOTS = 200
    PIVOTS_PER_MEMBER = 50

cdef enum:
    OUTSIDE = 0
    INSIDE = 1
    BARRED = 2      # it left as soon as it entered: its violation is rounding


cdef class Basis:
    """The support, its weights and its factorisation."""

    cdef const double[:, ::1] points
    cdef const double[::1] linear
    cdef Py_ssize_t split, d, width, groups, size, capacity
    cdef double *q        # row k is the k-th orthonormal vector
    cdef double *r        # row k is the k-th column of the triangular factor
    cdef double *weights
    cdef double *target   # the weights of the minimiser on the support's affine hull
    cdef double *scratch
    cdef double *x        # its point, followed by space for the group indicators
    cdef double multiplier[2]
    cdef Py_ssize_t *members
    cdef char *state

    def __cinit__(self, const double[:, ::1] points, const double[::1] linear, Py_ssize_t split):
        self.points = points
        self.linear = linear
        self.split = split
        self.d = points.shape[1]
        self.groups = 1 if split == points.shape[0] else 2
        self.width = self.d + self.groups
        # One spare slot holds the entering point while it is tested for dependence.
        self.capacity = min(points.shape[0], self.width) + 1
        cdef Py_ssize_t k = self.capacity
        self.q = <double *>calloc(k * (self.width + k + 5) + self.width, sizeof(double))
        self.members = <Py_ssize_t *>calloc(k, sizeof(Py_ssize_t))
        self.state = <char *>calloc(points.shape[0], 1)
        if not (self.q and self.members and self.state):
            raise MemoryError
        self.r = self.q + k * self.width
        self.weights = self.r + k * k
        self.target = self.weights + k
        self.scratch = self.target + k
        self.x = self.scratch + 3 * k

    def __dealloc__(self):
        free(self.q)
        free(self.members)
        free(self.state)

    cdef inline double violation(self, Py_ssize_t i) noexcept nogil:
        cdef const double *point = &self.points[i, 0]
        cdef double product
        if self.d == 2:  # the usual cases are worth unrolling
            product = point[0] * self.x[0] + point[1] * self.x[1]
        elif self.d == 3:
            product = point[0] * self.x[0] + point[1] * self.x[1] + point[2] * self.x[2]
        else:
            product = dot(point, self.x, self.d)
        return self.multiplier[i >= self.split] - product + self.linear[i]

    cdef void solve_upper(self, double *vector) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.size - 1, -1, -1):
            vector[k] /= self.r[k * self.capacity + k]
            axpy(vector, -vector[k], self.r + k * self.capacity, k)

    cdef void solve_lower(self, double *vector) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.size):
            vector[k] -= dot(self.r + k * self.capacity, vector, k)
            vector[k] /= self.r[k * self.capacity + k]

    cdef bint append(self, Py_ssize_t i, double weight) noexcept nogil:
        """Add point i, unless it depends on the support: its coordinates are then left in r."""
        cdef double *vector = self.q + self.size * self.width
        cdef double *column = self.r + self.size * self.capacity
        cdef double share, before, after
        cdef Py_ssize_t k, _
        memset(column, 0, (self.size + 1) * sizeof(double))
        memset(vector, 0, self.width * sizeof(double))
        memcpy(vector, &self.points[i, 0], self.d * sizeof(double))
        vector[self.d + (i >= self.split)] = 1
        after = sqrt(dot(vector, vector, self.width))
        cdef double length = after
        for _ in range(3):
            for k in range(self.size):
                share = dot(self.q + k * self.width, vector, self.width)
                axpy(vector, -share, self.q + k * self.width, self.width)
                column[k] += share
            before = after
            after = sqrt(dot(vector, vector, self.width))
            if after > CANCELLED * before:  # nothing cancelled, so it is orthogonal to rounding
                break
        if self.size == self.capacity - 1 or not after > DEPENDENT * length:
            return False
        for k in range(self.width):
            vector[k] /= after
        column[self.size] = after
        self.members[self.size] = i
        self.weights[self.size] = weight
        self.state[i] = INSIDE
        self.size += 1
        return True

    cdef void remove(self, Py_ssize_t slot) noexcept nogil:
        cdef Py_ssize_t k, later
        cdef double *column
        cdef double length, cosine, sine, upper
        self.state[self.members[slot]] = OUTSIDE
        self.size -= 1
        for k in range(slot, self.size):
            self.members[k] = self.members[k + 1]
            self.weights[k] = self.weights[k + 1]
            column = self.r + k * self.capacity
            memcpy(column, column + self.capacity, (k + 2) * sizeof(double))
        for k in range(slot, self.size):
            column = self.r + k * self.capacity
            length = hypot(column[k], column[k + 1])
            cosine, sine = column[k] / length, column[k + 1] / length
            for later in range(k, self.size):
                column = self.r + later * self.capacity
                upper = column[k]
                column[k] = cosine * upper + sine * column[k + 1]
                column[k + 1] = cosine * column[k + 1] - sine * upper
            rotate(self.q + k * self.width, self.q + (k + 1) * self.width, cosine, sine, self.width)

    cdef void enter(self, Py_ssize_t i) noexcept nogil:
        """Add point i. If it depends on the support, it takes weight until a member leaves."""
        cdef double weight = 0, step
        cdef Py_ssize_t k, leaving
        while not self.append(i, weight):
            memcpy(self.target, self.r + self.size * self.capacity, self.size * sizeof(double))
            self.solve_upper(self.target)
            step = INFINITY
            leaving = -1
            for k in range(self.size):
                if self.target[k] > LEAST_PIVOT and self.weights[k] < step * self.target[k]:
                    step = self.weights[k] / self.target[k]
                    leaving = k
            if leaving < 0:
                return
            for k in range(self.size):
                self.weights[k] = max(self.weights[k] - step * self.target[k], 0)
            weight += step
            self.remove(leaving)

    cdef void minimise(self) noexcept nogil:
        """Put the minimiser on the affine hull in `target`, and its image under r in `scratch`."""
        cdef double *image = self.scratch
        cdef double *first = image + self.capacity
        cdef double *second = first + self.capacity
        cdef Py_ssize_t k, n = self.size
        for k in range(n):
            image[k] = self.linear[self.members[k]]
            first[k] = self.q[k * self.width + self.d]
            second[k] = self.q[(k + 1) * self.width - 1]
        self.solve_lower(image)
        # The weights sum to 1 where first·image = second·image = 1.
        cdef double norm = dot(first, first, n), share
        axpy(image, (1 - dot(first, image, n)) / norm, first, n)
        if self.groups == 2:
            share = 1 - dot(second, image, n)
            axpy(second, -dot(first, second, n) / norm, first, n)
            axpy(image, share / dot(second, second, n), second, n)
        memcpy(self.target, image, n * sizeof(double))
        self.solve_upper(self.target)

    cdef void descend(self) noexcept nogil:
        """Walk to the affine minimiser, dropping each member whose weight reaches zero."""
        cdef double step, ratio
        cdef Py_ssize_t k, leaving
        while True:
            self.minimise()
            step = INFINITY
            leaving = -1
            for k in range(self.size):
                if self.target[k] <= 0:
                    ratio = self.weights[k] and self.weights[k] / (self.weights[k] - self.target[k])
                    if ratio < step:
                        step = ratio
                        leaving = k
            if leaving < 0:
                break
            for k in range(self.size):
                self.weights[k] = max(
                    self.weights[k] + step * (self.target[k] - self.weights[k]), 0)
            self.remove(leaving)
        memcpy(self.weights, self.target, self.size * sizeof(double))
        memset(self.x, 0, self.width * sizeof(double))
        for k in range(self.size):
            axpy(self.x, self.scratch[k], self.q + k * self.width, self.d)
        for k in range(self.size):
            self.multiplier[self.members[k] >= self.split] = INFINITY
        for k in range(self.size):
            leaving = self.members[k]
            if self.multiplier[leaving >= self.split] == INFINITY:
                self.multiplier[leaving >= self.split] = (
                    dot(&self.points[leaving, 0], self.x, self.d) - self.linear[leaving])

    cdef double refine(self) noexcept nogil:
        """Take a step of iterative refinement; return the largest violation left on the support.

        Between close hulls x is a small difference of large points. This restores its digits.
        """
        cdef Py_ssize_t k, group
        cdef double worst = 0
        for k in range(self.size):
            self.scratch[k] = self.violation(self.members[k])
        self.solve_lower(self.scratch)
        for k in range(self.size):
            axpy(self.x, self.scratch[k], self.q + k * self.width, self.d)
            for group in range(self.groups):
                self.multiplier[group] -= (
                    self.scratch[k] * self.q[k * self.width + self.d + group])
        for k in range(self.size):
            worst = max(worst, fabs(self.violation(self.members[k])))
        return worst

    cdef Py_ssize_t price(self, Py_ssize_t *shortlist, double noise) noexcept nogil:
        """List the worst violators, worst first, and return how many there are."""
        cdef double worst[SHORTLIST + 1]
        cdef double amount
        cdef Py_ssize_t i, k, count = 0, most = min(<Py_ssize_t>SHORTLIST, 2 * self.width)
        for i in range(self.points.shape[0]):
            amount = self.violation(i)
            if amount <= noise or self.state[i] != OUTSIDE:
                continue
            k = count
            while k > 0 and worst[k - 1] < amount:
                worst[k] = worst[k - 1]
                shortlist[k] = shortlist[k - 1]
                k -= 1
            worst[k] = amount
            shortlist[k] = i
            count = min(count + 1, most)
            if count == most:
                noise = worst[count - 1]
        return count

    cdef Py_ssize_t pivot_on(self, Py_ssize_t *shortlist, Py_ssize_t count) noexcept nogil:
        """Pivot while the list holds a sizeable violation; return the number of pivots."""
        cdef Py_ssize_t entering = shortlist[0], k, pivots = 0
        cdef double enough = REPRICE_SHARE * self.violation(entering), worst, amount
        while entering >= 0 and pivots < SHORTLIST:
            self.enter(entering)
            self.descend()
            pivots += 1
            if self.state[entering] == OUTSIDE:
                # Only the first was priced from a refined point, so only it is surely noise.
                if pivots == 1:
                    self.state[entering] = BARRED
                break
            entering = -1
            worst = enough
            for k in range(count):
                amount = self.violation(shortlist[k])
                if amount > worst and self.state[shortlist[k]] == OUTSIDE:
                    entering = shortlist[k]
                    worst = amount
        return pivots


def solve(const double[:, ::1] points, const double[::1] linear, Py_ssize_t split,
          double[::1] weights, double[::1] x):
    """Improve `weights` in place until they are optimal, and write their point to `x`.

    Rows before `split` are the first group. `weights` must be feasible, and the points
    of about unit size. The number of pivots is capped, so the caller must certify the result.
    """
    cdef Basis basis = Basis(points, linear, split)
    cdef Py_ssize_t shortlist[SHORTLIST + 1]
    cdef Py_ssize_t i, count = 1, pivots = 0
    cdef Py_ssize_t most = BASE_PIVOTS + PIVOTS_PER_MEMBER * basis.capacity
    cdef double noise, length, magnitude
    cdef double[2] totals = [0, 0]
    for i in range(points.shape[0]):
        if weights[i] > 0:
            with nogil:
                if basis.append(i, weights[i]):
                    totals[i >= split] += weights[i]
            PyErr_CheckSignals()
        weights[i] = 0
    if totals[0] == 0 or (basis.groups == 2 and totals[1] == 0):
        raise ValueError("Each group needs a starting weight.")
    for i in range(basis.size):
        basis.weights[i] /= totals[basis.members[i] >= split]
    with nogil:
        basis.descend()
    while count:
        with nogil:
            noise = basis.refine()
            length = sqrt(dot(basis.x, basis.x, basis.d))
            magnitude = fabs(basis.multiplier[0]) + fabs(basis.multiplier[1])
            noise = 2 * noise + 4 * DBL_EPSILON * magnitude
            count = basis.price(shortlist, noise)
            # Two hulls that share a point have no normal left to price with.
            if pivots >= most or (basis.groups == 2 and length < DBL_EPSILON):
                count = 0
            if count:
                pivots += basis.pivot_on(shortlist, count)
        PyErr_CheckSignals()
    for i in range(basis.size):
        weights[basis.members[i]] = basis.weights[i]
    memcpy(&x[0], basis.x, basis.d * sizeof(double))
