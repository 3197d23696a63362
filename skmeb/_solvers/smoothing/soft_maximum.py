"""Smooth versions of a maximum and of a capped maximum, at unit smoothing."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from skmeb._numerics.ranking import heaviest
from skmeb._utils.typing import Floats

#: Beyond this, a logistic weight is 0 or 1 to rounding.
_SATURATED = 45.0
#: Subnormal results are slow, and below e⁻⁶⁰⁰ a weight is as good as zero.
_SMALLEST_EXPONENT = -600
#: Caps that should sum to 1 may exceed it by this much rounding.
_CAPS_ROUNDING = 1e-12
#: The error in the radius, in units of μ. It bounds the relative error of each weight.
_RADIUS_TOL = 1e-13


class SmoothMaximum(NamedTuple):
    """The value, its gradient `weights`, and the diagonal part of its Hessian."""

    value: float
    weights: Floats
    curvatures: Floats


def log_sum_exp(base: Floats, change: Floats) -> SmoothMaximum:
    """Smooth the maximum of ``base + change``."""
    weights = base + change
    top = float(weights.max())
    weights -= top
    np.exp(np.maximum(weights, _SMALLEST_EXPONENT, out=weights), out=weights)
    total = float(weights.sum())
    weights /= total
    return SmoothMaximum(top + np.log(total), weights, weights)


def soft_hinge(base: Floats, change: Floats, caps: Floats) -> SmoothMaximum:
    """Smooth the least r + Σ capᵢ (baseᵢ + changeᵢ − r)₊ over r, less Σ capᵢ (baseᵢ)₊.

    Leaving that constant out keeps the digits of small changes.
    """
    if caps.sum() <= 1 + _CAPS_ROUNDING:  # every row is an outlier
        return SmoothMaximum(float(caps @ change), caps, np.zeros_like(caps))
    values = base + change
    radius = _best_radius(values, caps)
    excess = values - radius
    outside = base > 0
    hinges = np.logaddexp(0, np.where(outside, -excess, excess)) + outside * (change - radius)
    sigmoids = expit(excess)
    weights = caps * sigmoids
    return SmoothMaximum(radius + float(caps @ hinges), weights, weights * (1 - sigmoids))


def _best_radius(values: Floats, caps: Floats) -> float:
    """Return the r at which the weights sum to 1."""
    order = heaviest(values, caps, 1.0, 1)
    quantile = float(values[order[-1]])
    near = np.abs(values - quantile) < 2 * _SATURATED
    remaining = 1 - float(caps[values >= quantile + 2 * _SATURATED].sum())
    offsets = values[near] - quantile
    near_caps = caps[near]

    def surplus(shift: float) -> float:
        return float(near_caps @ expit(offsets - shift)) - remaining

    if surplus(_SATURATED) >= 0:
        return quantile + _SATURATED
    if surplus(-_SATURATED) <= 0:
        return quantile - _SATURATED
    return quantile + brentq(surplus, -_SATURATED, _SATURATED, xtol=_RADIUS_TOL, disp=False)
