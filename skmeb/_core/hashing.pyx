"""The hash of dense rows, at about the speed of a scan."""

from cython cimport floating
from libc.stdint cimport uint64_t
from libc.string cimport memcpy


def hash_rows(const floating[:, :] X, const uint64_t[::1] factors, uint64_t[::1] out):
    """Write Σⱼ factors[j] × (bits ^ bits >> 32) of each row's float64 values, modulo 2⁶⁴."""
    if factors.shape[0] != X.shape[1] or out.shape[0] != X.shape[0]:
        raise ValueError("A vector does not match the shape of the matrix.")
    cdef Py_ssize_t row, column
    cdef uint64_t bits, total
    cdef double value
    with nogil:
        for row in range(X.shape[0]):
            total = 0
            for column in range(X.shape[1]):
                value = X[row, column] + 0.0  # turns -0 into 0
                memcpy(&bits, &value, sizeof(bits))
                total += factors[column] * (bits ^ (bits >> 32))
            out[row] = total
