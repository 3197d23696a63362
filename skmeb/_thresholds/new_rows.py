"""The threshold that flags a share of new rows: a quantile of leave-one-out distances.

Those come from the own terms of `influence.py`, without a second fit. Training rows are then scored
without their own terms too, so the same share of them is flagged. Where the own terms hardly move
the rate, as among many rows, the plain quantile stands and nothing more is stored.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from skmeb._inputs import Data, gather
from skmeb._kernels import Kernel, resolve_gamma
from skmeb._kernels.self_support import Copies, OwnTerms, own_terms_in, recognised
from skmeb._numerics.arrays import sum_by
from skmeb._numerics.capped_simplex import upper_quantile
from skmeb._problems.kernel.balls import KernelBall
from skmeb._rows.base import MOST_GATHERED
from skmeb._rows.memory import DenseRows, SparseRows, in_memory
from skmeb._thresholds.alarms import alarm_threshold, shortfall
from skmeb._thresholds.boundary import Boundary
from skmeb._thresholds.influence import Influence, KernelCenter, on_surface, own_terms
from skmeb._utils.typing import Column, Floats, Indices, Matrix
from skmeb.shapes import Shapes

#: A kernel sum below this has too few digits left in a distance to serve as the threshold.
MIN_SUM = 1e-9
#: A kernel that vanishes at the threshold is widened by this factor.
WIDENING = 8
#: The weight of the wider kernel that ranks the rows which a vanishing one does not reach.
FAINT = 1e-5
#: Squares tie within their rounding, or within this share of their range: the solver's last digits.
_ROUNDING = 2e-12
_RELATIVE_TIE = 1e-5
#: The threshold stays within this factor of the last accepted square, however wild the next is.
_MAX_STEP = 2.0
#: Own terms are ignored if they raise the rate by at most this share of it, and by at most this
#: number of its standard errors.
_NEGLIGIBLE_SHARE = 0.1
_NEGLIGIBLE_ERRORS = 0.5
_FEW_ROWS = 10
#: A larger distance, in thresholds, could overflow when squared.
_MAX_DISTANCE = 1e100


def for_new_rows(
    problem: Any, data: Data, weights: Column, power: int, share: float, plain: Boundary
) -> Boundary:
    """Return the threshold of a solved soft ball, which is the `plain` quantile if that will do."""
    n, d = data.shape
    is_linear = not isinstance(problem, KernelBall)
    # The own terms of a linear ball move about d rows, or a few. Where that is surely negligible,
    # or the rows are too large to gather, they are not read again.
    is_at_hand = isinstance(data, DenseRows | SparseRows | Shapes) or n * d <= MOST_GATHERED
    is_spared = is_linear and (d + _FEW_ROWS < _NEGLIGIBLE_SHARE * share * n or not is_at_hand)
    if is_spared or plain.warning or not plain.edge:
        return plain
    weights = None if weights is None else np.asarray(weights)
    if is_linear:
        return _of_points(problem, _points(data, problem.center), weights, power, share, plain)
    return _of_kernel(problem, weights, power, share, plain)


def squared_edge(
    squares: Floats,
    counts: Floats,
    share: float,
    ceiling: float = math.inf,
    *,
    rounding: float = _ROUNDING,
    is_radial: bool = False,
) -> float:
    """Return the squared distance beyond which `share` of the held-out rows lie.

    Rows that a radial kernel does not reach are always beyond it.
    """
    floor = ceiling - 2 * MIN_SUM
    if is_radial:
        is_lost = squares > floor
        if is_lost.all():
            return floor
        share = max(share, float(np.average(is_lost, weights=counts)))
    last = upper_quantile(squares, counts, share * counts.sum())
    tie = _RELATIVE_TIE * min(last, abs(ceiling - last))
    if (width := last - squares.min()) > tie:  # in many columns, real differences are small too
        tie = min(tie, _RELATIVE_TIE * width)
    tie += rounding
    order = np.argsort(squares)
    edge = alarm_threshold(squares[order], share, tie, counts[order])[0]
    return min(edge, _MAX_STEP * squares[squares <= edge].max() + tie)


def vanishes(
    squares: Floats, counts: Floats, values: Indices, share: float, ceiling: float
) -> bool:
    """Tell whether too many sums are 0 to flag them all. One wild value is never too many."""
    is_lost = squares > ceiling - 2 * MIN_SUM
    return counts[is_lost].sum() > share * counts.sum() and len(np.unique(values[is_lost])) > 1


def without_own_terms(model: Any, kernel: Kernel | None, data: Data, distances: Floats) -> Floats:
    """Return the `distances` from a fitted ball's centre, with training rows taken as new ones."""
    own = model._own_terms_
    if kernel is None:
        found = recognised(_points(data, model.center_), own)
        return distances * np.where(found >= 0, 1 + own["weights"][found], 1)
    X = gather(data)
    vectors = model.support_ if kernel.is_precomputed else model.support_vectors_
    sums = (1 + model._center_norm_ - distances**2) / 2  # only a radial kernel reads them
    squares = distances**2 + 2 * own_terms_in(sums, kernel, X, vectors, own)
    if "faint_gamma" in own:
        wide = replace(kernel, gamma=own["faint_gamma"])
        squares -= 2 * FAINT * wide.expand(X, vectors, model.dual_coef_)
    return np.sqrt(np.maximum(squares, 0))


def _of_kernel(
    ball: KernelBall, weights: Floats | None, power: int, share: float, plain: Boundary
) -> Boundary:
    kernel, X = ball.gram.kernel, ball.gram.rows.X
    copies = Copies.of_gram(X, weights) if kernel.is_precomputed else Copies.of(X, weights)
    center = KernelCenter.of(ball, copies)
    found = center.in_ball(ball, power, share)
    faint: OwnTerms = {}
    if kernel.is_radial and _vanishes(found, share):
        found, faint["faint_gamma"] = _with_faint_kernel(center, found, weights, share)
    elif _is_negligible(found, plain.offset**2, share):
        return plain
    rounding = ball.allowance * (2 * ball.radius + ball.allowance)
    edge = squared_edge(
        found.held_out,
        copies.counts,
        share,
        found.ceiling,
        rounding=rounding,
        is_radial=kernel.is_radial,
    )
    own = copies.own_terms(X, ball.support, found.dropped) | faint
    return Boundary(plain.edge, -math.sqrt(edge), _shortfall(found, edge, share), own=own)


def _with_faint_kernel(
    center: KernelCenter, narrow: Influence, weights: Floats | None, share: float
) -> tuple[Influence, float]:
    """Add a faint, wider kernel to the sums, so that they still rank far rows. Return its gamma."""
    kernel = center.kernel
    median = resolve_gamma("median", center.X, weights, str(kernel.function))
    gamma = min(median, kernel.gamma / WIDENING)
    while True:
        sums = center._replace(kernel=replace(kernel, gamma=gamma)).sums()
        found = narrow._replace(
            squares=narrow.squares - 2 * FAINT * sums,
            terms=narrow.terms + FAINT * own_terms(center.coef, 1 - sums),
        )
        if not (gamma and _vanishes(found, share)):
            return found, gamma
        gamma /= WIDENING


def _of_points(
    problem: Any, points: Matrix, weights: Floats | None, power: int, share: float, plain: Boundary
) -> Boundary:
    """Place the threshold of a linear ball. Lengths are in units of the plain threshold."""
    copies = Copies.of(points, weights)
    rows = in_memory(points)
    unit = -plain.offset
    distances = np.minimum(rows.distances(problem.center)[copies.first] / unit, _MAX_DISTANCE)
    dual = sum_by(copies.labels[problem.support], problem.dual_coef, len(distances))
    if not (dual.any() and distances[dual > 0].all()):
        return plain  # the centre is held by a row that it lies on
    coef = np.divide(dual, distances ** (2 - power), out=np.zeros(len(dual)), where=dual > 0)
    coef /= coef.sum()
    squares = distances**2
    found = Influence(copies, squares, own_terms(coef, squares), np.zeros(len(dual), dtype=bool))
    if _is_negligible(found, 1, share):
        return plain

    def products(these: Indices, others: Indices) -> Floats:
        part = in_memory(points[copies.first[these]])
        directions = ((rows.row(row) - problem.center) / unit for row in copies.first[others])
        return np.transpose([part.dot(each, problem.center) for each in directions]) / unit

    nu = problem.budget / problem.total_weight
    surface = on_surface(dual, copies, nu, squares, (problem.radius / unit) ** 2)
    found = found._replace(terms=own_terms(coef, squares, surface, products))
    if _is_negligible(found, 1, share):
        return plain
    edge = squared_edge(found.held_out, copies.counts, share, rounding=1 - (plain.edge / unit) ** 2)
    stretches = np.sqrt(found.held_out / np.where(squares > 0, squares, 1)).clip(min=1) - 1
    core = copies.first[np.flatnonzero(dual)]
    own = copies.own_terms(points, core, stretches) | {"rows": points[core].astype(np.float64)}
    return Boundary(plain.edge, -unit * math.sqrt(edge), _shortfall(found, edge, share), own=own)


def _points(data: Data, center: Floats) -> Matrix:
    """Return the rows, or each shape's nearest point to the centre."""
    return np.asarray(data.project(center), float) if isinstance(data, Shapes) else gather(data)


def _is_negligible(found: Influence, plain_square: float, share: float) -> bool:
    """Tell whether the plain threshold flags nearly the same rows when they are held out."""
    is_moved = (found.held_out > plain_square) & (found.squares <= plain_square)
    error = math.sqrt(share * (1 - share) / len(found.squares))
    allowed = min(_NEGLIGIBLE_SHARE * share, _NEGLIGIBLE_ERRORS * error)
    return bool(np.average(is_moved, weights=found.copies.counts) <= allowed)


def _vanishes(found: Influence, share: float) -> bool:
    counts = found.copies.counts
    return vanishes(found.held_out, counts, np.arange(len(counts)), share, found.ceiling)


def _shortfall(found: Influence, edge: float, share: float) -> str | None:
    counts = found.copies.counts
    return shortfall(share, float(counts[found.held_out > edge].sum()), float(counts.sum()))
