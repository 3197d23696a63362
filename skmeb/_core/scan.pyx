"""Threaded passes over a dense float32 or float64 matrix with any aligned strides."""

from cython cimport floating
from cython.parallel cimport prange

import numpy as np

from skmeb._core.threads import thread_count

cdef extern from "scan.h" nogil:
    enum: MOST_TILE_ROWS
    ctypedef struct Tile:
        const void *data
        Py_ssize_t n, d, row_step, column_step
        bint single
    Py_ssize_t tile_distances(Tile x, const double *center, double *out)
    Py_ssize_t tile_dot(Tile x, const double *origin, const double *direction, double *out)
    int tile_combine(Tile x, const double *origin, const double *weights, double *total)
    int tile_offsets(Tile x, const Py_ssize_t *rows, const double *origin, const double *factors,
                     double *out)

cdef enum:
    THREADED_ENTRIES = 400000  # below this, waking a thread costs more than it saves
    PADDING = 16               # doubles between the sums of two threads: two cache lines


cdef class Scanner:
    """A view of a matrix. Methods with an `out` return False if a result is not finite."""

    cdef object matrix
    cdef Tile whole
    cdef Py_ssize_t itemsize

    def __init__(self, matrix):
        self.matrix = matrix
        if matrix.itemsize == 4:
            self.whole = describe[float](matrix)
        else:
            self.whole = describe[double](matrix)
        self.itemsize = matrix.itemsize

    cdef int threads(self) except -1:
        return thread_count() if self.whole.n * self.whole.d >= THREADED_ENTRIES else 1

    cdef Py_ssize_t height(self, int threads) noexcept nogil:
        return min(<Py_ssize_t>MOST_TILE_ROWS, self.whole.n // (4 * threads - 3) + 1)

    cdef Tile tile(self, Py_ssize_t start, Py_ssize_t height) noexcept nogil:
        cdef Tile part = self.whole
        part.data = <const char *>part.data + start * part.row_step * self.itemsize
        part.n = min(height, part.n - start)
        return part

    cdef check(self, Py_ssize_t n, Py_ssize_t d):
        if n != self.whole.n or d != self.whole.d:
            raise ValueError("A vector does not match the shape of the matrix.")

    def distances(self, const double[::1] center, double[::1] out):
        self.check(out.shape[0], center.shape[0])
        cdef int threads = self.threads()
        cdef Py_ssize_t height = self.height(threads), index, bad = 0
        for index in prange((self.whole.n + height - 1) // height, nogil=True,
                            num_threads=threads, schedule="guided"):
            bad += tile_distances(
                self.tile(index * height, height), &center[0], &out[index * height])
        return bad == 0

    def dot(self, const double[::1] direction, const double[::1] origin, double[::1] out):
        self.check(out.shape[0], direction.shape[0])
        self.check(out.shape[0], origin.shape[0])
        cdef int threads = self.threads()
        cdef Py_ssize_t height = self.height(threads), index, bad = 0
        for index in prange((self.whole.n + height - 1) // height, nogil=True,
                            num_threads=threads, schedule="guided"):
            bad += tile_dot(
                self.tile(index * height, height), &origin[0], &direction[0], &out[index * height])
        return bad == 0

    def combine(self, const double[::1] weights, const double[::1] origin):
        self.check(weights.shape[0], origin.shape[0])
        cdef int threads = self.threads(), thread
        cdef Py_ssize_t height = self.height(threads), index, start
        cdef Py_ssize_t tiles = (self.whole.n + height - 1) // height
        totals = np.zeros((threads, self.whole.d + PADDING))
        cdef double[:, ::1] total = totals
        for thread in prange(threads, nogil=True, num_threads=threads):
            for index in range(tiles * thread // threads, tiles * (thread + 1) // threads):
                start = index * height
                tile_combine(
                    self.tile(start, height), &origin[0], &weights[start], &total[thread, 0])
        return totals[:, :self.whole.d].sum(axis=0)

    def offsets(self, const Py_ssize_t[::1] rows, const double[::1] origin,
                const double[::1] factors):
        """Return ``factors[:, None] * (matrix[rows] - origin)``, on this thread alone."""
        if factors.shape[0] != rows.shape[0] or origin.shape[0] != self.whole.d:
            raise ValueError("A vector does not match the shape of the matrix.")
        cdef Py_ssize_t i
        for i in range(rows.shape[0]):
            if not 0 <= rows[i] < self.whole.n:
                raise IndexError("A row number is out of range.")
        cdef Tile chosen = self.whole
        chosen.n = rows.shape[0]
        offsets = np.empty((chosen.n, chosen.d))
        cdef double[:, ::1] out = offsets
        if offsets.size:
            with nogil:
                tile_offsets(chosen, &rows[0], &origin[0], &factors[0], &out[0, 0])
        return offsets


cdef Tile describe(const floating[:, :] matrix) noexcept:
    cdef Tile whole
    whole.n, whole.d = matrix.shape[0], matrix.shape[1]
    whole.data = &matrix[0, 0] if whole.n and whole.d else NULL
    whole.row_step = matrix.strides[0] // <Py_ssize_t>sizeof(floating)
    whole.column_step = matrix.strides[1] // <Py_ssize_t>sizeof(floating) if whole.d > 1 else 1
    whole.single = floating is float
    return whole
