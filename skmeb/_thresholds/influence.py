"""How much nearer a training row is to a ball's centre than it would be as a new row.

The centre is c = Σ aᵢφᵢ. Without row i the other weights grow by 1 / (1 − aᵢ), and the rows on the
ball's surface then trade weight to stay equally far. To first order c moves by
−aᵢ / (1 − aᵢ) (I − P)(φᵢ − c), where P projects on the differences of those rows. So the row's
squared distance grows by twice its *own term*,

    aᵢ / (1 − aᵢ) (‖φᵢ − c‖² − ‖P(φᵢ − c)‖²).

If k(x, x) is constant, k(x, x) − ⟨φᵢ, c⟩ stands for ‖φᵢ − c‖². That leaves out the change in ‖c‖,
which a new row does not see, and which outweighs the sums of a narrow kernel.

The surface moves too, which a new row does not see either. If most rows tie on it, as with a rough
kernel in few columns, that shift outweighs all that sets them apart. So the own term of such a row
is at most aᵢ hᵢ², its excess over the new surface, for its height hᵢ over the others' affine hull.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmeb._kernels import Kernel
from skmeb._kernels.selection import Selection
from skmeb._kernels.self_support import Copies
from skmeb._numerics.arrays import slices, spread, sum_by
from skmeb._numerics.vectors import dots
from skmeb._problems.kernel.balls import KernelBall
from skmeb._utils.typing import Flags, Floats, Indices, Matrix

#: P is taken from at most this number of rows on the surface. Fewer only enlarge the own terms.
_MAX_SURFACE = 512
#: A height is taken over at most this number of rows, which are near each other.
_NEIGHBOURS = 128
#: Directions in which the surface's rows differ by less than this share of r² do not count.
_RIDGE = 1e-6
#: The ridge shortens a projection by about this share. Added back, rows on one sphere stay tied.
_RIDGE_LOSS = 1e-4
#: A dual weight within this share of its cap is at it.
_AT_CAP = 1e-3
#: Squared distances that differ by less than this share of their range tie.
_ON_SURFACE = 1e-6
#: A value with all of the centre's weight but this leaves no ball when it is held out.
_ALL_WEIGHT = 1e-9
#: A diagonal is constant if it varies by less than this share: float32 rounding.
_CONSTANT = 1e-5
#: The kernel sum of a row that is about twice the median distance from all others, in `SVDDCV`.
_ISOLATED_SUM = math.exp(-12)

Products = Callable[[Indices, Indices], Floats]


class Influence(NamedTuple):
    """For each distinct training value, its squared distance from the centre and its own term."""

    copies: Copies
    squares: Floats
    terms: Floats
    #: Whether the value is rare, and has next to no support from others.
    is_isolated: Flags
    #: With a constant k(x, x), the squared distance of a row whose kernel sum is 0.
    ceiling: float = math.inf

    @property
    def dropped(self) -> Floats:
        """The terms that a score leaves out: those of all values but the frequent ones."""
        return self.terms * ((self.copies.counts <= self.copies.few) | self.is_isolated)

    @property
    def held_out(self) -> Floats:
        """The squared distances without those terms, as the fitted model gives them."""
        return self.squares + 2 * self.dropped


class KernelCenter(NamedTuple):
    """A centre in a kernel's feature space, with its weight on each distinct training value."""

    kernel: Kernel
    X: Matrix
    copies: Copies
    coef: Floats
    squared_norm: float

    @classmethod
    def of(cls, ball: KernelBall, copies: Copies) -> "KernelCenter":
        """Return the centre of a solved ball."""
        coef = sum_by(copies.labels[ball.support], ball.dual_coef, len(copies.counts))
        return cls(ball.gram.kernel, ball.gram.rows.X, copies, coef, ball.center_norm)

    @property
    def ceiling(self) -> float:
        """As in `Influence`."""
        diagonal = self.kernel.diagonal_of(self._rows(slice(None)))
        is_constant = np.ptp(diagonal) <= _CONSTANT * diagonal.max()
        return float(diagonal.mean()) + self.squared_norm if is_constant else math.inf

    def sums(self) -> Floats:
        """Return ⟨φᵢ, c⟩ for each value."""
        support = np.flatnonzero(self.coef)
        return self.kernel.product(self._rows(slice(None)), self._rows(support), self.coef[support])

    def in_ball(self, ball: KernelBall, power: int, share: float) -> Influence:
        """Return the own terms in the `ball`, which pays for this `power` of the distances."""
        distances = ball.distances[self.copies.first]
        dual, nu = self.coef * distances ** (2 - power), ball.budget / ball.weights.sum()
        surface = on_surface(dual, self.copies, nu, distances**2, ball.radius**2, self.ceiling)
        return self.influence(distances**2, share, surface)

    def influence(self, squares: Floats, share: float, surface: Indices | None = None) -> Influence:
        """Return the own terms. Without the values on the `surface`, no weight is traded.

        A value with more than `share` of the rows is never isolated.
        """
        diagonal = self.kernel.diagonal_of(self._rows(slice(None)))
        sums = (diagonal + self.squared_norm - squares) / 2
        ceiling = self.ceiling
        reach = diagonal - sums if ceiling < math.inf else squares

        def products(rows: Indices, others: Indices) -> Floats:
            values = self.kernel.block(self._rows(rows), self._rows(others))
            return values - sums[rows, None] - sums[others] + self.squared_norm

        counts = self.copies.counts
        is_alone = abs(sums - self.coef * diagonal) < _ISOLATED_SUM * diagonal
        is_isolated = is_alone & (counts <= share * counts.sum())
        terms = own_terms(self.coef, reach, surface, products)
        return Influence(self.copies, squares, terms, is_isolated, ceiling)

    def _rows(self, values: slice | Indices) -> Selection:
        return Selection(self.X, self.copies.first[values])


def on_surface(
    dual: Floats,
    copies: Copies,
    nu: float,
    squares: Floats,
    squared_radius: float,
    ceiling: float = math.inf,
) -> Indices:
    """Return the values of the core set that lie on the surface, given their `dual` weights."""
    width = _ON_SURFACE * min(squared_radius, abs(ceiling - squared_radius))
    is_free = min(nu, 1) * dual < (1 - _AT_CAP) * dual.sum() * copies.counts / copies.counts.sum()
    return np.flatnonzero((dual > 0) & (is_free | (abs(squares - squared_radius) <= width)))


def own_terms(
    coef: Floats,
    reach: Floats,
    surface: Indices | None = None,
    products: Products | None = None,
) -> Floats:
    """Return aᵢ / (1 − aᵢ) (reachᵢ − ‖P(φᵢ − c)‖²). `products` gives ⟨φᵢ − c, φⱼ − c⟩."""
    reach = reach.copy()
    if products is not None and surface is not None and len(surface) > 1:
        support = np.flatnonzero(coef)
        traded = _projected(support, surface[spread(len(surface), _MAX_SURFACE)], products)
        reach[support] -= traded * (1 + _RIDGE_LOSS)
        for group in _neighbourhoods(surface, products):
            inverse, unit = _inverse_gram(group, products)
            reach[group] = np.minimum(reach[group], (1 - coef[group]) * unit / inverse.diagonal())
    odds = np.divide(coef, 1 - coef, out=np.zeros(len(coef)), where=coef < 1 - _ALL_WEIGHT)
    return odds * np.fmax(reach, 0)  # the projection of a fill value's row can overflow


def _neighbourhoods(surface: Indices, products: Products) -> list[Indices]:
    """Halve rows of the surface by their distance from one of them, until the groups are small."""
    if len(surface) <= _NEIGHBOURS:
        return [surface]
    halves = np.array_split(surface[products(surface, surface[:1])[:, 0].argsort()], 2)
    return [group for half in halves for group in _neighbourhoods(half, products)]


def _inverse_gram(surface: Indices, products: Products) -> tuple[Floats, float]:
    """Return the inverse of the products on weights that sum to 0, and their unit."""
    gram = products(surface, surface)
    unit = max(float(gram.diagonal().mean()), 0.0)
    size = len(surface)
    bordered = np.ones((size + 1, size + 1))
    bordered[:size, :size] = gram / (unit or 1) + _RIDGE * np.eye(size)
    bordered[size, size] = 0
    return np.asarray(np.linalg.inv(bordered)[:size, :size], np.float64), unit


def _projected(rows: Indices, surface: Indices, products: Products) -> Floats:
    """Return ‖P(φᵢ − c)‖² for each row, with P from the other rows of the `surface`."""
    inverse, unit = _inverse_gram(surface, products)
    if not unit:
        return np.zeros(len(rows))
    squares = np.empty(len(rows))
    for span in slices(len(rows), _MAX_SURFACE):
        inner = products(rows[span], surface) / unit
        trades = inner @ inverse
        own, places = np.nonzero(rows[span, None] == surface)
        found = dots(trades, inner)
        found[own] -= trades[own, places] ** 2 / inverse[places, places]  # a rank-one downdate
        squares[span] = found
    return unit * np.maximum(squares, 0)
