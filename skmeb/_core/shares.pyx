"""Projection on a capped simplex, and on its cone-shaped relative."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs


cdef (double, double) pour(
    const double[::1] heights, const double[::1] lengths, const double[::1] caps, double level,
    double[::1] shares, double[::1] slopes,
) noexcept nogil:
    cdef double total = 0, slope = 0, above, blend, share
    cdef Py_ssize_t i
    for i in range(heights.shape[0]):
        above = heights[i] - level
        blend = 0.5 * (above + lengths[i])
        share = max(above, blend)
        slopes[i] = (1.0 if above >= blend else 0.5) * ((share > 0) & (share < caps[i]))
        shares[i] = min(max(share, 0.0), caps[i])
        total += shares[i]
        slope += slopes[i]
    return total, slope


def project_onto_capped_simplex(const double[::1] heights, const double[::1] lengths, const double[::1] caps,
              double mass, double level, double[::1] shares, double[::1] slopes):
    """Find the level at which the shares sum to `mass`, starting from `level`, and return it.

    With t = height − level, a share is max(t, (t + length) / 2), clipped to [0, cap]. Lengths
    of zero make this the projection of the heights on the capped simplex. `slopes` receives
    each share's derivative in t: 0, ½ or 1.
    """
    cdef double low = INFINITY, high = -INFINITY, total = 0, slope = 0, proposal
    cdef Py_ssize_t i, step
    with nogil:
        for i in range(heights.shape[0]):
            low = min(low, heights[i] - 2 * caps[i])
            high = max(high, heights[i] + lengths[i])
        low -= 4 * DBL_EPSILON * fabs(low)
        level = min(max(level, low), high)
        # Newton's method on a piecewise linear function, with bisection as a safeguard.
        for step in range(2200):
            total, slope = pour(heights, lengths, caps, level, shares, slopes)
            if fabs(total - mass) <= 32 * DBL_EPSILON * mass:
                break
            if total > mass:
                low = level
            else:
                high = level
            proposal = level + (total - mass) / slope if slope > 0 else INFINITY
            if proposal == level:
                break
            if not low < proposal < high or (step > 8 and step % 2):
                proposal = 0.5 * (low + high)
            if not low < proposal < high:
                break
            level = proposal
        # The level has fewer digits than the shares: settle the rest directly.
        if slope > 0:
            for i in range(heights.shape[0]):
                shares[i] = min(max(shares[i] + slopes[i] * (mass - total) / slope, 0.0), caps[i])
    return level
