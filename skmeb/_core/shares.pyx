"""Projection on a capped simplex, alone or with a second-order cone for each weight."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

cdef enum:
    MAX_STEPS = 2200    # bisection alone would by then have tried every exponent of a double
    NEWTON_STEPS = 8    # Newton's method can cycle, so after these every other step bisects
    SUM_ROUNDING = 32   # the error of the weights' sum, in units of its last place


cdef (double, double) clip_at(
    const double[::1] values, const double[::1] norms, const double[::1] caps, double threshold,
    double[::1] weights, double[::1] slopes,
) noexcept nogil:
    """Set the weights and slopes at `threshold`, and return the sum of each."""
    cdef double total = 0, slope = 0, excess, on_cone, weight
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        excess = values[i] - threshold
        on_cone = 0.5 * (excess + norms[i])
        weight = max(excess, on_cone)
        slopes[i] = (1.0 if excess >= on_cone else 0.5) * ((weight > 0) & (weight < caps[i]))
        weights[i] = min(max(weight, 0.0), caps[i])
        total += weights[i]
        slope += slopes[i]
    return total, slope


def project_onto_capped_simplex(
    const double[::1] values, const double[::1] norms, const double[::1] caps, double mass,
    double threshold, double[::1] weights, double[::1] slopes,
):
    """Find the threshold at which the weights sum to `mass`, starting from `threshold`, and return it.

    With t = value − threshold, a weight is max(t, (t + norm) / 2), clipped to [0, cap]. That is
    the λ of the projection of (v, t) on ‖y‖ ≤ λ ≤ cap, for a vector v of that norm. Norms of zero
    make this the projection of the values on the capped simplex. `slopes` receives each weight's
    derivative in t: 0, ½ or 1.
    """
    cdef double low = INFINITY, high = -INFINITY, total = 0, slope = 0, proposal
    cdef Py_ssize_t i, step
    with nogil:
        for i in range(values.shape[0]):
            low = min(low, values[i] - 2 * caps[i])
            high = max(high, values[i] + norms[i])
        low -= 4 * DBL_EPSILON * fabs(low)
        threshold = min(max(threshold, low), high)
        # Newton's method on a piecewise linear function, with bisection as a safeguard.
        for step in range(MAX_STEPS):
            total, slope = clip_at(values, norms, caps, threshold, weights, slopes)
            if fabs(total - mass) <= SUM_ROUNDING * DBL_EPSILON * mass:
                break
            if total > mass:
                low = threshold
            else:
                high = threshold
            proposal = threshold + (total - mass) / slope if slope > 0 else INFINITY
            if proposal == threshold:
                break
            if not low < proposal < high or (step > NEWTON_STEPS and step % 2):
                proposal = 0.5 * (low + high)
            if not low < proposal < high:
                break
            threshold = proposal
        # The threshold has fewer digits than the weights: correct their sum directly.
        if slope > 0:
            for i in range(values.shape[0]):
                weights[i] = min(max(weights[i] + slopes[i] * (mass - total) / slope, 0.0), caps[i])
    return threshold
