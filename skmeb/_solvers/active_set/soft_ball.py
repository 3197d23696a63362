"""Soft-SIB and linear SVDD of points, by a working set of rows around the boundary.

Minimise rᵖ + Σ wᵢ (‖xᵢ − z‖ᵖ − rᵖ)₊ / budget, for p = 1 or 2. An iteration scans for the furthest
rows, takes those near the boundary as the working set, and sums the outliers beyond them into a
quadratic. The method of multipliers solves that model: a proximal Newton step.
If other rows cross the boundary, the model underestimates the objective. The step is then
backtracked, the next is damped by the missing curvature, and the working set is widened.

With many outliers, `soft_start` first brings the centre so near that one or two iterations do.
An iteration costs one pass, one more over the outliers, and one for each backtrack. The method is
in none of the package's papers: the SIB paper solves Soft-SIB by "scmwu".
"""

from typing import NamedTuple

import numpy as np

from skmeb._numerics.norms import norm
from skmeb._numerics.ranking import count_within, order_of
from skmeb._problems.soft_ball import PricedBall
from skmeb._problems.tails import Tail
from skmeb._solvers.active_set.soft_model import TINY, CappedRows, SoftModel
from skmeb._solvers.active_set.soft_start import descend
from skmeb._solvers.driver import Steps
from skmeb._solvers.lagrangian.multipliers import FULL_ACCURACY
from skmeb._solvers.routes import takes
from skmeb._solvers.stall import Stall, bounds_of
from skmeb._solvers.working_set import (
    PATIENCE,
    first_center,
    first_report,
    max_working_rows,
)
from skmeb._utils.typing import Flags, Floats

#: The first centre is the mean of this share of the rows, or of the least number.
_SAMPLE_SHARE = 1 / 24
_MIN_SAMPLE_ROWS = 2000
#: L-BFGS pays from this many outliers, and this share of the rows. With fewer, an iteration costs
#: little more than its pass.
_MIN_OUTLIERS = 100
_MIN_OUTLIER_SHARE = 0.03
#: The width is the number of distinct rows on each side of the boundary. This is the first one
#: around a centre that L-BFGS has settled.
_THIN_WIDTH = 80
#: Otherwise it is a few supports of d + 1 rows, within limits,
_WIDTH_PER_FEATURE = 4
_MIN_WIDTH = 250
_MAX_FIRST_WIDTH = 600
#: or this share of the outliers, since as many cross in a step.
_WIDTH_PER_OUTLIER = 0.12
#: To save costly passes, it is this multiple of them, up to this share of all rows.
_COSTLY_WIDTH_PER_OUTLIER = 4
_COSTLY_WIDTH_PER_ROW = 0.04
#: The last two are cut to this number of entries.
_MAX_WIDTH_ENTRIES = 2**21
#: The widths of rows to search for distinct ones among copies, inside the boundary and outside.
_COPIES_INSIDE = 8
_COPIES_OUTSIDE = 64
#: The width stops growing once this many widths of rows would fill the memory allowed.
_MAX_WIDTHS = 16
#: The width doubles unless an iteration cuts the bracket to this share.
_GOOD_PROGRESS = 0.3
#: Each backtrack costs a pass, so there are few, and each keeps at least this share of the step.
_MAX_BACKTRACKS = 3
_MIN_BACKTRACK = 0.1
#: The backtracked steps that keep the width: far from the solution, more rows are no better.
_NARROW_STEPS = 3
#: The damping is a curvature, in units of the model. It starts small, and falls by at most this.
_FIRST_DAMPING = 1e-3
_DAMPING_DECAY = 1e-3
#: A model with fixed outliers is solved to this share of the gap, and to at least this accuracy.
_GAP_SHARE = 1e-3
_LOOSEST_ACCURACY = 1e-6
#: The model's value is trusted to this many times that accuracy.
_MODEL_ERROR = 10
#: A relative rise of the objective, and a predicted decrease, that are only rounding.
_NEGLIGIBLE_RISE = 1e-14
_NEGLIGIBLE_DECREASE = 1e-12


class _Iterate(NamedTuple):
    """A centre, with its furthest rows and its objective."""

    center: Floats
    tail: Tail
    objective: float


def run(problem: PricedBall, tol: float) -> Steps:
    """Solve `problem`, starting from the mean of a sample or from the warm start."""
    yield from first_report(problem)
    n = problem.rows.shape[0]
    center = first_center(problem, max(int(_SAMPLE_SHARE * n), _MIN_SAMPLE_ROWS), problem.weights)
    is_settled = False
    has_many = problem.n_outliers > max(_MIN_OUTLIERS, _MIN_OUTLIER_SHARE * n)
    if takes("quasi-newton", has_many and not problem.rows.has_costly_passes):
        center, is_settled = descend(problem, center)
    width = _THIN_WIDTH if is_settled else _first_width(problem)
    loosest = tol / _MODEL_ERROR if is_settled else _LOOSEST_ACCURACY
    damping = 0.0 if is_settled else _FIRST_DAMPING
    current = _evaluate(problem, center, width)
    support = CappedRows(np.empty(0, np.intp), np.empty(0))
    n_backtracked = 0
    stall = Stall(2 * PATIENCE)
    while not stall.is_reached(*bounds_of(problem)):
        bracket = problem.upper - problem.lower
        rows, is_fixed = _split(problem, current.tail, width, support)
        scale = _scale(current.tail, problem.mass)
        model = SoftModel(problem, current.center, scale, rows, is_fixed)
        is_exact = not is_fixed.any()
        accuracy = max(FULL_ACCURACY, 0 if is_exact else min(loosest, _GAP_SHARE * problem.gap))
        step, weights, predicted = model.solve(0.0 if is_exact else damping, accuracy)
        # With no fixed outliers, keeping the whole support makes every solve improve on the last.
        is_kept = (weights > 0) & (is_exact | (weights < rows.caps))
        support = CappedRows(rows.indices[is_kept], rows.caps[is_kept])
        trial = _evaluate(problem, model.frame.point(step), width)
        yield None
        # The next damping is the curvature that would have made the model right at this step.
        unit, squared_step = scale**problem.power, max(norm(step) ** 2, TINY)
        excess = trial.objective / unit - predicted * (1 + _MODEL_ERROR * accuracy)
        damping = max(2 * excess / squared_step, _DAMPING_DECAY * damping)
        decrease = current.objective - predicted * unit
        if is_exact or trial.objective <= current.objective * (1 + _NEGLIGIBLE_RISE):
            current = trial
        elif shorter := _backtrack(problem, current, trial, decrease, width):
            length, current = shorter
            damping = max(damping, decrease / unit / length / squared_step)
            if (n_backtracked := n_backtracked + 1) <= _NARROW_STEPS:
                continue
        if problem.upper - problem.lower > _GOOD_PROGRESS * bracket:
            width = min(2 * width, max_working_rows(problem.rows) // _MAX_WIDTHS + 1)


def _first_width(problem: PricedBall) -> int:
    n, d = problem.rows.shape
    wide = _WIDTH_PER_OUTLIER * problem.n_outliers
    if problem.rows.has_costly_passes:
        wide = min(_COSTLY_WIDTH_PER_OUTLIER * problem.n_outliers, _COSTLY_WIDTH_PER_ROW * n)
    narrow = max(_MIN_WIDTH, min(_WIDTH_PER_FEATURE * d, _MAX_FIRST_WIDTH))
    return max(narrow, min(int(wide), _MAX_WIDTH_ENTRIES // d))


def _evaluate(problem: PricedBall, center: Floats, width: int) -> _Iterate:
    return _Iterate(center, *problem.tail(center, _COPIES_INSIDE * width))


def _backtrack(
    problem: PricedBall, start: _Iterate, trial: _Iterate, decrease: float, width: int
) -> tuple[float, _Iterate] | None:
    """Shorten a step for which the model predicted `decrease`, but which raised the objective.

    Returns the length, as a share of the step, and the iterate there, if a lower one is found.
    """
    step, length = trial.center - start.center, 1.0
    for _ in range(_MAX_BACKTRACKS if decrease > _NEGLIGIBLE_DECREASE * start.objective else 0):
        # The minimum of the parabola with both values and the predicted slope.
        fall = length * decrease
        length *= max(_MIN_BACKTRACK, fall / (fall + trial.objective - start.objective) / 2)
        trial = _evaluate(problem, start.center + length * step, width)
        if trial.objective < start.objective:
            return length, trial
    return None


def _scale(tail: Tail, mass: float) -> float:
    """Return the distance of the median outlier, or failing that of any row off the centre."""
    return float(tail.distances[count_within(tail.weights, mass / 2)] or tail.distances[0] or 1)


def _split(
    problem: PricedBall, tail: Tail, width: int, support: CappedRows
) -> tuple[CappedRows, Flags]:
    """Return the model's rows, and which are fixed outliers. The others are the working set."""
    boundary = min(count_within(tail.weights, problem.mass), len(tail.indices) - 1)
    # Count distinct distances, so that copies of a row do not fill the working set.
    ranks = np.cumsum(np.diff(tail.distances, prepend=np.inf) < 0)
    start, stop = ranks.searchsorted([ranks[boundary] - width, ranks[boundary] + width]).tolist()
    off_center = int(np.count_nonzero(tail.distances))
    start = max(start, min(boundary - _COPIES_OUTSIDE * width, off_center))
    if start <= width:
        start = 0
    indices = np.concatenate([support.indices, tail.indices[:stop]])
    caps = np.concatenate([support.caps, problem.caps_of(tail.weights[:stop])])
    order = order_of(indices)
    order = order[np.diff(indices[order], prepend=-1) > 0]  # a row of the support comes first
    places = order - len(support.indices)
    return CappedRows(indices[order], caps[order]), (places >= 0) & (places < start)
