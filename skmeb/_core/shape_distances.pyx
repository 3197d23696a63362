"""Distances from one point to many balls or boxes, in one pass and with no temporary."""

from cython cimport floating
from libc.math cimport fabs, sqrt

# Outside this range a sum of squares may have lost digits, or overflowed.
cdef double SMALLEST = 1e-280, LARGEST = 1e300


cdef inline double excess(double lower, double upper, double x) noexcept nogil:
    cdef double nearest = x if x > lower else lower
    nearest = nearest if nearest < upper else upper
    return x - nearest


cdef double rescaled_distance(
    const floating[:, :] lower, const floating[:, :] upper, const double[::1] point, Py_ssize_t i
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double largest = 0, total = 0, term
    for j in range(point.shape[0]):
        largest = max(largest, fabs(excess(lower[i, j], upper[i, j], point[j])))
    if largest == 0:
        return 0
    for j in range(point.shape[0]):
        term = excess(lower[i, j], upper[i, j], point[j]) / largest
        total += term * term
    return largest * sqrt(total)


cdef inline double row_distance(
    const floating[:, :] rows, const double[::1] point, Py_ssize_t i
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double total = 0, term
    for j in range(point.shape[0]):
        term = rows[i, j] - point[j]
        total += term * term
    return sqrt(total) if SMALLEST < total < LARGEST else rescaled_distance(rows, rows, point, i)


def to_rows(const floating[:, :] rows, const double[::1] point, double[::1] out):
    """Write the distance from `point` to each row into `out`."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            out[i] = row_distance(rows, point, i)


def project_on_balls(
    const floating[:, :] centers, const double[:] radii, const double[::1] point, double[:, ::1] out
):
    """Write the point of each ball that is nearest to `point` into `out`."""
    cdef Py_ssize_t i, j
    cdef double length, share
    with nogil:
        for i in range(centers.shape[0]):
            length = row_distance(centers, point, i)
            if length <= radii[i]:
                for j in range(point.shape[0]):
                    out[i, j] = point[j]
            else:
                # From the centre outwards, so that rounding is relative to the ball.
                share = radii[i] / length
                for j in range(point.shape[0]):
                    out[i, j] = centers[i, j] + share * (point[j] - centers[i, j])


def to_boxes(
    const floating[:, :] lower, const floating[:, :] upper, const double[::1] point, double[::1] out
):
    """Write the distance from `point` to each box into `out`."""
    cdef Py_ssize_t i, j
    cdef double total, term
    with nogil:
        for i in range(lower.shape[0]):
            total = 0
            for j in range(point.shape[0]):
                term = excess(lower[i, j], upper[i, j], point[j])
                total += term * term
            if SMALLEST < total < LARGEST:
                out[i] = sqrt(total)
            else:
                out[i] = rescaled_distance(lower, upper, point, i)
