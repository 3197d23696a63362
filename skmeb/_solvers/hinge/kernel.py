"""The classifier for overlapping kernel hulls: a soft margin as hard as the data allow.

It approaches the least total hinge loss by the C-SVM (Cortes and Vapnik, 1995), with C rising
tenfold in each of a few stages. This continuation is in no paper. A stage solves the dual by
`decomposition`, warm, and costs at most `_ROUNDS` of its rounds. The loss is not certified.
"""

import math
from itertools import islice

import numpy as np

from skmeb._kernels import Kernel
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.gram import FAR, Gram
from skmeb._kernels.program import Program
from skmeb._numerics.capped_simplex import cheapest_vertex
from skmeb._solvers.kernel.decomposition import rounds
from skmeb._solvers.kernel.optimality import count_free, kkt_violation
from skmeb._utils.typing import Floats, Indices, Matrix

#: The last C × Σ weights × the variance in feature space. Beyond it, rounding would show.
_HARDEST = 1e7
#: The variance counts as at least this share of the mean k(x, x).
_LEAST_SPREAD = 1e-5
#: The most that rounded entries could move a margin. They mostly cancel, and move it far less.
_MARGIN_ERROR = 30.0
#: C rises by this factor in each of so many stages, few enough for each to start near its solution.
_GROWTH = 10.0
_STAGES = 6
#: The most rounds of decomposition in a stage, which bounds its cost.
_ROUNDS = 10
#: A stage with more free rows than this is the last, since the next would be slow, provided
#: that the mean C × k(x, x) has reached _FIRM. A softer margin may ignore the smaller class.
_MANY_FREE = 500
_FIRM = 2.0
#: While a stage cuts the loss to this share, the next is worth its cost up to so many free rows.
_STEEP_FALL = 0.75
_MOST_FREE = 1500
#: A stage is solved if no margin is off by more than this.
_ROUGH = 1e-3
#: Mean losses this close differ by rounding alone.
_SAME_LOSS = 1e-9
#: The least variance that _HARDEST can be divided by without overflow.
_LEAST_VARIANCE = 1e-295
#: Rows from which the variance is estimated.
_SAMPLE = 1024


def fit_least_hinge(
    kernel: Kernel, X: Matrix, signs: Floats, weights: Floats | None = None
) -> tuple[Indices, Floats, float]:
    """Return (support, coef, intercept): decide by K(x, X[support]) @ coef + intercept.

    The stage with the least weighted hinge loss is returned, with its best intercept, so the loss
    is never above that of a constant decision.
    Remote rows are left out: their loss would be all rounding, and would hide the others'.
    """
    weights = np.ones(len(signs)) if weights is None else np.asarray(weights, np.float64)
    rows = np.flatnonzero(weights)
    signs = np.sign(signs[rows]).astype(np.float64)
    shares = weights[rows] / weights.sum()
    if abs(signs.sum()) == len(signs):
        raise ValueError("A classifier needs rows of positive weight in both classes.")
    gram = Gram.of(kernel, X, rows)
    remote = gram.remote_rows()
    if len(remote) and np.ptp(np.delete(signs, remote)):
        weights = weights.copy()
        weights[rows[remote]] = 0
        all_signs = np.zeros(len(weights))
        all_signs[rows] = signs
        return fit_least_hinge(kernel, X, all_signs, weights)
    point = Expansion(gram)
    least_loss, best_intercept = _hinge_loss(point.values, signs, shares)
    constant_loss = least_loss
    constant = best_intercept
    best = point.coef
    previous = signs
    for penalty in _hardest_penalty(gram, shares) * _GROWTH ** np.arange(1 - _STAGES, 1):
        bounds = penalty * shares * signs
        low, high = np.minimum(bounds, 0), np.maximum(bounds, 0)
        program = Program(gram, -signs, low, high, len(rows), (0.0, 0.0))
        # Scaling keeps the rows at their cap there, and most of them will stay.
        scaled = np.where(point.coef == previous, bounds, _GROWTH * point.coef)
        point.move_to(program.restore_feasibility(scaled, -signs), scale=_GROWTH)
        is_solved = _solve_stage(program, point)
        loss, intercept = _hinge_loss(point.values, signs, shares)
        most_free = _MOST_FREE if loss < _STEEP_FALL * least_loss else _MANY_FREE
        if loss <= least_loss + _SAME_LOSS:
            least_loss = loss
            best = point.coef
            best_intercept = intercept
        previous = bounds
        is_hard = not (point.coef == bounds).any()
        is_firm = penalty * (shares * gram.diagonal).mean() >= _FIRM
        is_costly = not is_solved or count_free(program, point.coef) > most_free
        if is_hard or (is_firm and is_costly):
            break
    if least_loss > constant_loss - _SAME_LOSS and constant == 0:
        # The classes tie on every row, so rounding alone would pick the labels.
        best = np.zeros(len(best))
        best_intercept = 0.0
    used = np.flatnonzero(best) if best.any() else np.zeros(1, dtype=np.intp)
    return rows[used], best[used], best_intercept


def _solve_stage(program: Program, point: Expansion) -> bool:
    """Improve `point`, to rounding if that is cheap. Tell whether it is at least roughly right."""
    for _ in islice(rounds(program, point), _ROUNDS):
        if count_free(program, point.coef) > _MANY_FREE and kkt_violation(program, point) <= _ROUGH:
            break
    return kkt_violation(program, point) <= _ROUGH


def _hardest_penalty(gram: Gram, shares: Floats) -> float:
    if gram.has_far_rows:  # at their scale, the margin would be too soft for all the others
        usual = np.flatnonzero(gram.norms <= FAR * gram.typical_norm)
        gram = gram.subset(usual)
        shares = shares[usual] / shares[usual].sum()
    diagonal = float((shares * gram.diagonal).sum())
    if diagonal <= 0:
        return 1.0
    sample = np.arange(0, len(gram), len(gram) // _SAMPLE + 1)
    mean = Expansion(gram.subset(sample))
    mean.move_to(shares[sample] / shares[sample].sum())
    variance = float((mean.coef * gram.diagonal[sample]).sum()) - mean.squared_norm
    # Only its order of magnitude is used, so that the choice of the sample does not show.
    spread = 10.0 ** round(math.log10(max(variance / diagonal, _LEAST_SPREAD)))
    hardest = _HARDEST / max(spread * diagonal, _LEAST_VARIANCE)
    # The error of a rounded entry, times C × Σ weights, bounds its effect on a margin.
    error = gram.precision.square_error(gram.typical_norm)
    return min(hardest, _MARGIN_ERROR / error) if error else hardest


def _hinge_loss(values: Floats, signs: Floats, shares: Floats) -> tuple[float, float]:
    """Return the least mean hinge loss over all intercepts, and the middle best intercept."""
    intercept = cheapest_vertex(signs - values, shares, float(shares[signs > 0].sum())).middle_cost
    return float((shares * np.maximum(1 - signs * (values + intercept), 0)).sum()), intercept
