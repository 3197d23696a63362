"""Improve the first centre of a soft ball by L-BFGS.

With many outliers, each kink of the objective is slight, so a quasi-Newton method converges fast
until only a few rows cross the boundary in a step. An evaluation costs one pass, and one over the
outliers. `soft_ball` then needs only a thin band of rows, and usually one iteration.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.optimize import LbfgsInvHessProduct

from skmeb._numerics.capped_simplex import upper_quantile
from skmeb._numerics.norms import norm
from skmeb._problems.soft_ball import PricedBall
from skmeb._utils.cancellation import check_cancelled
from skmeb._utils.typing import Flags, Floats

#: L-BFGS ends after these evaluations, or after these backtracks, which a sharp kink causes.
_MAX_EVALUATIONS = 40
_MAX_BACKTRACKS = 3
#: It has settled if the next step would take at most this many rows across the boundary.
_FEW_CROSSINGS = 50
#: After a step of this share of the mean distance, one Newton step usually closes a gap of 1e-9.
_SHORT_STEP = 2e-4
#: The steps that L-BFGS remembers.
_MEMORY = 12
#: A backtrack keeps at least this share of the step.
_MIN_BACKTRACK = 0.1


class _Slope(NamedTuple):
    """The objective divided by its power, and its gradient, in some unit of length."""

    value: float
    gradient: Floats
    #: Σ capᵢ·dᵢᵖ⁻², the curvature that Weiszfeld's step assumes.
    curvature: float
    is_outside: Flags


@np.errstate(all="ignore")  # a step that is not finite ends the descent
def descend(problem: PricedBall, center: Floats) -> tuple[Floats, bool]:
    """Return a centre that has settled, so that few rows still cross the boundary, and True.

    At a sharp kink, as on flags or unit vectors, return `center` and False. There thousands of rows
    all but tie, and a working set is chosen better from further off.
    """
    first = center
    distances = problem.rows.distances(center)
    unit = float(distances.mean())
    if not 0 < unit < np.inf:
        return first, False
    here = _slope(problem, center, distances, unit)
    pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    step = _quasi_newton_step(here, pairs)
    n_backtracks, is_settled = 0, False
    for _ in range(_MAX_EVALUATIONS):
        check_cancelled()
        step = step / max(norm(step), 1)  # along a flat direction it could overflow the distances
        trial = center + unit * step
        fall = -float(here.gradient @ step)
        if not (fall > 0 and np.isfinite(trial).all()):
            break
        if is_settled and norm(step) <= _SHORT_STEP:
            return trial, True
        there = _slope(problem, trial, problem.rows.distances(trial), unit)
        n_crossed = int(np.count_nonzero(there.is_outside != here.is_outside))
        change = there.gradient - here.gradient
        if step @ change > 0:
            pairs.append((step, change))
        if there.value < here.value:
            center, here, length = trial, there, norm(step)
            step = _quasi_newton_step(here, pairs)
            is_settled = n_crossed * norm(step) <= _FEW_CROSSINGS * length
        elif is_settled or (n_backtracks := n_backtracks + 1) > _MAX_BACKTRACKS:
            break
        else:  # the minimum of the parabola with both values and the first slope
            step = step * max(_MIN_BACKTRACK, fall / (fall + (there.value - here.value)) / 2)
    return center if is_settled else first, is_settled


def _slope(problem: PricedBall, center: Floats, distances: Floats, unit: float) -> _Slope:
    """Evaluate at a centre, given its `distances`, which are overwritten."""
    distances /= unit
    caps: float | Floats
    if problem.weights is None:  # which needs no sorting
        caps = 1 / problem.mass
        rank = max(len(distances) - 1 - int(problem.mass), 0)
        radius = np.partition(distances, rank)[rank]
    else:
        caps = problem.caps
        radius = max(upper_quantile(distances, caps, 1.0), 0)
    is_outside = distances > radius
    shares = is_outside * caps
    # The rows on the boundary, which may be many copies, share what is left.
    tied = np.flatnonzero(distances == radius)
    tied_caps = np.broadcast_to(caps, len(distances))[tied]
    shares[tied] = tied_caps * ((1 - shares.sum()) / (tied_caps.sum() or 1))
    if problem.power == 1:
        np.divide(shares, distances, out=shares)
        shares[distances == 0] = 0
    value = float(np.einsum("i,i,i", shares, distances, distances)) / problem.power
    gradient = -problem.rows.combine(shares, center) / unit
    return _Slope(value, gradient, shares.sum(), is_outside)


def _quasi_newton_step(here: _Slope, pairs: deque[tuple[Floats, Floats]]) -> Floats:
    """Return the step for these pairs of a step and its change of the gradient."""
    if not pairs:
        return -here.gradient / here.curvature
    steps, changes = np.swapaxes(pairs, 0, 1)
    # SciPy's inverse Hessian starts from the identity, so the gradient is scaled to suit that.
    factor = steps[-1] @ changes[-1] / (changes[-1] @ changes[-1])
    return LbfgsInvHessProduct(steps, factor * changes) @ (-factor * here.gradient)
