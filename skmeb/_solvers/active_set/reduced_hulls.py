"""The distance between reduced hulls, by a working set and the method of multipliers.

Minimise ‖Σ aᵢ·signᵢ·xᵢ‖ over weights 0 ≤ aᵢ ≤ capᵢ that sum to 1 in each class, which is the
ν-SVM. The working set holds the present support and the rows deepest in the margin; on data of
moderate size, simply every row. An iteration solves exactly on it, and scans all rows along the
new normal. The method is in none of the package's papers.
"""

import numpy as np

from skmeb._numerics.arrays import sum_by
from skmeb._numerics.capped_simplex import cheapest_vertex
from skmeb._numerics.far import FAR
from skmeb._problems.hulls import ReducedHulls
from skmeb._solvers.active_set.hull_rows import HullRows
from skmeb._solvers.active_set.subproblems import signed_frame
from skmeb._solvers.driver import Steps
from skmeb._solvers.lagrangian.capped_quadratic import Group, solve_capped
from skmeb._solvers.lagrangian.multipliers import FULL_ACCURACY, Quadratic
from skmeb._solvers.routes import note
from skmeb._solvers.stall import HALF, Measure, Stall, bounds_of
from skmeb._solvers.working_set import PATIENCE, batch_size, check_working_size
from skmeb._utils.typing import Floats

#: The entries of a class's spare rows, which cost little. A row costs as much as the least width.
_SPARE_ENTRIES = 200_000
_MIN_ROW_WIDTH = 20
#: The corrections for scaling far rows converge quickly if those leave their class this mass.
_MIN_MASS = 0.9
_MAX_CORRECTIONS = 12


def run(problem: ReducedHulls, tol: float) -> Steps:
    """Solve `problem`, starting from the warm start's normal or the line between the means."""
    yield None
    d = problem.rows.shape[1]
    working = HullRows(problem, max(batch_size(d), _SPARE_ENTRIES // max(d, _MIN_ROW_WIDTH)))
    stall, creep = Stall(PATIENCE), Stall(PATIENCE)
    while not stall.is_reached(*bounds_of(problem)):
        check_working_size(problem.rows, len(working.guess))
        frame = signed_frame(working.rows, working.split, problem.origin)
        program = frame.coordinates, working.caps, working.split, working.feasible_weights()
        normal, weights = _solve_with_far_rows(*program) or _solve(*program)
        working.offer(frame.direction(normal), weights)
        yield None
        # If the scans find no row of use, the gap is the subproblem's own, as between near copies.
        bracket = Measure(problem.upper - problem.lower, HALF)
        if not working.renew() and creep.is_reached(bracket):
            return


def _solve(points: Floats, caps: Floats, split: int, weights: Floats) -> tuple[Floats, Floats]:
    """Return the normal and the weights, for signed points whose first `split` are positive."""
    groups = [(slice(split), 1.0), (slice(split, None), 1.0)]
    return _solve_groups(points, np.zeros(len(points)), caps, groups, weights)


def _solve_groups(
    points: Floats, offsets: Floats, caps: Floats, groups: list[Group], weights: Floats
) -> tuple[Floats, Floats]:
    quadratic = Quadratic(np.zeros(points.shape[1]), diagonal=1.0)
    return solve_capped(points, offsets, caps, groups, quadratic, weights, FULL_ACCURACY)


def _solve_with_far_rows(
    points: Floats, caps: Floats, split: int, weights: Floats
) -> tuple[Floats, Floats] | None:
    """Solve with far rows scaled down; return None if there are none, or they need much weight.

    A far row magnifies the rounding of its weight until no step can be trusted. Substitute
    p'ᵢ = sᵢpᵢ and a'ᵢ = aᵢ / sᵢ, which keeps Σ aᵢpᵢ. The row then leaves its class's sum, whose
    other rows share 1 − Σ sᵢa'ᵢ, and meets the margin at sᵢ times the class's multiplier. Both
    corrections are of the order of sᵢ, and so is the rate at which iteration finds them.
    """
    lengths = np.abs(points).max(axis=1)
    is_far = lengths > FAR
    if not is_far.any():
        return None
    note("far-rows")
    order = np.argsort(is_far, kind="stable")
    scales = np.where(is_far, 1 / np.maximum(lengths, FAR), 1.0)[order]
    points = points[order] * scales[:, None]
    caps = caps[order] / scales
    weights = (weights * ~is_far)[order]
    far = slice(np.count_nonzero(~is_far), None)
    far_classes = (order[far] >= split).astype(np.intp)
    middle = np.count_nonzero(~is_far[:split])
    classes = slice(middle), slice(middle, far.start)
    if min(caps[rows].sum() for rows in classes) < 1:
        return None
    offsets = np.zeros(len(points))
    masses = np.ones(2)
    for _ in range(_MAX_CORRECTIONS):
        groups: list[Group] = list(zip(classes, masses, strict=True))
        normal, weights = _solve_groups(points, offsets, caps, groups, weights)
        heights = points @ normal
        edges = [cheapest_vertex(heights[at], caps[at], mass).middle_cost for at, mass in groups]
        previous = np.concatenate([masses, offsets[far]])
        masses = 1 - sum_by(far_classes, (scales * weights)[far], 2)
        offsets[far] = scales[far] * np.take(edges, far_classes)
        if masses.min() < _MIN_MASS:
            return None
        if np.abs(np.concatenate([masses, offsets[far]]) - previous).max() < FULL_ACCURACY:
            break
    return normal, sum_by(order, scales * weights)
