"""A round of accelerated multiplicative weights. `skmeb._solvers.scmwu.accelerated` states it."""

import numpy as np

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, exp, log, sqrt
from scipy.linalg.cython_blas cimport dgemv

from skmeb._core.linalg cimport axpy, dot

# For rows of norm at most 1, Pinsker's inequality on each class gives ½‖Δv‖² ≤ 2 KL.
cdef double MAX_CURVATURE = 2
# Weights that have stopped moving pass every test, and the step must not overflow.
cdef double MIN_CURVATURE = 1e-200
cdef double CURVATURE_GROWTH = 2
cdef double CURVATURE_DECAY = 0.9
# A weight this far below the largest counts as 0 and costs nothing. Its logarithm lets it return.
cdef double MIN_EXPONENT = -40


cdef void normalize(
    double* logs, double* weights, const double* caps, const double* log_caps, Py_ssize_t n
) noexcept nogil:
    """Set weights = min(cap, c · exp(logs)), with the c that makes them sum to 1, and their logs.

    Capping a row only raises c, so a capped row stays so. Its log is infinite until the end.
    """
    cdef double mass = 1, top, total, factor = 0, shift = 0
    cdef Py_ssize_t i
    cdef bint has_capped = True
    while has_capped:
        has_capped = False
        top = -INFINITY
        for i in range(n):
            if top < logs[i] < INFINITY:
                top = logs[i]
        if top == -INFINITY:
            break
        total = 0
        for i in range(n):
            logs[i] -= top
            weights[i] = 0
            if MIN_EXPONENT < logs[i] <= 0:
                weights[i] = exp(logs[i])
                total += weights[i]
        factor = max(mass, DBL_MIN) / total
        shift = log(factor)
        if caps == NULL:
            break
        for i in range(n):
            if factor * weights[i] > caps[i]:
                logs[i] = INFINITY
                mass -= caps[i]
                has_capped = True
    for i in range(n):
        weights[i] *= factor
        logs[i] += shift
    if caps != NULL:
        for i in range(n):
            if logs[i] == INFINITY:
                weights[i] = caps[i]
                logs[i] = log_caps[i]


cdef class HullWeights:
    """Weights on the rows of two classes, the positive class first.

    Parameters
    ----------
    rows : ndarray or object
        The rows, of norm at most 1, with the negative class negated. Either a C-contiguous array,
        whose rounds never enter the interpreter, or an object with `shape`, `dot` and `combine`.
    n_positive : int
        The number of rows in the positive class.
    caps : ndarray or None
        Each row's largest weight, above 0. The first weights are proportional to these.
    """

    cdef object source
    cdef const double[:, ::1] rows
    cdef const double[::1] caps, log_caps
    cdef double[::1] logs, weights, new_logs, new_weights, heights, means
    cdef double[::1] difference, new_difference, mean_difference, normal, mean_normal  # v, x, y
    cdef int n, d, n_positive
    cdef bint is_capped
    cdef double curvature, total_step  # L, A

    def __init__(self, rows, int n_positive, caps):
        self.n, self.d = rows.shape
        self.n_positive = n_positive
        if isinstance(rows, np.ndarray):
            self.rows = rows
        else:
            self.source = rows
        self.logs, self.weights, self.new_logs, self.new_weights = np.zeros((4, self.n))
        self.heights, self.means = np.zeros((2, self.n))
        self.difference, self.new_difference, self.mean_difference = np.zeros((3, self.d))
        self.normal, self.mean_normal = np.zeros((2, self.d))
        self.is_capped = caps is not None
        if self.is_capped:
            self.caps = caps
            self.log_caps = np.log(caps)
            self.means[:] = self.caps
        self.curvature = MAX_CURVATURE
        self.restart()

    @property
    def mean_weights(self):
        """The weights that make the mean difference. The next round overwrites them."""
        return np.asarray(self.means)

    @property
    def normals(self):
        """The latest normal and the mean one. The next round overwrites them."""
        return np.asarray(self.normal), np.asarray(self.mean_normal)

    def restart(self):
        """Go on from the mean weights, with no momentum."""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.new_logs[i] = log(self.means[i]) if self.means[i] > 0 else self.logs[i]
        self.propose()
        self.accept(1)
        self.total_step = 0

    def play(self):
        """Play a round, and repeat it with a shorter step until the curvature bears it out."""
        cdef double step, share  # s, θ
        cdef Py_ssize_t i
        while True:
            step = (1 + sqrt(1 + 4 * self.curvature * self.total_step)) / (2 * self.curvature)
            share = step / (self.total_step + step)
            for i in range(self.d):
                self.normal[i] = (1 - share) * self.mean_difference[i] + share * self.difference[i]
            self.measure_heights()
            for i in range(self.n):
                self.new_logs[i] = self.logs[i] - step * self.heights[i]
            self.propose()
            if self.curvature >= MAX_CURVATURE or self.is_within_curvature():
                break
            self.curvature = min(CURVATURE_GROWTH * self.curvature, MAX_CURVATURE)
        self.accept(share)
        self.total_step += step
        self.curvature = max(CURVATURE_DECAY * self.curvature, MIN_CURVATURE)

    cdef int measure_heights(self) except -1:
        cdef double one = 1, zero = 0
        cdef int stride = 1
        if self.source is not None:
            self.heights = self.source.dot(np.asarray(self.normal))
            return 0
        dgemv(
            "T", &self.d, &self.n, &one, <double*> &self.rows[0, 0], &self.d,
            &self.normal[0], &stride, &zero, &self.heights[0], &stride,
        )
        return 0

    cdef int propose(self) except -1:
        """Turn the new logs into weights, and those into a difference of hull points."""
        cdef Py_ssize_t i
        self.normalize_class(0, self.n_positive)
        self.normalize_class(self.n_positive, self.n)
        if self.source is not None:
            self.new_difference = self.source.combine(np.asarray(self.new_weights))
            return 0
        self.new_difference[:] = 0
        for i in range(self.n):
            if self.new_weights[i] > 0:
                axpy(&self.new_difference[0], self.new_weights[i], &self.rows[i, 0], self.d)
        return 0

    cdef void normalize_class(self, Py_ssize_t start, Py_ssize_t stop) noexcept:
        cdef const double* caps = NULL
        cdef const double* log_caps = NULL
        if self.is_capped:
            caps, log_caps = &self.caps[start], &self.log_caps[start]
        normalize(&self.new_logs[start], &self.new_weights[start], caps, log_caps, stop - start)

    cdef bint is_within_curvature(self) noexcept:
        """Tell whether ½‖Δv‖² ≤ L · KL(new ‖ old). It uses up the heights."""
        cdef double moved = 0
        cdef Py_ssize_t i
        for i in range(self.d):
            moved += (self.new_difference[i] - self.difference[i]) ** 2
        for i in range(self.n):
            self.heights[i] = self.new_logs[i] - self.logs[i]
        return moved / 2 <= self.curvature * dot(&self.new_weights[0], &self.heights[0], self.n)

    cdef void accept(self, double share) noexcept:
        """Make the proposal current, and give it this share of every mean."""
        self.logs, self.new_logs = self.new_logs, self.logs
        self.weights, self.new_weights = self.new_weights, self.weights
        self.difference, self.new_difference = self.new_difference, self.difference
        blend(&self.means[0], &self.weights[0], share, self.n)
        blend(&self.mean_difference[0], &self.difference[0], share, self.d)
        blend(&self.mean_normal[0], &self.normal[0], share, self.d)


cdef void blend(double* mean, const double* latest, double share, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        mean[i] = (1 - share) * mean[i] + share * latest[i]
