"""Pair steps on ½‖Σ aᵢxᵢ‖² + linear·a over capped simplices, which keep the vector w = Σ aᵢxᵢ.

A gradient entry is xᵢ·w + linearᵢ, so a step costs the entries of its rows, and no Gram matrix
is formed. Each simplex owns a run of consecutive rows. `_solvers/row_quadratic.py` has the method.
"""

from libc.float cimport DBL_EPSILON
from libc.stdint cimport int32_t, uint64_t

import numpy as np

from skmeb._core.storage cimport Storage, add_row, next_random, row_dot

cdef enum:
    CHAIN_ROWS = 32  # a sweep turns to the next simplex after about this many rows of the largest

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

    `squares` are their squared lengths. The caller may change any of these arrays in place.
    """

    cdef Storage rows
    cdef object arrays
    cdef const double[::1] linear, caps, squares
    cdef double[::1] zeros
    cdef uint64_t random

    def __init__(self, const double[::1] data, const int32_t[::1] columns,
                 const Py_ssize_t[::1] starts, Py_ssize_t width, const double[::1] linear,
                 const double[::1] caps, const double[::1] squares):
        self.arrays = data, columns, starts
        self.rows = Storage(NULL, NULL, &starts[0])
        if data.shape[0]:
            self.rows.data = &data[0]
            if columns is not None:
                self.rows.columns = &columns[0]
        self.linear = linear
        self.caps = caps
        self.squares = squares
        self.zeros = np.zeros(width)
        self.random = 1

    def sweep(self, Py_ssize_t[::1] chosen, const Py_ssize_t[::1] edges, Py_ssize_t n_sweeps,
              double[::1] weights, double[::1] vector):
        """Take pair steps along random orders of `chosen`, updating `weights` and `vector`.

        Simplex k owns the rows ``chosen[edges[k]:edges[k + 1]]``.
        """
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


cdef inline double moved(double weight, double step, double cap) noexcept nogil:
    """Return weight + step, which is the cap to the last bit if the step was cut to reach it."""
    return cap if step >= cap - weight else weight + step
