"""Threaded passes over a dense float32 or float64 matrix with any aligned strides."""

from cython cimport floating
from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdlib cimport calloc, free

import numpy as np

from skmeb._core.threads import thread_count

cdef extern from "scan.h" nogil:
    enum: MOST_TILE_ROWS, GROUP_ROWS
    ctypedef struct Tile:
        const void *data
        Py_ssize_t n, d, row_step, column_step
        bint single
    double entry(const void *data, Py_ssize_t at, bint single)
    Py_ssize_t tile_distances(Tile x, const double *center, double *out)
    Py_ssize_t tile_peaks(Tile x, const double *center, double *peaks)
    Py_ssize_t tile_dot(Tile x, const double *origin, const double *direction, double *out)
    void tile_combine(Tile x, const double *origin, const double *weights, double *total)

cdef enum:
    THREADED_ENTRIES = 400000  # below this, waking a thread costs more than it saves

GROUP = GROUP_ROWS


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

    def peaks(self, const double[::1] center, double[::1] out):
        """Write the largest distance in each `GROUP` of consecutive rows."""
        self.check(self.whole.n, center.shape[0])
        if out.shape[0] != (self.whole.n + GROUP_ROWS - 1) // GROUP_ROWS:
            raise ValueError("The result does not match the shape of the matrix.")
        cdef int threads = self.threads()
        cdef Py_ssize_t height = MOST_TILE_ROWS, index, bad = 0
        for index in prange((self.whole.n + height - 1) // height, nogil=True,
                            num_threads=threads, schedule="guided"):
            bad += tile_peaks(
                self.tile(index * height, height), &center[0], &out[index * height // GROUP_ROWS])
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
        # The padding keeps two threads off one cache line.
        totals = np.zeros((threads, self.whole.d + 16))
        cdef double[:, ::1] total = totals
        for thread in prange(threads, nogil=True, num_threads=threads):
            for index in range(tiles * thread // threads, tiles * (thread + 1) // threads):
                start = index * height
                tile_combine(
                    self.tile(start, height), &origin[0], &weights[start], &total[thread, 0])
        return totals[:, :self.whole.d].sum(axis=0)

    def deviation(self, const double[::1] weights):
        """Return the weighted root-mean-square distance of a few rows from their mean."""
        cdef Py_ssize_t n = self.whole.n, d = self.whole.d, i
        self.check(weights.shape[0], d)
        cdef double *near = <double *>calloc(2 * d + n, sizeof(double))
        if not near:
            raise MemoryError
        cdef double *drift = near + d
        cdef double *distances = drift + d
        cdef double largest = 0, slip = 0
        cdef long double squares = 0
        for i in range(d):
            near[i] = entry(self.whole.data, i * self.whole.column_step, self.whole.single)
        tile_combine(self.whole, near, &weights[0], drift)
        for i in range(d):
            near[i], drift[i] = near[i] + drift[i], 0
        tile_combine(self.whole, near, &weights[0], drift)
        tile_distances(self.whole, near, distances)
        for i in range(n):
            distances[i] *= sqrt(weights[i])
            largest = max(largest, distances[i])
        for i in range(n if largest > 0 else 0):
            squares += (distances[i] / largest) ** 2
        cdef double spread = largest * sqrt(<double>squares)
        for i in range(d if spread > 0 else 0):
            slip += (drift[i] / spread) ** 2
        free(near)
        return spread * sqrt(max(1 - slip, 0))


cdef Tile describe(const floating[:, :] matrix) noexcept:
    cdef Tile whole
    whole.n, whole.d = matrix.shape[0], matrix.shape[1]
    whole.data = &matrix[0, 0] if whole.n and whole.d else NULL
    whole.row_step = matrix.strides[0] // <Py_ssize_t>sizeof(floating)
    whole.column_step = matrix.strides[1] // <Py_ssize_t>sizeof(floating) if whole.d > 1 else 1
    whole.single = floating is float
    return whole
