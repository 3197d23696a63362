"""Easy sets, each known only by an oracle that maximises a linear function over it."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from skmeb._mwu.second_order import unit_or_zero
from skmeb._utils.checks import check_integer, check_number
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats
from skmeb.cones._checks import check_vector

Oracle: TypeAlias = Callable[[Floats], Floats]

# On a curved set the cuts of `maximize_below` never end. They stop when one would add this share of
# the first chord's gain, or after this many. Bounds stay valid either way.
_CUT_TOLERANCE = 1e-8
_MAX_CUTS = 60


@public("skmeb.cones")
class BoxOracle:
    """Maximise a linear function over the box ``lower <= x <= upper``.

    Parameters
    ----------
    lower, upper : array-like of shape (n_variables,)
        The finite corners of the box.
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower = check_vector(lower, "lower").copy()
        self.upper = check_vector(upper, "upper", len(self.lower)).copy()
        self.n_variables = len(self.lower)
        if (self.lower > self.upper).any():
            first = np.argmax(self.lower > self.upper)
            raise ValueError(f"The box is empty: lower exceeds upper in coordinate {first}.")

    def __call__(self, direction: Floats) -> Floats:
        """Return a corner that is furthest along `direction`."""
        return np.where(np.greater(direction, 0), self.upper, self.lower)


@public("skmeb.cones")
class BallOracle:
    """Maximise a linear function over the ball ``‖x − center‖ <= radius``.

    Parameters
    ----------
    center : array-like of shape (n_variables,)
        The centre.
    radius : float
        The radius.
    """

    def __init__(self, center: ArrayLike, radius: float) -> None:
        self.center = check_vector(center, "center").copy()
        self.radius = check_number("radius", radius, at_least=0)
        self.n_variables = len(self.center)

    def __call__(self, direction: Floats) -> Floats:
        """Return the point that is furthest along `direction`."""
        return self.center + self.radius * unit_or_zero(np.asarray(direction))


@public("skmeb.cones")
class SimplexOracle:
    """Maximise a linear function over the simplex ``x >= 0, sum(x) == total``.

    Parameters
    ----------
    n_variables : int
        The number of coordinates.
    total : float, default=1.0
        Their sum.
    """

    def __init__(self, n_variables: int, total: float = 1.0) -> None:
        self.n_variables = check_integer("n_variables", n_variables, at_least=1)
        self.total = check_number("total", total, at_least=0)

    def __call__(self, direction: Floats) -> Floats:
        """Return a vertex that is furthest along `direction`."""
        vertex = np.zeros(self.n_variables)
        vertex[np.argmax(direction)] = self.total
        return vertex


def check_oracle(oracle: Oracle, n_variables: int) -> Oracle:
    """Return `oracle`; a user's own is wrapped so that each of its replies is checked."""
    if not callable(oracle):
        raise ValueError(
            "oracle must be a function from a direction to the furthest point of a bounded "
            f"convex set, such as BoxOracle(lower, upper); got {oracle!r}."
        )
    if isinstance(oracle, BoxOracle | BallOracle | SimplexOracle):
        if oracle.n_variables != n_variables:
            raise ValueError(
                f"The oracle has {oracle.n_variables} variables but A has {n_variables} columns; "
                "they must be equal."
            )
        return oracle

    def checked(direction: Floats) -> Floats:
        # The copies let the oracle work in place or reuse a buffer.
        return check_vector(oracle(direction.copy()), "The oracle's reply", n_variables).copy()

    return checked


def maximize_below(
    oracle: Oracle, gain: Floats, cost: Floats, level: float, cheapest: Floats
) -> tuple[Floats, float]:
    """Maximise gain·x over the oracle's set with cost·x <= level.

    `cheapest` is the set's point of least cost. Returns the maximiser and the multiplier of the
    constraint. Two points on either side of the level are replaced in turn by the point furthest
    beyond their chord, which ends in finitely many steps on a polytope.
    """
    below = cheapest
    above = oracle(gain)
    low, high = float(cost @ below), float(cost @ above)
    level = max(level, low)
    if high <= level:
        return above, 0.0
    tolerance = _CUT_TOLERANCE * max(float(gain @ (above - below)), 0.0)
    for _ in range(_MAX_CUTS):
        multiplier = max(float(gain @ (above - below)) / (high - low), 0.0)
        lagrangian = gain - multiplier * cost
        point = oracle(lagrangian)
        if lagrangian @ (point - below) <= tolerance:
            break
        point_cost = float(cost @ point)
        if point_cost > level:
            above = point
            high = point_cost
        else:
            below = point
            low = point_cost
    return below + (level - low) / (high - low) * (above - below), multiplier
