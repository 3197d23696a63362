"""Linear optimisation over a capped simplex, which is a weighted quantile."""

import numpy as np

from skmeb._utils.typing import EPS, Floats, Indices

#: Sums of weights that differ by this share are equal: nu × n is seldom exact.
_TIE = 8 * EPS


def running_sum(values: Floats) -> Floats:
    """Return the cumulative sum of finite values, each entry correct to rounding."""
    sums = np.cumsum(values)
    added = np.diff(sums, prepend=0.0)
    return sums + np.cumsum(values - added)


def _cheapest(costs: Floats, caps: Floats, total: float) -> tuple[Indices, Floats]:
    """Sort enough of the cheapest rows to exceed `total`; return them and their running caps."""
    count = total / max(float(caps.min()), total / len(caps), 1e-300) + 2
    if count < len(costs) / 2:
        rows = np.argpartition(costs, int(count))[: int(count)]
        order = rows[np.argsort(costs[rows])]
    else:
        order = np.argsort(costs)
    return order, running_sum(np.minimum(caps[order], 2 * total) if total else caps[order])


def cheapest_weights(costs: Floats, caps: Floats, total: float = 1.0) -> Floats:
    """Return the weights in [0, caps] of least cost that sum to `total`, or as near as can be."""
    weights = np.zeros(len(costs))
    if total <= 0 or not len(costs):
        return weights
    order, sums = _cheapest(costs, caps, total)
    full = int(np.searchsorted(sums, total * (1 + _TIE), side="right"))
    weights[order[:full]] = caps[order[:full]]
    rest = total - sums[full - 1] if full else total
    if full < len(order) and rest > _TIE * total:
        weights[order[full]] = rest
    return weights


def levels(costs: Floats, caps: Floats, total: float = 1.0) -> tuple[float, float]:
    """Return the cost of the last row that `cheapest_weights` uses, and of the first with room.

    The second is infinite if none has room. Any number between them is an optimal multiplier.
    """
    order, sums = _cheapest(costs, caps, total)
    last = min(int(np.searchsorted(sums, total * (1 - _TIE))), len(order) - 1)
    spare = int(np.searchsorted(sums, total * (1 + _TIE), side="right"))
    return float(costs[order[last]]), float(costs[order[spare]]) if spare < len(order) else np.inf


def middle_level(costs: Floats, caps: Floats, total: float = 1.0) -> float:
    """Return the middle of the optimal multipliers, or their finite end."""
    last, spare = levels(costs, caps, total)
    return last if spare == np.inf else (last + spare) / 2
