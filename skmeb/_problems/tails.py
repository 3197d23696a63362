"""Find the rows furthest from a centre: those that weigh a given mass, and some spare ones."""

from functools import partial
from typing import NamedTuple

import numpy as np

from skmeb._numerics.ranking import count_within, heaviest
from skmeb._rows.base import Rows
from skmeb._utils.typing import Column, Floats, Indices


class Tail(NamedTuple):
    """The rows furthest from a centre, furthest first."""

    indices: Indices
    distances: Floats
    weights: Floats

    def furthest(self, count: int) -> "Tail":
        """Keep the first `count` rows."""
        return Tail(self.indices[:count], self.distances[:count], self.weights[:count])


def scan_tail(rows: Rows, weights: Column, center: Floats, mass: float, spare: int) -> Tail:
    """Return the tail from a pass."""
    summarize = partial(_block_tail, center=center, mass=mass, spare=spare)
    return rows.reduce(summarize, partial(_merge_tails, mass=mass, spare=spare), weights)


def tail_of(distances: Floats, weights: Floats | None, first: int, mass: float, spare: int) -> Tail:
    """Return the tail of these distances, whose first row has the number `first`."""
    order = heaviest(distances, weights, mass, spare)
    kept = np.ones(len(order)) if weights is None else weights[order]
    return Tail(order + first, distances[order], kept)


def _block_tail(
    block: Rows, weights: Floats | None, first: int, *, center: Floats, mass: float, spare: int
) -> Tail:
    return tail_of(block.distances(center), weights, first, mass, spare)


def _merge_tails(one: Tail, other: Tail, *, mass: float, spare: int) -> Tail:
    indices = np.concatenate([one.indices, other.indices])
    distances = np.concatenate([one.distances, other.distances])
    weights = np.concatenate([one.weights, other.weights])
    order = np.argsort(-distances, kind="stable")  # two sorted runs merge in linear time
    order = order[: count_within(weights[order], mass) + spare]
    return Tail(indices[order], distances[order], weights[order])
