"""The loops of BallEnsemble over single columns. Each runs without the GIL.

Columns are the rows of the arrays here, so that one column's table stays in the cache.
"""

from libc.math cimport fabs, isnan

import numpy as np


cdef enum:
    #: The searches that run side by side, which hides the latency of each.
    LANES = 8


cdef inline void count_below(const float* table, Py_ssize_t size, const float* values,
                             Py_ssize_t n_values, Py_ssize_t* counts) noexcept nogil:
    """Count the entries of a sorted table that are below each of up to LANES values."""
    cdef Py_ssize_t lane, half
    cdef float own[LANES]
    for lane in range(LANES):
        own[lane] = values[min(lane, n_values - 1)]
        counts[lane] = 0
    while size > 1:
        half = size >> 1
        for lane in range(LANES):
            counts[lane] += half * (table[counts[lane] + half - 1] < own[lane])
        size -= half
    for lane in range(LANES):
        counts[lane] += table[counts[lane]] < own[lane]


def interpolate(const float[:, ::1] columns, const float[:, ::1] knots,
                const float[:, ::1] levels, const float[:, ::1] slopes):
    """Map each column by its own piecewise linear function.

    A value with k knots below it gets ``levels[i] + slopes[k] * (value - knots[i])``, where i is
    k - 1, or 0 for k = 0. Infinite knots fill the rows up, and there is one at least.
    """
    result = np.empty((columns.shape[0], columns.shape[1]), dtype=np.float32)
    cdef float[:, ::1] mapped = result
    cdef Py_ssize_t counts[LANES]
    cdef Py_ssize_t column, group, first, lane, knot, n_rows = columns.shape[1]
    with nogil:
        for column in range(columns.shape[0]):
            for group in range((n_rows + LANES - 1) // LANES):
                first = group * LANES
                count_below(&knots[column, 0], knots.shape[1], &columns[column, first],
                            n_rows - first, counts)
                for lane in range(min(<Py_ssize_t>LANES, n_rows - first)):
                    knot = max(counts[lane] - 1, 0)
                    mapped[column, first + lane] = levels[column, knot] + slopes[
                        column, counts[lane]] * (columns[column, first + lane] - knots[column, knot])
    return result


def nearest_values(const float[:, ::1] columns, const float[:, ::1] ordered,
                   const unsigned char[::1] is_kept):
    """Return each value's mean distance from the three nearest of its sorted column, or 0 for NaN.

    A kept row skips the nearest, which is its own. Four entries at each end of `ordered` lie
    beyond any value.
    """
    result = np.empty((columns.shape[0], columns.shape[1]), dtype=np.float32)
    cdef float[:, ::1] means = result
    cdef Py_ssize_t counts[LANES]
    cdef Py_ssize_t column, group, first, lane, n_rows = columns.shape[1]
    cdef const float* above
    cdef float value, a, b, c, d, e, f, three, four
    with nogil:
        for column in range(columns.shape[0]):
            for group in range((n_rows + LANES - 1) // LANES):
                first = group * LANES
                count_below(&ordered[column, 4], ordered.shape[1] - 8, &columns[column, first],
                            n_rows - first, counts)
                for lane in range(min(<Py_ssize_t>LANES, n_rows - first)):
                    value = columns[column, first + lane]
                    above = &ordered[column, 4 + counts[lane]]
                    a, b, c = value - above[-1], value - above[-2], value - above[-3]
                    d, e, f = above[0] - value, above[1] - value, above[2] - value
                    # The k least of two sorted lists are the lesser of each pair, one list reversed.
                    three = min(a, f) + min(b, e) + min(c, d)
                    four = (min(a, above[3] - value) + min(b, f) + min(c, e)
                            + min(value - above[-4], d) - min(a, d))
                    value = (four if is_kept[first + lane] else three) / 3
                    means[column, first + lane] = 0 if isnan(value) else value
    return result


def cell_sums(const int[::1] cells, const float[::1] values, Py_ssize_t n_cells):
    """Return each cell's count, its sum, and its sum of absolute leave-one-out residuals.

    NaN is skipped, and so is cell 0. A cell of one row has no residual.
    """
    result = np.zeros((3, n_cells))
    cdef double[:, ::1] sums = result
    cdef Py_ssize_t row, cell
    with nogil:
        for row in range(cells.shape[0]):
            if not isnan(values[row]):
                sums[0, cells[row]] += 1
                sums[1, cells[row]] += values[row]
        sums[0, 0] = sums[1, 0] = 0
        for row in range(cells.shape[0]):
            cell = cells[row]
            if not isnan(values[row]):
                sums[2, cell] += fabs(sums[0, cell] * values[row] - sums[1, cell])
        for cell in range(n_cells):
            sums[2, cell] /= max(sums[0, cell] - 1, 1)
    return result
