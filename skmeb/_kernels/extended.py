"""Kernel products in extended precision, for the last digits of a small distance.

A squared distance is a difference of kernel values, so one of 1e-9 keeps only five digits in
float64. Iterative refinement with products in `np.longdouble` wins back two or three. The RBF
kernel has a compiled product of that precision, in pairs of doubles. Where `np.longdouble` is
float64, as on Windows and Apple silicon, only that kernel is refined.
"""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from skmeb._core import double_double
from skmeb._kernels import tiles
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.gram import Gram
from skmeb._kernels.selection import CHUNK_WORDS, Selection
from skmeb._numerics.arrays import dense, slices
from skmeb._utils.typing import EPS, Floats, Indices

_Extended = NDArray[np.longdouble]

#: The rounding error of the compiled product and of `np.longdouble`, over that of float64.
_COMPILED_GAIN = 2.0**-11
_LONG_GAIN = max(float(np.finfo(np.longdouble).eps) / EPS, _COMPILED_GAIN)
#: Multiply-adds that one product may take, about a third of a second.
MAX_WORK = 3e7
#: The cost of an exponential in that unit.
_FORMULA_WORK = 8
#: The compiled product is about this many times quicker.
_COMPILED_SPEED = 24
#: It takes at most this many columns, since it makes rows dense, a panel at a time.
_COMPILED_COLUMNS = 1024
#: Terms of one temporary array, which stays in the cache.
_TILE_ENTRIES = 2**14
#: The violation to aim for, as a share of the size of the gradient's terms.
_GRADIENT_NOISE = EPS / 8


class ExtendedExpansion(Expansion):
    """An `Expansion` whose every move costs a whole product, in extended precision."""

    def __init__(self, point: Expansion) -> None:
        super().__init__(point.gram)
        self.move_to(point.coef)

    @staticmethod
    def can_refine(point: Expansion, max_work: float = MAX_WORK) -> bool:
        """Tell whether extended precision has more to give for `point`, at this cost."""
        gram = point.gram
        is_formula = isinstance(gram.kernel.source, tiles.FormulaTiles) and gram.ridge is None
        if isinstance(point, ExtendedExpansion) or not is_formula or _gain(gram) >= 1:
            return False
        width = gram.rows.X.shape[1] + _FORMULA_WORK
        max_work *= _COMPILED_SPEED if _is_compiled(gram) else 1
        return bool(len(gram) * np.count_nonzero(point.coef) * width <= max_work)

    @property
    def squared_norm_error(self) -> float:
        """The most that `squared_norm` is wrong by."""
        return self.error * self.mass + 4 * EPS * float(abs(self.coef * self.values).sum())

    @property
    def noise(self) -> float:
        """The relative error of a value that the solver should not try to remove."""
        return _GRADIENT_NOISE

    def move_to(self, coef: Floats, scale: float = 1.0) -> None:
        """Change the coefficients."""
        gram = self.gram
        support = np.flatnonzero(coef)
        product = _compiled_product if _is_compiled(gram) else _long_product
        self.values, self._squares = product(gram, support, coef)
        self.coef = coef
        self.mass = self._mass(coef)
        # The compiled sums have twice the digits of float64, and are rounded once.
        n_roundings = 1 if _is_compiled(gram) else len(support)
        error = _gain(gram) * gram.product_error(n_roundings) * self.mass
        # Storing a value in float64 costs little where it is small, as it is for a thin margin.
        heights = abs(self.values[gram.norms > 0]) / gram.norms[gram.norms > 0]
        self.error = error + EPS * float(heights.max(initial=0))
        self._errors = _gain(gram) * (gram.entry_error + 2 * EPS) * gram.diagonal
        self._errors += 2 * error * (gram.norms + self.mass) + EPS * abs(self._squares)

    def squared_distances(self) -> tuple[Floats, Floats]:
        """Return each row's squared distance from the point, and the most that it is wrong by."""
        return self._squares, self._errors

    def subset(self, places: Indices) -> Self:
        """Return the same point on fewer rows, which must include all that carry it."""
        part = super().subset(places)
        part._squares = self._squares[places]
        part._errors = self._errors[places]
        return part

    def follow(self, part: Self, places: Indices) -> None:
        """Move to `part`, a `subset` on `places`."""
        coef = np.zeros(len(self.gram))
        coef[places] = part.coef
        self.move_to(coef)


def _is_compiled(gram: Gram) -> bool:
    is_narrow = gram.rows.X.shape[1] <= _COMPILED_COLUMNS
    return bool(double_double.IS_FAST and gram.kernel.function == "rbf" and is_narrow)


def _gain(gram: Gram) -> float:
    return _COMPILED_GAIN if _is_compiled(gram) else _LONG_GAIN


def _compiled_product(gram: Gram, support: Indices, coef: Floats) -> tuple[Floats, Floats]:
    """Return K @ coef, and each row's squared distance from that point."""
    vectors = np.ascontiguousarray(dense(gram.rows.subset(support).take(slice(None))))
    high, low = np.empty((2, len(gram)))
    for span in slices(len(gram), CHUNK_WORDS // gram.rows.X.shape[1]):
        rows = np.ascontiguousarray(dense(gram.rows.take(span)))
        high[span], low[span] = double_double.rbf_product(
            gram.kernel.gamma, rows, vectors, coef[support]
        )
    return high, double_double.rbf_squared_distances(high, low, np.ascontiguousarray(coef))


def _long_product(gram: Gram, support: Indices, coef: Floats) -> tuple[Floats, Floats]:
    """Return the same for any formula, by way of `np.longdouble`."""
    factors = coef[support]
    source = gram.kernel.source
    assert isinstance(source, tiles.FormulaTiles)
    vectors = _load(source, gram.rows.subset(support), slice(None))
    values, diagonal = np.empty((2, len(gram)), dtype=np.longdouble)
    for span in slices(len(gram), _TILE_ENTRIES // max(vectors.size, 1)):
        rows = _load(source, gram.rows, span)
        values[span] = (_formula(source.formula, rows[:, None], vectors) * factors).sum(axis=1)
        diagonal[span] = _formula(source.formula, rows, rows)
    squares = diagonal - 2 * values + (coef * values).sum()
    return values.astype(np.float64), squares.astype(np.float64)


def _load(source: tiles.FormulaTiles, rows: Selection, places: slice) -> _Extended:
    loaded = dense(rows.take(places)).astype(np.longdouble)
    if source.unit_rows:
        norms = np.sqrt((loaded**2).sum(axis=1, keepdims=True))
        loaded /= np.where(norms > 0, norms, 1)
    return loaded


def _formula(formula: tiles.Formula, rows: _Extended, vectors: _Extended) -> _Extended:
    measure, degree, gamma, coef0 = formula
    if measure == tiles.PRODUCT:
        return np.asarray((gamma * (rows * vectors).sum(axis=-1) + coef0) ** degree)
    gaps = rows - vectors
    terms = gaps * gaps if measure == tiles.SQUARES else abs(gaps)
    return np.asarray(np.exp(-gamma * terms.sum(axis=-1)))
