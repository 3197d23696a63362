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

from skmeb._numerics.capped_simplex import cheapest_weights
from skmeb._numerics.norms import norm
from skmeb._numerics.ranking import count_within, order_of
from skmeb._problems.soft_ball import PricedBall
from skmeb._problems.tails import Tail
from skmeb._rows.memory import in_memory
from skmeb._solvers.active_set.soft_model import MAX_HESSIAN_COLUMNS, TINY, CappedRows, SoftModel
from skmeb._solvers.active_set.soft_start import descend, first_center
from skmeb._solvers.driver import Steps
from skmeb._solvers.lagrangian.capped_quadratic import solve_capped
from skmeb._solvers.lagrangian.minimax import solve_minimax
from skmeb._solvers.lagrangian.multipliers import FULL_ACCURACY, Quadratic
from skmeb._solvers.routes import note, takes
from skmeb._solvers.stall import Stall, bounds_of
from skmeb._solvers.working_set import PATIENCE, first_report, max_working_rows
from skmeb._utils.typing import Floats, Indices

#: The width is the number of distinct rows on each side of the boundary. It starts at a few
#: supports of d + 1 rows, within limits.
_WIDTH_PER_FEATURE = 4
_MIN_WIDTH = 250
_MAX_FIRST_WIDTH = 600
#: Around a centre that L-BFGS has settled, it starts at this.
_THIN_WIDTH = 80
#: Otherwise it is this share of the outliers, within so many entries: as many cross in a step.
_WIDTH_PER_OUTLIER = 0.12
_MAX_WIDE_ENTRIES = 2**21
#: L-BFGS pays from this many outliers, and this share of the rows. With fewer, an iteration costs
#: little more than its pass.
_MIN_OUTLIERS = 100
_MIN_OUTLIER_SHARE = 0.03
#: To find distinct rows among copies, look through so many widths inside, and outside.
_COPIES_INSIDE = 4
_COPIES_OUTSIDE = 64
#: The width stops growing once so many widths of rows would fill the memory allowed.
_MAX_WIDTHS = 16
#: The width doubles unless an iteration cuts the bracket to this share.
_GOOD_PROGRESS = 0.3
#: So many backtracked steps keep the width: far from the solution more rows are no better a model.
_NARROW_STEPS = 3
#: Each backtrack costs a pass, so there are few, and each keeps at least this share of the step.
_MAX_BACKTRACKS = 3
_MIN_BACKTRACK = 0.1
#: The damping is a curvature, in units of the model. It starts small, and falls by at most this.
_FIRST_DAMPING = 1e-3
_DAMPING_DECAY = 1e-3
#: A model with fixed outliers is solved to this share of the gap, and to at least this accuracy.
_GAP_SHARE = 1e-3
_LOOSEST_ACCURACY = 1e-6
#: The model's value is trusted to this many times that accuracy.
_MODEL_ERROR = 10
#: A relative rise of the objective, a predicted decrease, and a mass, that are only rounding.
_NEGLIGIBLE_RISE = 1e-14
_NEGLIGIBLE_DECREASE = 1e-12
_NEGLIGIBLE_MASS = 1e-9
#: A guess that lacks more than this share of the mass would show in the bound.
_LOST_MASS = 1e-12


class _Support(NamedTuple):
    """The working rows that had weight in the last solve, by increasing row number."""

    indices: Indices
    caps: Floats
    weights: Floats


class _Iterate(NamedTuple):
    """A centre, with its furthest rows and its objective."""

    center: Floats
    tail: Tail
    objective: float


def run(problem: PricedBall, tol: float) -> Steps:
    """Solve `problem`, starting from the mean of a sample or from the warm start."""
    yield from first_report(problem)
    width = max(_MIN_WIDTH, min(_WIDTH_PER_FEATURE * problem.rows.shape[1], _MAX_FIRST_WIDTH))
    center, is_settled = first_center(problem), False
    has_many = problem.n_outliers > max(_MIN_OUTLIERS, _MIN_OUTLIER_SHARE * problem.rows.shape[0])
    if takes("quasi-newton", has_many and not problem.rows.has_costly_passes):
        center, is_settled = descend(problem, center)
    width, extra = (_THIN_WIDTH, 0) if is_settled else (width, _extra_width(problem, width))
    current = _evaluate(problem, center, _COPIES_INSIDE * width + extra)
    support = _Support(np.empty(0, np.intp), np.empty(0), np.empty(0))
    damping = 0.0 if is_settled else _FIRST_DAMPING
    n_backtracked = 0
    stall = Stall(2 * PATIENCE)
    while not stall.is_reached(*bounds_of(problem)):
        bracket = problem.upper - problem.lower
        working, outliers = _split(problem, current.tail, width + extra, support)
        scale = _scale(current.tail, problem.mass)
        model = SoftModel(problem, current.center, scale, working, outliers)
        guess = _guess(model, working.indices, support)
        exact = not len(outliers.indices)
        accuracy = FULL_ACCURACY
        if not exact:
            loosest = tol / _MODEL_ERROR if is_settled else _LOOSEST_ACCURACY
            accuracy = max(accuracy, min(loosest, _GAP_SHARE * problem.gap))
        step, weights, predicted = _step(problem, model, 0.0 if exact else damping, guess, accuracy)
        weights = model.split_among_copies(weights)
        used = weights > 0
        support = _Support(working.indices[used], working.caps[used], weights[used])
        spare = 2 * _COPIES_INSIDE * width + extra  # enough if the width doubles
        trial = _evaluate(problem, model.frame.point(step), spare)
        yield None
        # The next damping is the curvature that would have made the model right at this step.
        unit = scale**problem.power
        squared_step = max(norm(step) ** 2, TINY)
        underestimate = trial.objective / unit - predicted * (1 + _MODEL_ERROR * accuracy)
        damping = max(2 * underestimate / squared_step, _DAMPING_DECAY * damping)
        decrease = current.objective - predicted * unit
        if exact or trial.objective <= current.objective * (1 + _NEGLIGIBLE_RISE):
            current = trial
        elif shorter := _backtrack(problem, model, step, current, trial, decrease, spare):
            length, current = shorter
            damping = max(damping, decrease / unit / length / squared_step)
            n_backtracked += 1
            if n_backtracked <= _NARROW_STEPS:
                continue
        if problem.upper - problem.lower > _GOOD_PROGRESS * bracket:
            width = min(2 * width, max_working_rows(problem.rows) // _MAX_WIDTHS + 1)


def _extra_width(problem: PricedBall, width: int) -> int:
    d = problem.rows.shape[1]
    if d > MAX_HESSIAN_COLUMNS:
        return 0
    wide = min(int(_WIDTH_PER_OUTLIER * problem.n_outliers), _MAX_WIDE_ENTRIES // d)
    return max(wide - width, 0)


def _evaluate(problem: PricedBall, center: Floats, spare: int) -> _Iterate:
    return _Iterate(center, *problem.tail(center, spare))


def _backtrack(
    problem: PricedBall,
    model: SoftModel,
    step: Floats,
    start: _Iterate,
    trial: _Iterate,
    decrease: float,
    spare: int,
) -> tuple[float, _Iterate] | None:
    """Shorten a step for which the model predicted `decrease`, but which raised the objective.

    Returns the length, as a share of the step, and the iterate there, if a lower one is found.
    """
    if not decrease > _NEGLIGIBLE_DECREASE * start.objective:
        return None
    length = 1.0
    for _ in range(_MAX_BACKTRACKS):
        # The minimum of the parabola with both values and the predicted slope.
        fall = length * decrease
        length *= max(_MIN_BACKTRACK, fall / (fall + trial.objective - start.objective) / 2)
        trial = _evaluate(problem, model.frame.point(length * step), spare)
        if trial.objective < start.objective:
            return length, trial
    return None


def _scale(tail: Tail, mass: float) -> float:
    """Return the distance of the median outlier, or failing that of any row off the centre."""
    return float(tail.distances[count_within(tail.weights, mass / 2)] or tail.distances[0] or 1)


def _split(
    problem: PricedBall, tail: Tail, width: int, support: _Support
) -> tuple[CappedRows, CappedRows]:
    """Return the working set and the fixed outliers."""
    boundary = min(count_within(tail.weights, problem.mass), len(tail.indices) - 1)
    # Count distinct distances, so that copies of a row do not fill the working set.
    ranks = np.cumsum(np.diff(tail.distances, prepend=np.inf) < 0)
    stop = np.searchsorted(ranks, ranks[boundary] + width)
    start = int(np.searchsorted(ranks, ranks[boundary] - width))
    off_center = int(np.count_nonzero(tail.distances))
    start = max(start, min(boundary - _COPIES_OUTSIDE * width, off_center))
    if start <= width:
        start = 0
    caps = problem.caps_of(tail.weights)
    # With no fixed outliers, keeping the whole support makes every solve improve on the last.
    kept = support.weights < support.caps if start else slice(None)
    indices = np.concatenate([tail.indices[start:stop], support.indices[kept]])
    indices, firsts = np.unique(indices, return_index=True)
    working = CappedRows(indices, np.concatenate([caps[start:stop], support.caps[kept]])[firsts])
    fixed = np.flatnonzero(~np.isin(tail.indices[:start], support.indices[kept], kind="sort"))
    fixed = fixed[order_of(tail.indices[fixed])]
    return working, CappedRows(tail.indices[fixed], caps[fixed])


def _guess(model: SoftModel, working: Indices, support: _Support) -> Floats | None:
    """Return the last weights of the free rows, and caps for the furthest of the others."""
    if not len(support.indices):
        return None
    _, here, there = np.intersect1d(
        working, support.indices, assume_unique=True, return_indices=True
    )
    last = np.zeros(len(working))
    last[here] = np.where(support.weights < support.caps, support.weights, 0)[there]
    weights = model.sum_over_copies(last)
    missing = model.mass - weights.sum()
    if missing < _NEGLIGIBLE_MASS * model.mass:
        return weights * (model.mass / weights.sum()) if weights.any() else None
    return weights + _fill_furthest(model, np.where(weights > 0, 0, model.caps), missing)


def _fill_furthest(model: SoftModel, caps: Floats, mass: float) -> Floats:
    local = model.frame.coordinates
    return cheapest_weights(-in_memory(local).distances(0 * local[0]), caps, mass)


def _step(
    problem: PricedBall, model: SoftModel, damping: float, guess: Floats | None, accuracy: float
) -> tuple[Floats, Floats, float]:
    """Solve the damped model; return the step, the weights and the undamped model's value."""
    local = model.frame.coordinates
    quadratic = model.quadratic
    note("multipliers")
    solve = _solve_distances if problem.power == 1 else _solve_squares
    step, weights = solve(model, damping, guess, accuracy)
    change = problem.power * float((quadratic.gradient(step) - quadratic.linear) @ step) / 2
    distances = in_memory(local).distances(step)
    worst = cheapest_weights(-distances, model.caps, model.mass)
    return step, weights, model.value + change + float(worst @ distances**problem.power)


def _solve_distances(
    model: SoftModel, damping: float, guess: Floats | None, accuracy: float
) -> tuple[Floats, Floats]:
    local = model.frame.coordinates
    damped = model.quadratic._replace(diagonal=model.quadratic.diagonal + damping)
    radii = np.zeros(len(local))
    solution = solve_minimax(local, radii, model.caps, model.mass, damped, accuracy, guess)
    model.update_bounds_from_minimax(solution)
    return solution.center, solution.weights


def _solve_squares(
    model: SoftModel, damping: float, guess: Floats | None, accuracy: float
) -> tuple[Floats, Floats]:
    # ½‖xᵢ − z‖² = ½‖xᵢ‖² − xᵢ·z + ½‖z‖², and all the weights together sum to 1.
    local = model.frame.coordinates
    halves = 0.5 * np.einsum("ij,ij->i", local, local)
    damped = Quadratic(model.quadratic.linear, 1 + damping / 2)
    start = _guess_or_furthest(model, guess)
    groups = [(slice(None), model.mass)]
    step, weights = solve_capped(local, halves, model.caps, groups, damped, start, accuracy)
    model.update_bounds_from_mean(weights)
    return step, weights


def _guess_or_furthest(model: SoftModel, guess: Floats | None) -> Floats:
    """Return the guess, unless its rows cannot hold the mass."""
    if guess is not None and np.minimum(guess, model.caps).sum() >= (1 - _LOST_MASS) * model.mass:
        return guess
    return _fill_furthest(model, model.caps, model.mass)
