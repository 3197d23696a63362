"""Nearest points of many small convex sets, by Wolfe's minimum-norm-point method.

The method is that of Wolfe (Mathematical Programming, 1976), with the caller's oracle for the
lowest point in place of a list of points. It stops on rounding, not on his fixed tolerances.

A corral is a set of affinely independent points with positive weights, whose mean is the point
of their affine hull nearest the origin. Its edges from the first point are held as a QR
factorisation, so that adding a point costs O(kd). Callers move the query to the origin and scale
the points to about unit length. A polytope is given by rows ``starts[i]:starts[i + 1]`` of
`vertices` and a cap on the weight of a vertex; a cap of 1 is the plain hull.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from skmeb._core.linalg cimport axpy, dot

# Gram-Schmidt is repeated if less than this share of the squared length is left.
cdef double CANCELLED = 0.1
# The least scale, whose inverse is finite.
cdef double LEAST_SCALE = 1e-300

cdef enum:
    # The method is finite, and stops when rounding ends its descent: this cap is a backstop.
    BASE_CYCLES = 1000
    CYCLES_PER_POINT = 100


cdef struct Corral:
    Py_ssize_t size, capacity, d
    double* points    # capacity x d
    double* basis     # capacity x d: row k - 1 is the new direction that point k brings
    double* triangle  # capacity x capacity: row k - 1 is edge k in that basis
    double* weights   # capacity
    double* affine    # capacity: the weights of the affine hull's nearest point
    double* nearest   # d
    double* record    # 2: the least squared distance so far, and the major cycles since


cdef Py_ssize_t doubles_needed(Py_ssize_t capacity, Py_ssize_t d) noexcept nogil:
    return capacity * (2 * d + capacity + 2) + d + 2


cdef Corral lay_out(double* memory, Py_ssize_t capacity, Py_ssize_t d) noexcept nogil:
    cdef Corral c
    c.size = 0
    c.capacity = capacity
    c.d = d
    c.points = memory
    c.basis = c.points + capacity * d
    c.triangle = c.basis + capacity * d
    c.weights = c.triangle + capacity * capacity
    c.affine = c.weights + capacity
    c.nearest = c.affine + capacity
    c.record = c.nearest + d
    return c


cdef double orthogonalise(Corral* c, Py_ssize_t rank, double* x, double* parts) noexcept nogil:
    """Move the part of x in the first `rank` directions to `parts`; return the length left."""
    cdef Py_ssize_t k, _sweep
    cdef double part, before, after = dot(x, x, c.d)
    memset(parts, 0, rank * sizeof(double))
    for _sweep in range(2):
        before = after
        for k in range(rank):
            part = dot(c.basis + k * c.d, x, c.d)
            parts[k] += part
            axpy(x, -part, c.basis + k * c.d, c.d)
        after = dot(x, x, c.d)
        if after > CANCELLED * before:
            break
    return sqrt(after)


cdef bint factor_edge(Corral* c, Py_ssize_t k) noexcept nogil:
    """Extend the factorisation to point k. Return false if it depends on the earlier ones."""
    cdef double* edge = c.basis + (k - 1) * c.d
    cdef double* parts = c.triangle + (k - 1) * c.capacity
    cdef Py_ssize_t j
    for j in range(c.d):
        edge[j] = c.points[k * c.d + j] - c.points[j]
    cdef double length = sqrt(dot(edge, edge, c.d))
    cdef double height = orthogonalise(c, k - 1, edge, parts)
    if not height > DBL_EPSILON * length:
        return False
    parts[k - 1] = height
    for j in range(c.d):
        edge[j] /= height
    return True


cdef void solve_affine(Corral* c) noexcept nogil:
    cdef Py_ssize_t k, rank = c.size - 1
    cdef double* steps = c.affine + 1
    memcpy(c.nearest, c.points, c.d * sizeof(double))
    orthogonalise(c, rank, c.nearest, steps)
    c.affine[0] = 1
    for k in range(rank - 1, -1, -1):
        steps[k] /= -c.triangle[k * c.capacity + k]
        axpy(steps, steps[k], c.triangle + k * c.capacity, k)
        c.affine[0] -= steps[k]


cdef void remove(Corral* c, Py_ssize_t gone) noexcept nogil:
    cdef Py_ssize_t k, kept = gone
    for k in range(gone + 1, c.size):
        memcpy(c.points + kept * c.d, c.points + k * c.d, c.d * sizeof(double))
        c.weights[kept] = c.weights[k]
        if kept == 0 or factor_edge(c, kept):
            kept += 1
    c.size = kept


cdef void minor_cycles(Corral* c) noexcept nogil:
    """Wolfe's minor cycles: drop points until the affine hull's nearest point is in the hull."""
    cdef Py_ssize_t k, blocking
    cdef double step, ratio
    while True:
        solve_affine(c)
        step = INFINITY
        blocking = -1
        for k in range(c.size):
            if c.affine[k] < 0:
                ratio = c.weights[k] / (c.weights[k] - c.affine[k])
                if ratio < step:
                    step = ratio
                    blocking = k
        if blocking < 0:
            memcpy(c.weights, c.affine, c.size * sizeof(double))
            return
        for k in range(c.size):
            c.weights[k] = max(c.weights[k] + step * (c.affine[k] - c.weights[k]), 0.0)
        remove(c, blocking)


cdef void restart(Corral* c, const double* point) noexcept nogil:
    memcpy(c.points, point, c.d * sizeof(double))
    c.size = 1
    minor_cycles(c)


cdef bint major_cycle(Corral* c, const double* point) noexcept nogil:
    """Add the set's lowest point along `nearest`. Return false once nothing is gained."""
    if c.size == 0:
        restart(c, point)
        c.record[0], c.record[1] = INFINITY, 0
        return True
    cdef double squared = dot(c.nearest, c.nearest, c.d)
    cdef double magnitude = sqrt(dot(point, point, c.d) + dot(c.points, c.points, c.d))
    cdef double noise = 2 * DBL_EPSILON * magnitude
    if c.size > c.d or squared <= noise * noise:
        return False
    if squared - dot(c.nearest, point, c.d) <= noise * sqrt(squared):
        return False
    if c.size == c.capacity:
        restart(c, c.nearest)
    memcpy(c.points + c.size * c.d, point, c.d * sizeof(double))
    if not factor_edge(c, c.size):
        return False
    c.weights[c.size] = 0
    c.size += 1
    minor_cycles(c)
    # On a thin set a step can gain less than rounding shows, and a later step gain more.
    squared = dot(c.nearest, c.nearest, c.d)
    c.record[1] = 0 if squared < c.record[0] else c.record[1] + 1
    c.record[0] = min(c.record[0], squared)
    return c.record[1] <= c.capacity


cdef class Corrals:
    """One corral for each of n sets whose lowest points the caller supplies."""

    cdef double[:, ::1] memory
    cdef Py_ssize_t[::1] sizes
    cdef Py_ssize_t capacity, d

    def __init__(self, Py_ssize_t n, Py_ssize_t d, Py_ssize_t capacity):
        self.memory = np.empty((n, doubles_needed(capacity, d)))
        self.sizes = np.zeros(n, dtype=np.intp)
        self.capacity = capacity
        self.d = d

    def advance(
        self, const Py_ssize_t[::1] rows, const double[:, ::1] points, double[:, ::1] nearest
    ):
        """Add ``points[k]`` to corral ``rows[k]``, update `nearest`, and tell which gained."""
        gained = np.empty(rows.shape[0], dtype=np.uint8)
        cdef unsigned char[::1] flags = gained
        cdef Py_ssize_t k, i
        cdef Corral c
        with nogil:
            for k in range(rows.shape[0]):
                i = rows[k]
                c = lay_out(&self.memory[i, 0], self.capacity, self.d)
                c.size = self.sizes[i]
                flags[k] = major_cycle(&c, &points[k, 0])
                self.sizes[i] = c.size
                memcpy(&nearest[i, 0], c.nearest, self.d * sizeof(double))
        return gained.view(bool)


cdef void sift_down(
    Py_ssize_t* heap, const double* keys, Py_ssize_t at, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t child, item = heap[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and keys[heap[child + 1]] < keys[heap[child]]:
            child += 1
        if keys[heap[child]] >= keys[item]:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = item


cdef void lowest_point(
    const double* vertices, Py_ssize_t m, Py_ssize_t d, double cap, const double* direction,
    double* heights, Py_ssize_t* heap, double* out,
) noexcept nogil:
    """Fill the lowest vertices to their cap until the weights sum to one."""
    cdef Py_ssize_t k, j, best = 0
    cdef double share, left = 1 - cap
    for k in range(m):
        heights[k] = dot(vertices + k * d, direction, d)
        heap[k] = k
        if heights[k] < heights[best]:
            best = k
    memcpy(out, vertices + best * d, d * sizeof(double))
    if cap >= 1:
        return
    heap[best] = m - 1
    m -= 1
    for k in range(m // 2 - 1, -1, -1):
        sift_down(heap, heights, k, m)
    while left > 0 and m > 0:
        share = min(cap, left)
        for j in range(d):
            out[j] += share * (vertices[heap[0] * d + j] - vertices[best * d + j])
        left -= share
        m -= 1
        heap[0] = heap[m]
        sift_down(heap, heights, 0, m)


cdef Py_ssize_t most_vertices(const Py_ssize_t[::1] starts) noexcept nogil:
    cdef Py_ssize_t i, most = 1
    for i in range(starts.shape[0] - 1):
        most = max(most, starts[i + 1] - starts[i])
    return most


def lowest_points(
    const double[:, ::1] vertices, const Py_ssize_t[::1] starts, const double[:] caps,
    const double[:, ::1] directions,
):
    """Return the point of each polytope that minimises the product with its direction."""
    cdef Py_ssize_t i, d = vertices.shape[1], most = most_vertices(starts)
    result = np.empty((caps.shape[0], d))
    cdef double[:, ::1] out = result
    cdef double[::1] heights = np.empty(most)
    cdef Py_ssize_t[::1] heap = np.empty(most, dtype=np.intp)
    with nogil:
        for i in range(caps.shape[0]):
            lowest_point(
                &vertices[starts[i], 0], starts[i + 1] - starts[i], d, caps[i], &directions[i, 0],
                &heights[0], &heap[0], &out[i, 0],
            )
    return result


cdef double move_to_origin(
    const double* vertices, Py_ssize_t m, Py_ssize_t d, const double* point, double* out
) noexcept nogil:
    """Write (vertices - point) / scale, with the scale that makes the largest entry 1."""
    cdef Py_ssize_t k, j
    cdef double largest, scale = LEAST_SCALE
    for k in range(m):
        largest = 0
        for j in range(d):
            out[k * d + j] = vertices[k * d + j] - point[j]
            largest = max(largest, fabs(out[k * d + j]))
        scale = max(scale, largest)
    cdef double inverse = 1 / scale
    for k in range(m * d):
        out[k] *= inverse
    return scale


def project(
    const double[:, ::1] vertices, const Py_ssize_t[::1] starts, const double[:] caps,
    const double[:, ::1] points, bint with_faces,
):
    """Return each point less its projection on its polytope.

    With `with_faces`, also return an orthonormal basis of the face that each lands on, padded
    with rows of zeros.
    """
    cdef Py_ssize_t n = caps.shape[0], d = vertices.shape[1], most = most_vertices(starts)
    cdef Py_ssize_t i, j, m, _step, rank = 0, capacity = min(most, d) + 1
    residual_array = np.empty((n, d))
    face_array = np.zeros((n if with_faces else 0, capacity - 1, d))
    cdef double[:, ::1] residuals = residual_array
    cdef double[:, :, ::1] faces = face_array
    cdef double[::1] memory = np.empty(doubles_needed(capacity, d))
    cdef double[::1] moved = np.empty(most * d), heights = np.empty(most), lowest = np.empty(d)
    cdef Py_ssize_t[::1] heap = np.empty(most, dtype=np.intp)
    cdef Corral c = lay_out(&memory[0], capacity, d)
    cdef double scale
    for i in range(n):
        PyErr_CheckSignals()
        m = starts[i + 1] - starts[i]
        scale = move_to_origin(&vertices[starts[i], 0], m, d, &points[i, 0], &moved[0])
        c.size = 0
        memset(c.nearest, 0, d * sizeof(double))
        for j in range(m):
            axpy(c.nearest, 1, &moved[j * d], d)
        for _step in range(BASE_CYCLES + CYCLES_PER_POINT * capacity):
            lowest_point(&moved[0], m, d, caps[i], c.nearest, &heights[0], &heap[0], &lowest[0])
            if not major_cycle(&c, &lowest[0]):
                break
        for j in range(d):
            residuals[i, j] = 0 if c.size > d else -scale * c.nearest[j]
        if with_faces:
            memcpy(&faces[i, 0, 0], c.basis, (c.size - 1) * d * sizeof(double))
            rank = max(rank, c.size - 1)
    return residual_array, face_array[:, :rank]
