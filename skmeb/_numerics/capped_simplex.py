"""Linear optimisation over a capped simplex, whose multiplier is a weighted quantile.

Minimise costs·a over 0 ≤ a ≤ caps with Σ a = total. The cheapest entries take their caps in turn.
"""

from typing import NamedTuple

import numpy as np

from skmeb._core.shares import project_onto_capped_simplex
from skmeb._numerics.ranking import TIE, count_within, heaviest, running_sum
from skmeb._utils.typing import Floats, Indices


class Vertex(NamedTuple):
    """The minimiser: the entries `indices`, cheapest first, with their positive `weights`.

    Any number from `last_cost`, that of the last entry used, to `next_cost`, that of the first
    below its cap, is an optimal multiplier. `next_cost` is infinite if all are at their caps.
    """

    indices: Indices
    weights: Floats
    last_cost: float
    next_cost: float

    @property
    def middle_cost(self) -> float:
        """The middle of the optimal multipliers, as libsvm takes it, or their finite end."""
        return self.last_cost if self.next_cost == np.inf else (self.last_cost + self.next_cost) / 2


def cheapest_vertex(costs: Floats, caps: Floats | None, total: float = 1.0) -> Vertex:
    """Solve the problem, or come as near to `total` as the caps allow. None is caps of 1."""
    if caps is not None and len(costs) and 0 < 2 * total <= caps[first := costs.argmin()]:
        cost = float(costs[first])  # its cap does not bind, so nothing need be ranked
        return Vertex(np.array([first]), np.full(1, float(total)), cost, cost)
    order = heaviest(-costs, caps, total, spare=1)
    if not len(order):
        return Vertex(order, np.empty(0), np.inf, np.inf)
    weights = np.ones(len(order)) if caps is None else caps[order]
    n_used = n_full = count_within(weights, total)
    remainder = total - (running_sum(weights[:n_full])[-1] if n_full else 0.0)
    if n_full < len(order) and remainder > TIE * total:
        weights[n_full] = remainder
        n_used += 1
    last_cost = float(costs[order[max(n_used - 1, 0)]])
    next_cost = float(costs[order[n_full]]) if n_full < len(order) else np.inf
    return Vertex(order[:n_used], weights[:n_used], last_cost, next_cost)


def cheapest_weights(costs: Floats, caps: Floats, total: float = 1.0) -> Floats:
    """Return the minimiser as one weight for each entry."""
    weights = np.zeros(len(costs))
    if total > 0:
        vertex = cheapest_vertex(costs, caps, total)
        weights[vertex.indices] = vertex.weights
    return weights


def refilled(weights: Floats, costs: Floats, caps: Floats, total: float = 1.0) -> Floats:
    """Restore the sum of weights within their caps: raise the cheapest, or lower the dearest."""
    missing = total - float(weights.sum())
    if abs(missing) <= TIE * total:
        return weights
    if missing < 0:
        return weights - cheapest_weights(-costs, weights, -missing)
    added = cheapest_weights(costs, caps - weights, missing)
    return np.where(added < caps - weights, weights + added, caps)


def projected(values: Floats, caps: Floats, total: float = 1.0) -> Floats:
    """Return the point of the capped simplex that is nearest to `values`."""
    zeros, weights, slopes = np.zeros((3, len(caps)))
    project_onto_capped_simplex(values, zeros, caps, total, 0.0, weights, slopes)
    return weights


def upper_quantile(values: Floats, weights: Floats | None, mass: float) -> float:
    """Return the least value with a weight of at most `mass` above it; -inf if all of it may be."""
    order = heaviest(values, weights, mass, spare=1)
    n_above = count_within(np.ones(len(order)) if weights is None else weights[order], mass)
    return float(values[order[n_above]]) if n_above < len(order) else -np.inf
