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

    int score_dense(const Member*, const float*, const float*, Py_ssize_t, Py_ssize_t, float*,
                    const Py_ssize_t*, double*, Py_ssize_t*)


def _in_panels(matrix, filling):
    """Cut the columns of a matrix into panels, and fill up the last."""
    n_rows, n_columns = matrix.shape
    padded = np.full((n_rows, (n_columns + PANEL - 1) // PANEL * PANEL), filling, dtype=np.float32)
    padded[:, :n_columns] = matrix
    return np.ascontiguousarray(padded.reshape(n_rows, -1, PANEL).transpose(1, 0, 2))


cdef class Scorer:
    """Computes -log Σ weights × exp(-gamma × distance) over the support vectors of a ball.

    A row is scored without its `own` vector, unless that is -1, and its `nearest` other one is
    written.
    """

    cdef Member member
    cdef const float[::1] weights
    cdef const float[:, :, ::1] panels

    def __init__(self, weights, float gamma, vectors):
        self.weights = _in_panels(weights[None], 0).ravel()
        self.member = Member(len(self.weights), &self.weights[0], gamma)
        self.panels = _in_panels(vectors.T, ABSENT)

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
