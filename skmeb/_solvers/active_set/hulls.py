"""The distance between the hulls of two classes of points, by a working set.

Solve on a sample with Wolfe's pivots, scan for the rows deepest in the margin, and solve again
on those and the rows before. The normal comes from the margin equations, not from the
difference of the closest points. An iteration costs one pass.
"""

import numpy as np

from skmeb._core import pivots
from skmeb._numerics.norms import norm
from skmeb._problems.hulls import PointHulls
from skmeb._rows.base import Picked
from skmeb._rows.frame import Frame, typical_distance
from skmeb._solvers.driver import Steps
from skmeb._solvers.stall import Stall, bounds_of
from skmeb._solvers.working_set import (
    PATIENCE,
    batch_size,
    carried_over,
    check_working_size,
    next_batch_size,
)
from skmeb._utils.typing import Floats

#: A tilt is mended if it costs more than this share of the margin, and is small enough to be
#: rounding. Hulls closer than the last number, in typical distances, have no normal to mend.
_NEGLIGIBLE_LOSS, _MOST_TILT, _LEAST_LEVELLED = 1e-10, 1e-4, 1e-13
#: Rows within this many times the tilt's cost of a class's edge belong to its face.
_FACE_WIDTH = 100.0


def run(problem: PointHulls, tol: float) -> Steps:
    """Solve `problem`, starting from a sample and the warm start's support."""
    yield None
    rows = problem.rows
    count = batch_size(rows.shape[1], rows.row_entries)
    working = rows.sample(2 * count, problem.signs)
    if problem.start is not None and len(problem.start.support):
        working = rows.pick(problem.start.support, problem.signs).union(working)
    working = working.subset(working.side != 0)
    if not ((working.side > 0).any() and (working.side < 0).any()):
        low, high = problem.innermost(problem.normal, count)
        working = working.union(low.rows).union(high.rows)
    weights, stall = np.zeros(0), Stall(PATIENCE)
    while not stall.is_reached(*bounds_of(problem)):
        normal, weights = closest_pair(working, weights, problem.origin)
        problem.update_bounds_from_rows(working, weights)
        low, high = problem.innermost(normal, count)
        yield None
        count = next_batch_size(rows, count, weights)
        working, weights = carried_over(rows, working, weights)
        working = working.union(low.rows.join(high.rows))
        check_working_size(rows, len(working.indices))


def closest_pair(working: Picked, weights: Floats, origin: Floats) -> tuple[Floats, Floats]:
    """Return the normal and the weights that solve the problem on some rows with their signs.

    `weights` is a guess for the leading rows, and may be empty.
    """
    order = np.argsort(working.side < 0, kind="stable")
    split = int(np.count_nonzero(working.side > 0))
    local, frame = signed_frame(working.subset(order), split, origin)
    start, normal = np.zeros(len(order)), np.empty(local.shape[1])
    start[: len(weights)] = weights
    start = start[order]
    if not len(weights):
        slopes = local @ (local[:split].mean(axis=0) + local[split:].mean(axis=0))
        start[[slopes[:split].argmin(), split + slopes[split:].argmin()]] = 1
    pivots.solve(local, np.zeros(len(order)), split, start, normal)
    normal = _levelled(local, split, normal)
    weights = np.empty(len(order))
    weights[order] = start
    return frame.direction(normal), weights


def _levelled(local: Floats, split: int, normal: Floats) -> Floats:
    """Turn the normal square to the faces that it nearly touches, if that widens the margin.

    Between parallel faces a few of their corners carry the weights, and leave the normal free to
    tilt by the rounding of the closest points over their distance.
    """
    square = float(normal @ normal)
    sides = local[:split], local[split:]
    slopes = [side @ normal for side in sides]
    room = sum(own.min() for own in slopes)
    loss = square - room
    if not (
        square > _LEAST_LEVELLED**2 and _NEGLIGIBLE_LOSS * square < loss < _MOST_TILT * square**0.5
    ):
        return normal
    faces = [
        side[own <= own.min() + _FACE_WIDTH * loss] for side, own in zip(sides, slopes, strict=True)
    ]
    edges = np.concatenate([face - face[0] for face in faces])
    turned = normal - np.linalg.lstsq(edges, edges @ normal, rcond=1e-8)[0]
    turned_room = sum((side @ turned).min() for side in sides)
    return turned if turned_room * norm(normal) > room * norm(turned) else normal


def signed_frame(working: Picked, split: int, origin: Floats) -> tuple[Floats, Frame]:
    """Return coordinates of rows whose first `split` are positive, with the others negated."""
    scale = typical_distance(working.points, origin) or 1.0
    frame = Frame(working.points, origin, scale, reduce=not isinstance(working.points, np.ndarray))
    frame.coordinates[split:] *= -1
    return frame.coordinates, frame
