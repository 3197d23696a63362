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
from skmeb._numerics.ranking import heaviest
from skmeb._problems.hulls import ReducedHulls
from skmeb._solvers.active_set.subproblems import signed_frame
from skmeb._solvers.driver import Steps
from skmeb._solvers.lagrangian.capped_quadratic import Group, solve_capped
from skmeb._solvers.lagrangian.multipliers import FULL_ACCURACY, INACTIVE_CAP, Quadratic
from skmeb._solvers.routes import note
from skmeb._solvers.stall import HALF, Measure, Stall, bounds_of
from skmeb._solvers.working_set import PATIENCE, batch_size, check_working_size
from skmeb._utils.typing import Floats, Indices

#: Each class gives its deepest rows until their caps sum to this, so that the support can move.
_WORKING_MASS = 1.5
#: It adds rows with so many entries, which cost little. A row costs as much as the least width.
_SPARE_ENTRIES = 200_000
_MIN_ROW_WIDTH = 20
#: The corrections for scaling far rows converge quickly if those leave their class this mass.
_MIN_MASS = 0.9
_MAX_CORRECTIONS = 12


def run(problem: ReducedHulls, tol: float) -> Steps:
    """Solve `problem`, starting from the warm start's normal or the line between the means."""
    yield None
    caps = problem.caps
    has_pair = len(problem.support) > 0
    if has_pair:
        normal = np.subtract(*problem.pair.points)
    elif problem.warm_point is not None:
        normal = problem.warm_point
    else:
        problem.update_bounds_from_normal(problem.normal)  # reports NaN before a sum can spread it
        normal = np.subtract(*problem.update_bounds_from_weights(caps).points)
    heights, pair = problem.heights(normal)
    pair = problem.pair if has_pair else pair
    weights = sum_by(pair.support, pair.weights, len(caps))
    d = problem.rows.shape[1]
    spare = max(batch_size(d), _SPARE_ENTRIES // max(d, _MIN_ROW_WIDTH))
    stall, creep = Stall(PATIENCE), Stall(PATIENCE)
    while not stall.is_reached(*bounds_of(problem)):
        chosen = [
            np.union1d(deepest, members[weights[members] > 0])
            for deepest, members in zip(
                deepest_rows(problem, heights, spare), problem.classes, strict=True
            )
        ]
        indices = np.concatenate(chosen)
        split = len(chosen[0])
        check_working_size(problem.rows, len(indices))
        working = problem.rows.pick(indices, problem.signs)
        frame = signed_frame(working, split, problem.origin)
        working_caps = np.minimum(caps[working.indices], INACTIVE_CAP)
        program = frame.coordinates, working_caps, split, weights[working.indices]
        normal, working_weights = _solve_with_far_rows(*program) or _solve(*program)
        problem.update_bounds_from_rows(working, working_weights)
        weights = sum_by(working.indices, working_weights, len(caps))
        heights, vertex = problem.heights(frame.direction(normal))
        yield None
        # If the scan finds no new row, the gap is the subproblem's own, as between near copies.
        is_repeat = np.isin(vertex.support, indices).all()
        if is_repeat and creep.is_reached(Measure(problem.upper - problem.lower, HALF)):
            return


def deepest_rows(problem: ReducedHulls, heights: Floats, spare: int) -> list[Indices]:
    """Return each class's rows that the margin needs at these heights, and `spare` more."""
    return [
        members[heaviest(-sign * heights[members], problem.caps[members], _WORKING_MASS, spare)]
        for members, sign in zip(problem.classes, (1, -1), strict=True)
    ]


def _solve(points: Floats, caps: Floats, split: int, weights: Floats) -> tuple[Floats, Floats]:
    """Return the normal and the weights, for signed points whose first `split` are positive."""
    groups = [(slice(split), 1.0), (slice(split, None), 1.0)]
    return _solve_groups(points, np.zeros(len(points)), caps, groups, weights)


def _solve_groups(
    points: Floats, offsets: Floats, caps: Floats, groups: list[Group], weights: Floats
) -> tuple[Floats, Floats]:
    note("multipliers")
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
