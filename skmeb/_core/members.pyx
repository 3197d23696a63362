"""The loops of BallEnsemble's member balls. Each runs without the GIL, one row at a time."""

from libc.math cimport isnan

import numpy as np


cdef extern from "members.h" nogil:
    enum:
        PANEL, BLOCK_ROWS
    const float ABSENT

    ctypedef struct Member:
        Py_ssize_t n_vectors
        const float* weights
        float gamma

    int score_row(const Member*, float*, Py_ssize_t, double*, Py_ssize_t*)
    int score_dense(const Member*, const float*, const float*, Py_ssize_t, Py_ssize_t, float*,
                    const Py_ssize_t*, double*, Py_ssize_t*)
    int add_low_rank(float*, Py_ssize_t, Py_ssize_t, const float*, const float*, Py_ssize_t)

#: The most axes that a `Whitener` takes.
MAX_RANK = PANEL


def _in_panels(matrix, filling):
    """Cut the columns of a matrix into panels, and fill up the last."""
    n_rows, n_columns = matrix.shape
    padded = np.full((n_rows, (n_columns + PANEL - 1) // PANEL * PANEL), filling, dtype=np.float32)
    padded[:, :n_columns] = matrix
    return np.ascontiguousarray(padded.reshape(n_rows, -1, PANEL).transpose(1, 0, 2))


cdef class Scorer:
    """Computes -log Σ weights × exp(-gamma × distance) over the support vectors of a ball.

    A row is scored without its `own` vector, unless that is -1, and its `nearest` other one is
    written. `vectors` is needed only by `of_rows`.
    """

    cdef Member member
    cdef Py_ssize_t count
    cdef const float[::1] weights
    cdef const float[:, :, ::1] panels

    def __init__(self, weights, float gamma, vectors=None):
        self.count = len(weights)
        self.weights = _in_panels(weights[None], 0).ravel()
        self.member = Member(len(self.weights), &self.weights[0], gamma)
        self.panels = _in_panels(weights[None] if vectors is None else vectors.T, ABSENT)

    def of_rows(self, const float[:, ::1] rows, const Py_ssize_t[::1] own, Py_ssize_t[::1] nearest):
        """Return each row's score in the ℓ1 distance."""
        if rows.shape[1] != self.panels.shape[1]:
            raise ValueError("The rows and the vectors differ in their number of features.")
        scores = np.empty(rows.shape[0])
        cdef double[::1] view = scores
        cdef float[::1] scratch = np.empty(BLOCK_ROWS * self.member.n_vectors, dtype=np.float32)
        with nogil:
            score_dense(&self.member, &self.panels[0, 0, 0], &rows[0, 0], rows.shape[0],
                        rows.shape[1], &scratch[0], &own[0], &view[0], &nearest[0])
        return scores

    def of_cosines(self, const float[:, ::1] cosines, const Py_ssize_t[::1] own,
                   Py_ssize_t[::1] nearest):
        """Return the same for unit rows, whose squared distance from a vector is 2 - 2 cos."""
        if cosines.shape[1] != self.count:
            raise ValueError("There must be one cosine for each vector.")
        scores = np.empty(cosines.shape[0])
        cdef double[::1] view = scores
        cdef float[::1] squares = np.empty(self.member.n_vectors, dtype=np.float32)
        cdef Py_ssize_t row, vector
        with nogil:
            for row in range(cosines.shape[0]):
                squares[:] = ABSENT
                for vector in range(self.count):
                    squares[vector] = max(2 - 2 * cosines[row, vector], <float>0)
                score_row(&self.member, &squares[0], own[row], &view[row], &nearest[row])
        return scores


def sketch(const float[:, ::1] rows, const float[::1] factors, const Py_ssize_t[::1] buckets,
           Py_ssize_t width):
    """Multiply each column by its factor, and add up the columns that share a bucket."""
    result = np.zeros((rows.shape[0], width), dtype=np.float32)
    cdef float[:, ::1] sums = result
    cdef Py_ssize_t row, column
    with nogil:
        for row in range(rows.shape[0]):
            for column in range(rows.shape[1]):
                sums[row, buckets[column]] += factors[column] * rows[row, column]
    return result


cdef class Whitener:
    """Adds ``rows @ axes @ images`` to rows, for at most MAX_RANK axes."""

    cdef const float[:, :, ::1] axes
    cdef const float[:, :, ::1] images

    def __init__(self, axes, images):
        self.axes = _in_panels(axes, 0)
        self.images = _in_panels(images, 0)

    def apply(self, float[:, ::1] rows):
        """Whiten the rows in place."""
        if rows.shape[1] != self.axes.shape[1]:
            raise ValueError("The rows and the axes differ in their number of features.")
        with nogil:
            add_low_rank(&rows[0, 0], rows.shape[0], rows.shape[1], &self.axes[0, 0, 0],
                         &self.images[0, 0, 0], self.images.shape[1])


def impute(double[:, ::1] rows, const double[:, ::1] loadings, int sweeps):
    """Replace NaN by the values that minimise ‖x‖² - ‖x @ loadings‖², by Gauss-Seidel sweeps."""
    cdef Py_ssize_t rank = loadings.shape[1]
    cdef double[::1] along = np.empty(rank)
    cdef double[::1] diagonal = 1 - np.square(loadings).sum(axis=1)
    cdef Py_ssize_t[::1] gaps = np.empty(rows.shape[1], dtype=np.intp)
    cdef Py_ssize_t row, column, axis, gap, n_gaps, _
    cdef double change
    with nogil:
        for row in range(rows.shape[0]):
            n_gaps = 0
            along[:] = 0
            for column in range(rows.shape[1]):
                if isnan(rows[row, column]):
                    rows[row, column] = 0
                    gaps[n_gaps] = column
                    n_gaps += 1
                for axis in range(rank):
                    along[axis] += rows[row, column] * loadings[column, axis]
            for _ in range(sweeps):
                for gap in range(n_gaps):
                    column = gaps[gap]
                    change = -rows[row, column]
                    for axis in range(rank):
                        change += along[axis] * loadings[column, axis]
                    change /= diagonal[column]
                    rows[row, column] += change
                    for axis in range(rank):
                        along[axis] += change * loadings[column, axis]
