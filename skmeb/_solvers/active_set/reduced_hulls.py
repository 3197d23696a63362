"""The distance between reduced hulls, by a working set and the method of multipliers.

The working set holds the present support and the rows deepest in the margin, with room to
spare; on data of moderate size, simply every row. An iteration solves exactly on it.
"""

from typing import Any

import numpy as np

from skmeb._numerics.arrays import sum_by
from skmeb._numerics.capped_simplex import cheapest_vertex
from skmeb._numerics.ranking import heaviest
from skmeb._problems.hulls import ReducedHulls
from skmeb._solvers.active_set.hulls import signed_frame
from skmeb._solvers.driver import Steps
from skmeb._solvers.lagrangian.capped_quadratic import solve_capped
from skmeb._solvers.lagrangian.minimax import Quadratic
from skmeb._solvers.stall import Stall, bounds_of
from skmeb._solvers.working_set import PATIENCE, batch_size, check_working_size
from skmeb._utils.typing import Floats

#: A row is far from this many times the median distance, and is then drawn in to so many.
_FAR, _NEAR = 1e3, 30
_MOST_CORRECTIONS = 12


def run(problem: ReducedHulls, tol: float) -> Steps:
    """Solve `problem`, starting from the warm start's normal or the line between the means."""
    yield None
    rows, caps, classes = problem.rows, problem.caps, problem.classes
    if problem.warm_point is not None:
        normal = problem.warm_point
    else:
        problem.update_bounds_from_normal(problem.normal)  # reports NaN before a sum can spread it
        normal = np.subtract(*problem.update_bounds_from_weights(caps).points)
    heights, pair = problem.heights(normal)
    weights = sum_by(pair.support, pair.weights, len(caps))
    spare = max(batch_size(rows.shape[1]), 200_000 // max(rows.shape[1], 20))
    stall = Stall(PATIENCE)
    while not stall.is_reached(*bounds_of(problem)):
        chosen = []
        for members, sign in zip(classes, (1, -1), strict=True):
            deepest = members[heaviest(-sign * heights[members], caps[members], 1.5, spare)]
            chosen.append(np.union1d(deepest, members[weights[members] > 0]))
        split = len(chosen[0])
        check_working_size(rows, split + len(chosen[1]))
        working = rows.pick(np.concatenate(chosen), problem.signs)
        local, frame = signed_frame(working, split, problem.origin)
        program = local, np.minimum(caps[working.indices], 2), split, weights[working.indices]
        normal, shares = _solve_shortened(*program) or _solve(*program)
        problem.update_bounds_from_rows(working, shares)
        weights = sum_by(working.indices, shares, len(caps))
        heights, _ = problem.heights(frame.direction(normal))
        yield None


def _solve(
    local: Floats,
    caps: Floats,
    split: int,
    weights: Floats,
    linear: Floats | None = None,
    masses: Any = (1.0, 1.0),
) -> tuple[Floats, Floats]:
    groups = [(slice(split), masses[0]), (slice(split, None), masses[1])]
    linear = np.zeros(len(local)) if linear is None else linear
    rest = Quadratic(np.zeros(local.shape[1]), 1.0)
    return solve_capped(local, linear, caps, groups, rest, weights, accuracy=1e-13)


def _solve_shortened(
    local: Floats, caps: Floats, split: int, weights: Floats
) -> tuple[Floats, Floats] | None:
    """Solve with far rows drawn in; return None if there are none, or they need much weight.

    A far row magnifies the rounding of its weight until no step can be trusted. Drawn in by a
    factor, it needs that much more weight for the same pull. The excess is added to its class's
    mass, and the margin's level scaled to match, until both settle.
    """
    lengths = np.abs(local).max(axis=1)
    kept = np.where(lengths > _FAR, _NEAR / np.maximum(lengths, _FAR), 1.0)
    if (kept == 1).all():
        return None
    sides, short = (slice(split), slice(split, None)), local * kept[:, None]
    weights, linear, masses = weights * (kept == 1), np.zeros(len(local)), np.ones(2)
    for _ in range(_MOST_CORRECTIONS):
        normal, weights = _solve(short, np.minimum(caps / kept, 2), split, weights, linear, masses)
        before, masses = masses, np.array([1 + weights[at] @ (1 - kept[at]) for at in sides])
        if masses.max() > 1.1:
            return None
        if linear.any() and np.abs(masses - before).max() < 1e-13:
            break
        for at, mass in zip(sides, before, strict=True):
            level = cheapest_vertex(
                short[at] @ normal - linear[at], caps[at] / kept[at], mass
            ).middle_cost
            linear[at] = level * (kept[at] - 1)
    return normal, weights * kept
