"""Solve again on a better scaled twin of a problem, where a few large numbers hide the answer.

The twin is solved by the solver that was named. It only proposes: its answer is offered to the
original problem, whose bounds stay the only ones. Well scaled data never get here.

For a linear classifier, the twin has its wild values clipped and its widest columns shrunk.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from skmeb._numerics import far
from skmeb._numerics.arrays import dense, scaled_rows, stack, sum_by
from skmeb._numerics.norms import norm, unit
from skmeb._problems.base import Problem, WarmStart
from skmeb._problems.conditioning import ROUNDED_TOL
from skmeb._problems.hulls import PointHulls, ReducedHulls, RowHulls
from skmeb._problems.kernel.base import KernelProblem
from skmeb._problems.soft_ball import SoftBall
from skmeb._problems.soft_margin import SoftMargin
from skmeb._rows.base import Picked
from skmeb._rows.blocks import mapped
from skmeb._rows.frame import typical_distance
from skmeb._rows.memory import in_memory
from skmeb._solvers.routes import note
from skmeb._utils.typing import Floats, Matrix

#: Runs the solver on a twin, and tells whether it converged.
Solve = Callable[[Problem], bool]

#: Below this tolerance a gap says enough about a ball with further outliers.
_FINE_TOL = 1e-7
_MAX_ROUNDS = 30
#: An angle that is well above rounding, and well below any tolerance.
_SAFE_TURN = 1e-12
#: A sample shows the principal axes of up to this many columns for each of its rows.
_AXES_A_ROW = 0.25
#: A weight within this share of its cap is at it.
_AT_CAP = 1e-9
#: The most unknowns of the optimality conditions, and the rounds of their iterative refinement.
_MAX_UNKNOWNS = 2000
_REFINEMENTS = 3


def precondition(problem: Problem, tol: float, solve: Solve) -> bool:
    """Improve a solved problem if its magnitudes call for that. Tell whether it can be trusted."""
    if isinstance(problem, SoftBall) and _outliers_dominate(problem, tol):
        return _draw_in_outliers(problem, tol, solve)
    if isinstance(problem, RowHulls) and (problem.lower == 0 or not problem.is_within(tol)):
        for farthest in far.CLIPS_FOR_PIVOTS if problem.caps is None else far.CLIPS_FOR_MULTIPLIERS:
            is_sound = _tame_columns(problem, farthest, solve)
            if is_sound and problem.is_within(ROUNDED_TOL):
                break
        return is_sound
    if isinstance(problem, SoftMargin) and not problem.is_within(tol):
        _clip_wild_values(problem, solve)
    if isinstance(problem, KernelProblem) and problem.lower == 0:
        # The values of a radial kernel are at most 1, and far rows have their own test for zero.
        gram = problem.gram
        return gram.kernel.is_radial or gram.has_far_rows or problem.culprit() is None
    return True


def _outliers_dominate(problem: SoftBall, tol: float) -> bool:
    """Tell whether a few far outliers make up nearly all of the objective."""
    radii = far.DOMINANT_RADII_IF_FINE if tol < _FINE_TOL else far.DOMINANT_RADII
    least = problem.upper / problem.factor / radii
    if problem.radius >= least:
        return False
    return 0 < typical_distance(problem.sample, problem.column_sizes.medians) < least


def _draw_in_outliers(problem: SoftBall, tol: float, solve: Solve) -> bool:
    """Move far outliers towards the centre, solve, and repeat from the new centre.

    An outlier pulls on the centre by its direction alone. So a centre that is optimal for rows
    drawn in towards itself is optimal for the original rows.
    """
    note("drawn-in")
    anchor = problem.column_sizes.medians
    typical = typical_distance(problem.sample, anchor)
    probe = SoftBall(problem.rows, problem.weights, problem.budget)
    probe.tail(anchor, 1)
    radius = probe.radius
    start = None
    last_step = np.inf
    for _ in range(_MAX_ROUNDS):
        scale = max(radius, typical)
        rows = mapped(
            problem.rows, partial(_drawn_in, anchor=anchor, reach=far.DRAWN_IN_RADII * scale)
        )
        twin = SoftBall(rows, problem.weights, problem.budget)
        twin.start = start
        converged = solve(twin)
        step = norm(twin.center - anchor) / scale
        anchor = twin.center
        radius = twin.radius
        start = WarmStart(anchor, twin.support, twin.dual_coef)
        # Steps that no longer shrink are the solver's own noise, which is up to √tol.
        is_fixed = step <= tol or last_step / 2 < step <= 10 * tol**0.5
        if is_fixed or not converged:
            break
        last_step = step
    problem.adopt(twin)
    if not problem.is_within(tol):
        problem.update_bounds_from_weights(
            sum_by(twin.support, twin.dual_coef, problem.rows.shape[0]), anchor
        )
        problem.adopt(twin)
    return is_fixed and converged


def _drawn_in(points: Matrix, *, anchor: Floats, reach: float) -> Matrix:
    if not points.shape[0]:
        return points
    distances = in_memory(points).distances(anchor)
    moved = np.flatnonzero(distances > reach)
    images = anchor + scaled_rows(dense(points[moved]) - anchor, reach / distances[moved])
    if not sparse.issparse(points):
        points[moved] = images
        return points
    order = np.arange(len(distances))
    order[moved] = len(distances) + np.arange(len(moved))
    return stack([points, sparse.csr_array(images)])[order]


def _clip_wild_values(problem: SoftMargin, solve: Solve) -> None:
    """Solve a C-SVM with its wild values clipped.

    If a row with such a value has a loss, the column's coefficient is tiny. It shrinks further
    as the value grows, and so does the row's dual, unless rows of both classes cancel.
    """
    sizes = problem.column_sizes
    reach = far.CLIP_FOR_NEWTON * np.maximum(sizes.typical, sizes.usual)
    if not sizes.usual or problem.lengths.max() < far.LONG * reach.min():
        return
    note("rescaled")
    clip = partial(_clipped, lows=sizes.medians - reach, highs=sizes.medians + reach)
    twin = type(problem)(mapped(problem.rows, clip), problem.signs * problem.costs, problem.origin)
    solve(twin)
    duals = sum_by(twin.support, twin.dual_coef, len(problem.costs))
    wild = np.flatnonzero((duals > 0) & (problem.lengths > twin.lengths))
    excesses = np.maximum(abs(dense(problem.rows.take(wild)) - sizes.medians) / reach, 1)
    for coef in twin.plane.coef, twin.plane.coef / excesses.max(axis=0, initial=1):
        problem.update_bounds_from_plane(twin.plane._replace(coef=coef))
    problem.update_bounds_from_duals(duals)
    duals[wild] /= excesses.max(axis=1)
    problem.update_bounds_from_duals(duals)


def _tame_columns(problem: RowHulls, farthest: float, solve: Solve) -> bool:
    """Solve with wild values clipped and the widest columns shrunk.

    A plane can give either only a tiny coefficient, so the margin hardly changes. Whether the
    hulls meet does not depend on the columns' units.
    """
    sizes = problem.column_sizes
    if not sizes.usual:
        return True
    most = far.WILD * sizes.typical[sizes.typical > 0].min()
    # Powers of two scale exactly.
    factors = np.exp2(np.floor(np.log2(most / np.maximum(sizes.typical, most))))
    reach = farthest * np.maximum(sizes.typical, sizes.usual)
    excess = np.maximum(abs(problem.furthest_point - sizes.medians) / reach, 1)
    if factors.min() > 1 / far.LONG and excess.max() < far.LONG:
        return True
    note("rescaled")
    if problem.lower > 0 and excess.max() >= far.LONG:
        # The far row's height has lost its digits. A tiny turn puts it safely on its own side.
        turn = _SAFE_TURN * unit(problem.furthest_point - sizes.medians)
        for normal in problem.normal + turn, problem.normal - turn:
            problem.update_bounds_from_normal(normal)
    clip = partial(_clipped, lows=sizes.medians - reach, highs=sizes.medians + reach)
    shrink = _shrinking(clip(problem.sample.copy()), factors, most)
    tame = partial(_tamed, clip=clip, shrink=shrink)
    twin: RowHulls
    if problem.caps is None:
        twin = PointHulls(mapped(problem.rows, tame), problem.signs)
    else:
        twin = ReducedHulls(mapped(problem.rows, tame), problem.signs, problem.caps)
    solve(twin)
    # A wild value's excess divides its weight, and its column's coefficient if it has weight.
    support = problem.rows.pick(twin.support, problem.signs)
    excesses = np.maximum(abs(dense(support.points) - sizes.medians) / reach, 1)
    if twin.lower > 0:
        problem.update_bounds_from_normal(shrink @ twin.normal)
        problem.update_bounds_from_normal(shrink @ twin.normal / excesses.max(axis=0))
    weights = twin.dual_coef / excesses.max(axis=1)
    if problem.caps is not None:  # what the wild rows have lost goes to a row below its cap
        spare = (problem.caps[twin.support] - weights) * (excesses.max(axis=1) == 1)
        for in_class in support.side > 0, support.side < 0:
            weights[(spare * in_class).argmax()] += 1 - weights[in_class].sum()
    problem.update_bounds_from_rows(support, weights)
    if twin.lower > 0 and not problem.is_within(problem.exact_tol):
        _solve_on_support(problem, support, weights)
    return problem.lower > 0 or twin.overlapping


def _solve_on_support(problem: RowHulls, support: Picked, weights: Floats) -> None:
    """Offer the solution of the optimality conditions, if the twin has found the right rows.

    The twin's two points differ a little in a shrunk column, and so by far more than the margin in
    the original. Here all columns have one size, and each has its own penalty in place of that.
    """
    is_free = np.ones(len(weights), dtype=bool)
    if problem.caps is not None:
        is_free = weights < (1 - _AT_CAP) * problem.caps[support.indices]
    n_free, d = np.count_nonzero(is_free), len(problem.origin)
    if n_free + d > _MAX_UNKNOWNS:
        return
    typical = problem.column_sizes.typical
    sizes = np.maximum(typical, typical[typical > 0].min())
    signed = support.side[:, None] * (dense(support.points) - problem.origin) / sizes
    classes = 1.0 * np.column_stack([support.side > 0, support.side < 0])
    # The unknowns are the changes of the free weights, the normal × sizes, and the two edges.
    terms = np.hstack([signed, classes])
    penalties = np.diag(np.append((sizes.min() / sizes) ** 2, [0, 0]))
    matrix = np.block(
        [[np.zeros((n_free, n_free)), terms[is_free]], [terms[is_free].T, -penalties]]
    )
    target = np.concatenate([np.zeros(n_free + d), [1, 1]])
    target[n_free:] -= weights @ terms
    inverse, solution = np.linalg.pinv(matrix, hermitian=True), np.zeros(len(target))
    for _ in range(_REFINEMENTS):
        solution += inverse @ (target - matrix @ solution)
    problem.update_bounds_from_normal(solution[n_free:-2] * (sizes.min() / sizes))
    weights = weights.copy()
    weights[is_free] += solution[:n_free]
    if (np.maximum(weights, 0) @ classes > 0).all():
        problem.update_bounds_from_rows(support, weights)


def _shrinking(sample: Matrix, factors: Floats, most: float) -> sparse.csr_array:
    """Return the symmetric matrix that scales the columns by `factors`.

    Wide columns that move together, as a start and an end do, are instead shrunk along their
    principal axes, each to a size of at most `most`. Their difference would be lost otherwise.
    """
    matrix = sparse.lil_array(sparse.diags(factors))
    wide = np.flatnonzero(factors < 1)
    if 1 < len(wide) <= _AXES_A_ROW * sample.shape[0]:
        block = dense(sample[:, wide])
        block = block - np.median(block, axis=0)
        spreads = np.linalg.svd(block * factors[wide], compute_uv=False)
        if spreads[-1] < spreads[0] / far.LONG:
            _, lengths, axes = np.linalg.svd(block, full_matrices=False)
            shares = most / np.maximum(lengths / len(block) ** 0.5, most)
            matrix[np.ix_(wide, wide)] = axes.T * shares @ axes
    return sparse.csr_array(matrix)


def _clipped(points: Matrix, *, lows: Floats, highs: Floats) -> Matrix:
    if not sparse.issparse(points):
        return points.clip(lows, highs)
    points.data = points.data.clip(lows[points.indices], highs[points.indices])
    return points


def _tamed(points: Matrix, *, clip: Callable[[Matrix], Matrix], shrink: sparse.csr_array) -> Matrix:
    return clip(points) @ shrink
