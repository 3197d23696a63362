# Float64 rows, dense or in CSR form, and the random numbers that order a sweep over them.

from libc.stdint cimport int32_t, uint64_t

from skmeb._core.linalg cimport axpy, dot

ctypedef struct Storage:
    const double *data
    const int32_t *columns  # NULL if the rows are dense
    const Py_ssize_t *starts


cdef inline double row_dot(Storage rows, Py_ssize_t i, const double *vector) noexcept nogil:
    cdef Py_ssize_t k = rows.starts[i], end = rows.starts[i + 1]
    if rows.columns == NULL:
        return dot(rows.data + k, vector, end - k)
    # Two sums hide the latency of the additions.
    cdef double even = 0, odd = 0
    while k + 1 < end:
        even += rows.data[k] * vector[rows.columns[k]]
        odd += rows.data[k + 1] * vector[rows.columns[k + 1]]
        k += 2
    if k < end:
        even += rows.data[k] * vector[rows.columns[k]]
    return even + odd


cdef inline void add_row(Storage rows, Py_ssize_t i, double factor, double *vector) noexcept nogil:
    cdef Py_ssize_t k, start = rows.starts[i], end = rows.starts[i + 1]
    if factor == 0:
        return
    if rows.columns == NULL:
        axpy(vector, factor, rows.data + start, end - start)
        return
    for k in range(start, end):
        vector[rows.columns[k]] += factor * rows.data[k]


cdef inline uint64_t next_random(uint64_t state) noexcept nogil:
    # Marsaglia's xorshift.
    state ^= state << 13
    state ^= state >> 7
    return state ^ (state << 17)
