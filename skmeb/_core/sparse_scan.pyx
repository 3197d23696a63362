"""Passes over a CSR matrix with sorted, distinct indices, in O(stored entries + columns).

The origin is subtracted from each stored entry. What the zeros of a row add is the sum over
all columns less the sum over its stored ones, and both sums carry their rounding error
along, so that a column far from zero costs no digits. A row that is further from the centre than
the centre is from zero needs no such care, and takes the faster ‖z‖² + x·(x − 2z).
"""

from cython cimport floating
from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.stdint cimport int32_t, int64_t

import numpy as np

from skmeb._core.linalg cimport dot

from skmeb._core.threads import thread_count

ctypedef fused index_t:
    int32_t
    int64_t

ctypedef struct Sum:
    double value
    double error

cdef enum:
    THREADED_ENTRIES = 100000  # below this, waking a thread costs more than it saves
    SUMMED_COLUMNS = 128  # the columns of ‖z‖² that are summed before its error is carried along
    EXPANDED_COLUMNS = 64  # with fewer, the bounds allow for less rounding than x·(x − 2z) has

# Outside this range a sum of squares may have lost digits, or overflowed.
cdef double SMALLEST = 1e-280, LARGEST = 1e280
# A squared distance below this share of ‖origin‖² has cancelled even in the compensated sum.
cdef double CANCELLED = 1e-15
# Marks a distance that is not known yet.
cdef double PENDING = -1


cdef inline Sum add(Sum total, double term) noexcept nogil:
    # Knuth's two-sum.
    cdef double value = total.value + term
    cdef double added = value - total.value
    total.error += (total.value - (value - added)) + (term - added)
    total.value = value
    return total


cdef inline double row_sum(
    const floating *data, const index_t *columns, Py_ssize_t count, const double *origin,
    const double *direction, const double *if_zero, Sum zeros,
) noexcept nogil:
    """Return a row's dot product, or its squared distance if `direction` is NULL."""
    cdef double stored = 0, shifted
    cdef Py_ssize_t k
    for k in range(count):
        shifted = data[k] - origin[columns[k]]
        stored += shifted * (shifted if direction == NULL else direction[columns[k]])
        zeros = add(zeros, -if_zero[columns[k]])
    return stored + (zeros.value + zeros.error)


cdef double careful_distance(
    const floating *data, const index_t *columns, Py_ssize_t count, const double[::1] center,
) noexcept nogil:
    cdef double distance = 0
    cdef Py_ssize_t j, k = 0
    for j in range(center.shape[0]):
        if k < count and columns[k] == j:
            distance = hypot(distance, data[k] - center[j])
            k += 1
        elif center[j] != 0:
            distance = hypot(distance, center[j])
    return distance


cdef inline double expanded_sum(
    const floating *data, const index_t *columns, Py_ssize_t count, const double *center,
) noexcept nogil:
    """Return x·(x − 2z), in two sums that hide the latency of the additions."""
    cdef double even = 0, odd = 0
    cdef Py_ssize_t k = 0
    while k + 1 < count:
        even += data[k] * (data[k] - 2 * center[columns[k]])
        odd += data[k + 1] * (data[k + 1] - 2 * center[columns[k + 1]])
        k += 2
    if k < count:
        even += data[k] * (data[k] - 2 * center[columns[k]])
    return even + odd


cdef Py_ssize_t expanded_distances(
    const floating *data, const index_t *columns, const index_t[::1] starts,
    const double[::1] center, double[::1] out, int threads,
) noexcept:
    """Write the distances in which little cancels, and `PENDING` for the others; count those."""
    cdef Sum total = Sum(0, 0)
    cdef Py_ssize_t i, j = 0, width = center.shape[0], n_pending = 0
    while j < width:
        total = add(total, dot(&center[j], &center[j], min(<Py_ssize_t>SUMMED_COLUMNS, width - j)))
        j += SUMMED_COLUMNS
    cdef double square = total.value + total.error, value
    cdef double smallest_safe = max(SMALLEST, square)
    for i in prange(out.shape[0], nogil=True, num_threads=threads, schedule="guided"):
        value = square + expanded_sum(
            data + starts[i], columns + starts[i], starts[i + 1] - starts[i], &center[0])
        if smallest_safe <= value < LARGEST:
            out[i] = sqrt(value)
        else:
            out[i] = PENDING
            n_pending += 1
    return n_pending


def scan(const floating[::1] data, const index_t[::1] columns, const index_t[::1] starts,
         const double[::1] origin, const double[::1] direction, double[::1] out):
    """Write dot products, or distances if `direction` is None; False if one is not finite."""
    cdef const double *along = NULL
    if direction is not None:
        along = &direction[0]
    cdef const floating *entries = NULL
    cdef const index_t *where = NULL
    if data.shape[0]:
        entries = &data[0]
        where = &columns[0]
    cdef int threads = 1
    if starts[out.shape[0]] - starts[0] >= THREADED_ENTRIES:
        threads = thread_count()
    cdef bint is_expanded = along == NULL and origin.shape[0] >= EXPANDED_COLUMNS
    if is_expanded and not expanded_distances(entries, where, starts, origin, out, threads):
        return True
    cdef double[::1] if_zero = np.empty(origin.shape[0])
    cdef Sum zeros = Sum(0, 0)
    cdef Py_ssize_t i, j, bad = 0
    for j in range(origin.shape[0]):
        if_zero[j] = origin[j] * (origin[j] if along == NULL else -along[j])
    for j in range(origin.shape[0]):
        zeros = add(zeros, if_zero[j])
    cdef double smallest_safe = max(SMALLEST, CANCELLED * zeros.value), value
    for i in prange(out.shape[0], nogil=True, num_threads=threads, schedule="guided"):
        if is_expanded and out[i] != PENDING:
            continue
        value = row_sum(entries + starts[i], where + starts[i], starts[i + 1] - starts[i],
                        &origin[0], along, &if_zero[0], zeros)
        if along != NULL:
            out[i] = value
        elif smallest_safe < value < LARGEST:
            out[i] = sqrt(value)
        else:
            out[i] = careful_distance(
                entries + starts[i], where + starts[i], starts[i + 1] - starts[i], origin)
        bad += not fabs(out[i]) < INFINITY
    return bad == 0


def combine(const floating[::1] data, const index_t[::1] columns, const index_t[::1] starts,
            const double[::1] weights, const double[::1] origin):
    """Return the weighted sum of the rows less the origin."""
    totals = np.zeros(origin.shape[0])
    covers = np.zeros(origin.shape[0])
    cdef double[::1] total = totals, covered = covers
    cdef double weight = 0
    cdef Py_ssize_t i, k
    with nogil:
        for i in range(weights.shape[0]):
            if weights[i] == 0:
                continue
            weight += weights[i]
            for k in range(starts[i], starts[i + 1]):
                total[columns[k]] += weights[i] * (data[k] - origin[columns[k]])
                covered[columns[k]] += weights[i]
        for k in range(origin.shape[0]):
            # A full column has summed the same weights in the same order, so this is exactly zero.
            total[k] -= (weight - covered[k]) * origin[k]
    return totals
