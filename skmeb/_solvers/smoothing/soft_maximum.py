"""Smooth versions of a maximum and of a capped maximum, at unit smoothing."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from skmeb._numerics.ranking import heaviest
from skmeb._utils.typing import Floats

#: Beyond this, a logistic weight is 0 or 1 to rounding.
_SATURATED = 45.0


class Softened(NamedTuple):
    """The value, its gradient `weights`, and the diagonal part of its Hessian."""

    value: float
    weights: Floats
    curvatures: Floats


def log_sum_exp(base: Floats, change: Floats) -> Softened:
    """Smooth the maximum of ``base + change``."""
    weights = base + change
    top = float(weights.max())
    weights -= top
    # Denormal results are slow, and below e⁻⁶⁰⁰ a weight is as good as zero.
    np.exp(np.maximum(weights, -600, out=weights), out=weights)
    total = float(weights.sum())
    weights /= total
    return Softened(top + np.log(total), weights, weights)


def soft_hinge(base: Floats, change: Floats, caps: Floats) -> Softened:
    """Smooth the least r + Σ capᵢ (baseᵢ + changeᵢ − r)₊ over r, less Σ capᵢ (baseᵢ)₊.

    Leaving that constant out keeps the digits of small changes.
    """
    if caps.sum() <= 1 + 1e-12:  # every row is an outlier
        return Softened(float(caps @ change), caps, np.zeros_like(caps))
    values = base + change
    level = _level(values, caps)
    excess, outside = values - level, base > 0
    hinges = np.logaddexp(0, np.where(outside, -excess, excess)) + outside * (change - level)
    shares = expit(excess)
    return Softened(level + float(caps @ hinges), caps * shares, caps * shares * (1 - shares))


def _level(values: Floats, caps: Floats) -> float:
    """Return the r at which the weights sum to 1."""
    order = heaviest(values, caps, 1.0, 1)
    edge = float(values[order[-1]])
    near = np.abs(values - edge) < 2 * _SATURATED
    left = 1 - float(caps[values >= edge + 2 * _SATURATED].sum())
    offsets, near_caps = values[near] - edge, caps[near]

    def surplus(shift: float) -> float:
        return float(near_caps @ expit(offsets - shift)) - left

    if surplus(_SATURATED) >= 0:
        return edge + _SATURATED
    if surplus(-_SATURATED) <= 0:
        return edge - _SATURATED
    return edge + brentq(surplus, -_SATURATED, _SATURATED, xtol=1e-13, disp=False)
