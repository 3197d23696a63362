"""The smallest balls of small sets of points: one set, or many on threads.

The method is in `ball_pivots.h` and the bounds in `small_balls.h`. This file finds the sets.
"""

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

import numpy as np

cdef extern from "small_balls.h" nogil:
    const double MAX_BALL_WORK
    ctypedef enum EntryType:
        ENTRY_UNREADABLE
    ctypedef enum BallStatus:
        BALL_CONVERGED, BALL_ROUNDED, BALL_UNSOLVED
    ctypedef struct PointSet:
        const char *data
        Py_ssize_t n, d, row_step, column_step
        EntryType type
    ctypedef struct BallTolerances:
        double tol, rounded_tol
    ctypedef struct SmallBall:
        double *center
        double lower, upper
        ptrdiff_t *support
        double *weights
        Py_ssize_t n_support
    EntryType entry_type(const char *format, Py_ssize_t size)
    Py_ssize_t max_members(const PointSet *points)
    double ball_work(const PointSet *points)
    BallStatus enclose_small(const PointSet *points, BallTolerances tolerances, SmallBall *ball)

cdef enum:
    BATCH_SETS = 4096     # the most sets between two checks for Ctrl-C
    THREADED_WORK = 200000  # below this, waking a thread costs more than it saves
    TASKS_PER_THREAD = 16

CONVERGED = BALL_CONVERGED
UNSOLVED = BALL_UNSOLVED

cdef object ndarray = np.ndarray
cdef object MaskedArray = np.ma.MaskedArray
cdef object empty = np.empty
cdef object FLOAT = np.dtype(np.float64)
cdef object INDEX = np.dtype(np.intp)


cdef bint open_points(object array, Py_buffer *view, PointSet *points) except -1:
    """View an (n, d) or (n, 1, d) array of numbers, if it is one. The caller releases `view`."""
    if type(array) is not ndarray and (
            not isinstance(array, ndarray) or isinstance(array, MaskedArray)):
        return False
    try:
        PyObject_GetBuffer(array, view, PyBUF_RECORDS_RO)
    except (BufferError, ValueError):  # dates have no format
        return False
    if view.ndim == 2 or (view.ndim == 3 and view.shape[1] == 1):
        describe(view, 0, points)
        if points.type != ENTRY_UNREADABLE and points.n and points.d:
            return True
    PyBuffer_Release(view)
    return False


cdef void describe(const Py_buffer *view, int row_axis, PointSet *points) noexcept:
    points.data = <const char *>view.buf
    points.n = view.shape[row_axis]
    points.d = view.shape[view.ndim - 1]
    points.row_step = view.strides[row_axis]
    points.column_step = view.strides[view.ndim - 1]
    points.type = entry_type(view.format, view.itemsize)


cdef object vector(const void *values, Py_ssize_t n, object dtype):
    """Copy to a new array. A typed memoryview would cost as much as a small ball."""
    cdef Py_buffer view
    array = empty(n, dtype)
    PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)
    memcpy(view.buf, values, view.len)
    PyBuffer_Release(&view)
    return array


def enclose_one(X, Py_ssize_t max_entries, double tol, double rounded_tol):
    """Return whether it converged, the bounds, the support, its weights and the centre.

    Returns None unless `X` is a small set that `open_points` can view, whose ball was solved.
    """
    cdef Py_buffer view
    cdef PointSet points
    cdef SmallBall ball
    cdef BallStatus status
    if not open_points(X, &view, &points):
        return None
    ball.center = NULL
    ball.support = NULL
    try:
        if points.n * points.d > max_entries:
            return None
        ball.center = <double *>malloc((points.d + max_members(&points)) * sizeof(double))
        ball.support = <ptrdiff_t *>malloc(max_members(&points) * sizeof(ptrdiff_t))
        if not (ball.center and ball.support):
            raise MemoryError
        ball.weights = ball.center + points.d
        with nogil:
            status = enclose_small(&points, BallTolerances(tol, rounded_tol), &ball)
        if status == BALL_UNSOLVED:
            return None
        support = vector(ball.support, ball.n_support, INDEX)
        weights = vector(ball.weights, ball.n_support, FLOAT)
        center = vector(ball.center, points.d, FLOAT)
        return status == BALL_CONVERGED, ball.lower, ball.upper, support, weights, center
    finally:
        free(ball.center)
        free(ball.support)
        PyBuffer_Release(&view)


cdef class Sets:
    """`count` sets of one dimension. A subclass says where each one is."""

    cdef Py_ssize_t count, d

    cdef int open(self, Py_ssize_t index, PointSet *points) except -1:
        """Describe a set, which stays valid until `close`."""
        raise NotImplementedError

    cdef void close(self) noexcept:
        pass

    def enclose(self, double tol, double rounded_tol, int threads):
        """Return the centres, radii, lower bounds and statuses. UNSOLVED voids the other three."""
        results = (empty((self.count, self.d)), empty(self.count), empty(self.count),
                   empty(self.count, np.uint8))
        cdef double[:, ::1] centers = results[0]
        cdef double[::1] radii = results[1], lower_bounds = results[2]
        cdef unsigned char[::1] statuses = results[3]
        cdef BallTolerances tolerances = BallTolerances(tol, rounded_tol)
        cdef Py_ssize_t start = 0, stop, limit, i, task
        cdef double work
        cdef int team
        cdef PointSet *batch = <PointSet *>malloc(BATCH_SETS * sizeof(PointSet))
        if not batch:
            raise MemoryError
        try:
            while start < self.count:
                stop = start
                work = 0
                limit = min(self.count, start + BATCH_SETS)
                while stop < limit and work < threads * MAX_BALL_WORK:
                    self.open(stop, &batch[stop - start])
                    work += ball_work(&batch[stop - start])
                    stop += 1
                team = threads if work >= THREADED_WORK else 1
                task = 1 + (stop - start) // (TASKS_PER_THREAD * team)
                for i in prange(start, stop, nogil=True, num_threads=team, schedule="dynamic",
                                chunksize=task):
                    statuses[i] = enclose_into(
                        &batch[i - start], tolerances, &centers[i, 0], &radii[i], &lower_bounds[i])
                self.close()
                PyErr_CheckSignals()
                start = stop
        finally:
            self.close()
            free(batch)
        return results


cdef BallStatus enclose_into(const PointSet *points, BallTolerances tolerances, double *center,
                             double *radius, double *lower_bound) noexcept nogil:
    cdef SmallBall ball = SmallBall(center, 0, 0, NULL, NULL, 0)
    cdef BallStatus status = enclose_small(points, tolerances, &ball)
    radius[0] = ball.upper
    lower_bound[0] = ball.lower
    return status


cdef class ListedSets(Sets):
    """An array for each set. `read(index)` converts one that cannot be read as it is, or raises."""

    cdef tuple arrays
    cdef object read
    cdef Py_buffer *views
    cdef Py_ssize_t n_open

    def __cinit__(self, tuple arrays not None, Py_ssize_t d, read):
        self.arrays = arrays
        self.count = len(arrays)
        self.d = d
        self.read = read
        self.views = <Py_buffer *>malloc(BATCH_SETS * sizeof(Py_buffer))
        if not self.views:
            raise MemoryError

    def __dealloc__(self):
        free(self.views)

    cdef bint try_open(self, object array, PointSet *points) except -1:
        if not open_points(array, &self.views[self.n_open], points):
            return False
        if points.d != self.d:
            PyBuffer_Release(&self.views[self.n_open])
            return False
        self.n_open += 1
        return True

    cdef int open(self, Py_ssize_t index, PointSet *points) except -1:
        if self.try_open(self.arrays[index], points) or self.try_open(self.read(index), points):
            return 0
        raise ValueError(f"Set {index} is not a matrix of numbers with {self.d} columns.")

    cdef void close(self) noexcept:
        while self.n_open:
            self.n_open -= 1
            PyBuffer_Release(&self.views[self.n_open])


cdef class PackedSets(Sets):
    """One array for all sets: (k, n, d), or (rows, d) with `offsets`."""

    cdef Py_buffer view
    cdef PointSet whole
    cdef const Py_ssize_t[::1] offsets
    cdef bint is_stacked

    def __cinit__(self, array, const Py_ssize_t[::1] offsets=None):
        PyObject_GetBuffer(array, &self.view, PyBUF_RECORDS_RO)
        self.offsets = offsets
        self.is_stacked = offsets is None
        if self.view.ndim != 2 + self.is_stacked:
            raise ValueError("The array has the wrong number of axes.")
        describe(&self.view, self.is_stacked, &self.whole)
        if self.whole.type == ENTRY_UNREADABLE:
            raise ValueError("The array must hold integers, float32 or float64.")
        self.count = self.view.shape[0] if self.is_stacked else offsets.shape[0] - 1
        self.d = self.whole.d

    def __dealloc__(self):
        PyBuffer_Release(&self.view)

    cdef int open(self, Py_ssize_t index, PointSet *points) except -1:
        cdef Py_ssize_t start = 0, stop = self.whole.n
        points[0] = self.whole
        if self.is_stacked:
            points.data += index * self.view.strides[0]
        else:
            start = self.offsets[index]
            stop = self.offsets[index + 1]
        if not (0 <= start < stop <= self.whole.n and self.d):
            raise ValueError(f"Set {index} is empty, or lies outside the array.")
        points.data += start * points.row_step
        points.n = stop - start
        return 0
