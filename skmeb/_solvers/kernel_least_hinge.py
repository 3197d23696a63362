"""The classifier for overlapping kernel hulls: a soft margin as hard as the data allow."""

from itertools import islice

import numpy as np

from skmeb._kernels import Kernel
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.gram import Gram
from skmeb._kernels.program import Program
from skmeb._kernels.simplex import middle_level
from skmeb._solvers.kernel_active_set import rounds
from skmeb._solvers.kernel_engine import count_free, violation
from skmeb._typing import Floats, Indices, Matrix

#: The last penalty, C × Σ weights, over the variance in feature space and over the mean
#: k(x, x). Beyond these, rounding would show in the scores.
_HARDEST, _HARDEST_BY_DIAGONAL = 1e7, 1e12
_STAGES = 6
_ROUNDS = 10
#: A stage with more free rows than this is the last: the next would be slow.
_MANY_FREE = 500
#: A stage is solved if no margin is off by more than this.
_ROUGH = 1e-3
_SAMPLE = 1024


def fit_least_hinge(
    kernel: Kernel, X: Matrix, signs: Floats, weights: Floats | None = None
) -> tuple[Indices, Floats, float]:
    """Return (support, coef, intercept): decide by K(x, X[support]) @ coef + intercept.

    Solves the C-SVM with C rising tenfold, each stage from the one before, until rounding or
    the cost of a stage forbids more. The stage with the least weighted hinge loss is returned,
    with its best intercept, so the loss is never above that of a constant decision.
    """
    weights = np.ones(len(signs)) if weights is None else np.asarray(weights, np.float64)
    rows = np.flatnonzero(weights)
    signs, shares = np.sign(signs[rows]).astype(np.float64), weights[rows] / weights.sum()
    if abs(signs.sum()) == len(signs):
        raise ValueError("A classifier needs rows of positive weight in both classes.")
    gram = Gram.of(kernel, X, rows)
    point = Expansion(gram)
    least_loss, best_intercept = _hinge_loss(point.values, signs, shares)
    best, previous = point.coef, signs
    for penalty in _hardest_penalty(gram, shares) * 10.0 ** np.arange(1 - _STAGES, 1):
        bounds = penalty * shares * signs
        low, high = np.minimum(bounds, 0), np.maximum(bounds, 0)
        program = Program(gram, -signs, low, high, len(rows), (0.0, 0.0))
        # Scaling keeps the rows at their cap there, and most of them will stay.
        scaled = np.where(point.coef == previous, bounds, 10 * point.coef)
        point.move_to(program.settle(scaled, -signs), scale=10.0)
        for _ in islice(rounds(program, point), _ROUNDS):
            pass
        loss, intercept = _hinge_loss(point.values, signs, shares)
        if loss <= least_loss + 1e-9:
            least_loss, best, best_intercept = loss, point.coef, intercept
        previous = bounds
        is_hard = not (point.coef == bounds).any()
        is_last = is_hard or count_free(program, point.coef) > _MANY_FREE
        if is_last or violation(program, point) > _ROUGH:
            break
    used = np.flatnonzero(best) if best.any() else np.zeros(1, dtype=np.intp)
    return rows[used], best[used], best_intercept


def _hardest_penalty(gram: Gram, shares: Floats) -> float:
    sample = np.arange(0, len(gram), len(gram) // _SAMPLE + 1)
    mean = Expansion(gram.subset(sample))
    mean.move_to(shares[sample] / shares[sample].sum())
    diagonal = float((mean.coef * gram.diagonal[sample]).sum())
    least = max((diagonal - mean.squared_norm) / _HARDEST, diagonal / _HARDEST_BY_DIAGONAL)
    return 1 / max(least, 1e-300) if least > 0 else 1.0


def _hinge_loss(values: Floats, signs: Floats, shares: Floats) -> tuple[float, float]:
    """Return the least mean hinge loss over all intercepts, and the middle best intercept."""
    intercept = middle_level(signs - values, shares, float(shares[signs > 0].sum()))
    return float((shares * np.maximum(1 - signs * (values + intercept), 0)).sum()), intercept
