"""Steps on ½‖Σ aᵢxᵢ‖² + linear·a over capped simplices, which keep the vector w = Σ aᵢxᵢ.

A gradient entry is xᵢ·w + linearᵢ, so a step costs the entries of its rows, and no Gram matrix
is formed. Each simplex owns a run of consecutive rows. `_solvers/row_quadratic.py` has the method.
"""

from libc.float cimport DBL_EPSILON
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memset

import numpy as np

from skmeb._core.linalg cimport dot
from skmeb._core.storage cimport Storage, add_row, next_random, row_dot

cdef enum:
    CHAIN_ROWS = 32  # a sweep turns to the next simplex after about so many rows of the largest

# A curvature below this share of the rows' squared lengths is rounding.
cdef double FLAT = 16 * DBL_EPSILON


cdef inline const double *scatter(Storage rows, Py_ssize_t i, double *zeros) noexcept nogil:
    """Return a row as a dense vector, which is written into `zeros` if need be."""
    cdef Py_ssize_t k
    if rows.columns == NULL:
        return rows.data + rows.starts[i]
    for k in range(rows.starts[i], rows.starts[i + 1]):
        zeros[rows.columns[k]] = rows.data[k]
    return zeros


cdef inline void erase(Storage rows, Py_ssize_t i, double *zeros) noexcept nogil:
    """Undo `scatter`."""
    cdef Py_ssize_t k
    if rows.columns != NULL:
        for k in range(rows.starts[i], rows.starts[i + 1]):
            zeros[rows.columns[k]] = 0


cdef class RowSteps:
    """Float64 rows in CSR form, with distinct columns in a row; dense rows have `columns` None.

    The methods take `chosen`, some row numbers, and `edges`: simplex k owns
    ``chosen[edges[k]:edges[k + 1]]``. None of them holds the interpreter's lock while it works.
    """

    cdef Storage rows
    cdef object arrays
    cdef const double[::1] linear, caps
    cdef double[::1] zeros, image, squares
    cdef uint64_t random

    def __init__(self, const double[::1] data, const int32_t[::1] columns,
                 const Py_ssize_t[::1] starts, Py_ssize_t width, const double[::1] linear,
                 const double[::1] caps):
        self.arrays = data, columns, starts
        self.rows = Storage(NULL, NULL, &starts[0])
        if data.shape[0]:
            self.rows.data = &data[0]
            if columns is not None:
                self.rows.columns = &columns[0]
        self.linear = linear
        self.caps = caps
        self.zeros = np.zeros(width)
        self.image = np.zeros(width)
        self.squares = np.zeros(caps.shape[0])
        self.random = 1

    def measure_rows(self):
        """Return the rows' squared lengths. Call it before a sweep, if the entries are new."""
        cdef const Py_ssize_t *starts = self.rows.starts
        cdef const double *row
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.caps.shape[0]):
                row = self.rows.data + starts[i]
                self.squares[i] = dot(row, row, starts[i + 1] - starts[i])
        return np.asarray(self.squares)

    def dot(self, const double[::1] vector):
        """Return every row's product with `vector`."""
        products = np.empty(self.caps.shape[0])
        cdef double[::1] out = products
        cdef Py_ssize_t i
        with nogil:
            for i in range(out.shape[0]):
                out[i] = row_dot(self.rows, i, &vector[0])
        return products

    def combine(self, const Py_ssize_t[::1] chosen, const double[::1] factors):
        """Return the sum of the chosen rows times their factors."""
        vector = np.zeros(self.zeros.shape[0])
        cdef double[::1] out = vector
        cdef Py_ssize_t k
        with nogil:
            for k in range(chosen.shape[0]):
                add_row(self.rows, chosen[k], factors[k], &out[0])
        return vector

    def sweep(self, Py_ssize_t[::1] chosen, const Py_ssize_t[::1] edges, Py_ssize_t n_sweeps,
              double[::1] weights, double[::1] vector):
        """Take pair steps along random orders of `chosen`, updating `weights` and `vector`."""
        cdef Py_ssize_t n_chains = chosen.shape[0] // CHAIN_ROWS + 1
        cdef Py_ssize_t _, group, chain, size, first, last
        with nogil:
            for _ in range(n_sweeps):
                for group in range(edges.shape[0] - 1):
                    self.shuffle(chosen, edges[group], edges[group + 1])
                for chain in range(n_chains):
                    for group in range(edges.shape[0] - 1):
                        size = edges[group + 1] - edges[group]
                        # A chain begins with the last row of the one before.
                        first = edges[group] + max(size * chain // n_chains - 1, 0)
                        last = edges[group] + size * (chain + 1) // n_chains
                        if last - first > 1:
                            self.step_along(&chosen[first], last - first, &weights[0], &vector[0])

    cdef void shuffle(
        self, Py_ssize_t[::1] chosen, Py_ssize_t first, Py_ssize_t last,
    ) noexcept nogil:
        cdef Py_ssize_t k, other
        for k in range(first + 1, last):
            self.random = next_random(self.random)
            other = first + <Py_ssize_t>(((self.random >> 32) * <uint64_t>(k - first + 1)) >> 32)
            chosen[k], chosen[other] = chosen[other], chosen[k]

    cdef void step_along(
        self, const Py_ssize_t *chain, Py_ssize_t length, double *weights, double *vector,
    ) noexcept nogil:
        """Minimise over each row and a partner: the latest row that is free, if there is one."""
        cdef Storage rows = self.rows
        cdef Py_ssize_t k, i, partner = chain[0]
        cdef const double *partner_row = scatter(rows, partner, &self.zeros[0])
        cdef double partner_gradient = row_dot(rows, partner, vector) + self.linear[partner]
        cdef double pending = 0  # the partner's change of weight, which `vector` does not have yet
        cdef double gradient, cross, lengths, curvature, step, rise, fall
        for k in range(1, length):
            i = chain[k]
            cross = row_dot(rows, i, partner_row)
            gradient = row_dot(rows, i, vector) + pending * cross + self.linear[i]
            lengths = self.squares[i] + self.squares[partner]
            curvature = max(lengths - 2 * cross, FLAT * lengths)
            rise = min(self.caps[i] - weights[i], weights[partner])
            fall = min(weights[i], self.caps[partner] - weights[partner])
            step = partner_gradient - gradient
            if step > curvature * rise:
                step = rise
            elif step < -curvature * fall:
                step = -fall
            elif step != 0:
                step /= curvature
            weights[i] = moved(weights[i], step, self.caps[i])
            weights[partner] = moved(weights[partner], -step, self.caps[partner])
            pending -= step
            if 0 < weights[partner] < self.caps[partner] and not 0 < weights[i] < self.caps[i]:
                add_row(rows, i, step, vector)
                partner_gradient += step * (cross - self.squares[partner])
                continue
            add_row(rows, partner, pending, vector)
            erase(rows, partner, &self.zeros[0])
            partner = i
            partner_row = scatter(rows, i, &self.zeros[0])
            partner_gradient = gradient + step * (self.squares[i] - cross)
            pending = step
        add_row(rows, partner, pending, vector)
        erase(rows, partner, &self.zeros[0])

    def conjugate_gradients(
        self, const Py_ssize_t[::1] chosen, const Py_ssize_t[::1] edges,
        const double[::1] weights, const double[::1] vector, const double[::1] diagonal,
        double least_residual, Py_ssize_t max_steps,
    ):
        """Return a change of the chosen weights that keeps each sum, and the steps that it took.

        It minimises with no bounds, preconditioned by `diagonal`. It stops at a root-mean-square
        residual of `least_residual`, or when clipping to the bounds would undo much of the gain.
        """
        cdef Py_ssize_t n = chosen.shape[0], width = self.image.shape[0], k, i, n_steps = 0
        arrays = np.zeros((5, n))
        cdef double[::1] change = arrays[0], residual = arrays[1], direction = arrays[2]
        cdef double[::1] product = arrays[3], inverse = arrays[4]
        cdef double *image = &self.image[0]
        cdef double size, previous = 1, curvature, length, weight, excess, gain = 0, loss = 0
        with nogil:
            for k in range(n):
                inverse[k] = 1 / diagonal[chosen[k]]
                residual[k] = -row_dot(self.rows, chosen[k], &vector[0]) - self.linear[chosen[k]]
            while n_steps < max_steps and loss <= gain:
                size = remove_means(residual, inverse, edges)
                if not dot(&residual[0], &residual[0], n) > n * least_residual * least_residual:
                    break
                memset(image, 0, width * sizeof(double))
                for k in range(n):
                    direction[k] = inverse[k] * residual[k] + size / previous * direction[k]
                    add_row(self.rows, chosen[k], direction[k], image)
                previous = size
                curvature = 0
                for k in range(n):
                    product[k] = row_dot(self.rows, chosen[k], image)
                    curvature += direction[k] * product[k]
                n_steps += 1
                if not curvature > FLAT * size:
                    break
                length = size / curvature
                gain += length * size / 2
                loss = 0
                for k in range(n):
                    i = chosen[k]
                    change[k] += length * direction[k]
                    residual[k] -= length * product[k]
                    weight = weights[i] + change[k]
                    excess = max(-weight, weight - self.caps[i], 0.0)
                    loss += diagonal[i] * excess * excess
        return arrays[0], n_steps


cdef inline double moved(double weight, double step, double cap) noexcept nogil:
    """Return weight + step, which is the cap to the last bit if the step was cut to reach it."""
    return cap if step >= cap - weight else weight + step


cdef double remove_means(
    double[::1] residual, const double[::1] inverse, const Py_ssize_t[::1] edges,
) noexcept nogil:
    """Subtract each simplex's multiplier, a mean weighted by `inverse`; return Σ inverse·r²."""
    cdef double size = 0, total, mean
    cdef Py_ssize_t group, k
    for group in range(edges.shape[0] - 1):
        total = 0
        mean = 0
        for k in range(edges[group], edges[group + 1]):
            total += inverse[k]
            mean += inverse[k] * residual[k]
        for k in range(edges[group], edges[group + 1]):
            residual[k] -= mean / total
            size += inverse[k] * residual[k] * residual[k]
    return size
