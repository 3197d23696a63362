"""Exact solutions on a few points, by Wolfe's pivots: their ball, and their classes' closest pair.

The pivots are in `skmeb._core.pivots`. This module gives them dense coordinates of about unit
size, and corrects the two results that rounding harms most: a centre among near ties, and a
normal between parallel faces.
"""

import numpy as np

from skmeb._core import pivots
from skmeb._numerics.norms import norm
from skmeb._rows.base import Picked
from skmeb._rows.frame import Frame, typical_distance
from skmeb._rows.memory import in_memory
from skmeb._solvers.routes import note
from skmeb._utils.typing import Floats, Matrix

#: Extended precision is slow, so ties are refined only among points with so many entries in all.
_MAX_REFINED_ENTRIES = 2048
#: A normal is corrected if its error costs more than this share of the margin,
_NEGLIGIBLE_LOSS = 1e-10
#: and less than this many typical distances, so that it can be rounding.
_MAX_LOSS = 1e-4
#: Hulls closer than this, in typical distances, have no normal to correct.
_MIN_DISTANCE = 1e-13
#: Rows within this many times the loss of their class's lowest belong to its face.
_FACE_WIDTH = 100.0
#: Singular values of a face's edges below this share of the largest are rounding.
_FACE_RCOND = 1e-8


def smallest_ball(points: Matrix, weights: Floats, near: Floats) -> tuple[Floats, Floats]:
    """Return the centre and weights of the ball around `points`, which are around `near`.

    `weights` is a guess for the leading points, and may be empty.
    """
    note("pivots")
    distances = in_memory(points).distances(near)
    if not isinstance(points, np.ndarray):
        frame = Frame(points, near, distances.max() or 1.0)
        local = frame.coordinates
        center, weights, _, _ = pivots.enclose(
            local, 0 * local[0], distances / frame.scale, weights
        )
        return frame.point(center), weights
    points = np.ascontiguousarray(points)
    center, weights, scale, tied = pivots.enclose(points, near, distances, weights)
    if tied and points.size <= _MAX_REFINED_ENTRIES:
        return _refine_ties(points, weights, center, scale)
    return center, weights


def _refine_ties(
    points: Floats, weights: Floats, center: Floats, scale: float
) -> tuple[Floats, Floats]:
    """Solve again in extended precision: an error ε in the radius allows √ε in the centre."""
    local = (points.astype(np.longdouble) - center) / scale
    squares = (local * local).sum(axis=1)
    excess = (squares - squares.max()).astype(np.float64) / 2
    step = np.empty(len(center))
    pivots.solve(local.astype(np.float64), excess, len(points), weights, step)
    return center + scale * step, weights


def closest_pair(working: Picked, weights: Floats, origin: Floats) -> tuple[Floats, Floats]:
    """Return the normal and the weights of the closest points of two classes' hulls.

    The rows come with their signs. `weights` is a guess for the leading rows, and may be empty.
    """
    note("pivots")
    order = np.argsort(working.side < 0, kind="stable")
    split = int(np.count_nonzero(working.side > 0))
    frame = signed_frame(working.subset(order), split, origin)
    local = frame.coordinates
    ordered = np.zeros(len(order))
    ordered[: len(weights)] = weights
    ordered = ordered[order]
    if not len(weights):
        # Start from each class's lowest row along the line between the means.
        heights = local @ (local[:split].mean(axis=0) + local[split:].mean(axis=0))
        ordered[[heights[:split].argmin(), split + heights[split:].argmin()]] = 1
    normal = np.empty(local.shape[1])
    pivots.solve(local, np.zeros(len(order)), split, ordered, normal)
    weights = np.empty(len(order))
    weights[order] = ordered
    return frame.direction(_orthogonal_to_faces(local, split, normal)), weights


def _orthogonal_to_faces(local: Floats, split: int, normal: Floats) -> Floats:
    """Make the normal orthogonal to the faces that it nearly touches, if that widens the margin.

    Between parallel faces a few of their corners carry the weights, and leave the normal free to
    tilt by the rounding of the closest points over their distance.
    """
    square = float(normal @ normal)
    sides = local[:split], local[split:]
    heights = [side @ normal for side in sides]
    margin = sum(own.min() for own in heights)
    loss = square - margin  # 0 at the optimum
    if not (
        square > _MIN_DISTANCE**2 and _NEGLIGIBLE_LOSS * square < loss < _MAX_LOSS * square**0.5
    ):
        return normal
    faces = [
        side[own <= own.min() + _FACE_WIDTH * loss]
        for side, own in zip(sides, heights, strict=True)
    ]
    edges = np.concatenate([face - face[0] for face in faces])
    projected = normal - np.linalg.lstsq(edges, edges @ normal, rcond=_FACE_RCOND)[0]
    projected_margin = sum((side @ projected).min() for side in sides)
    return projected if projected_margin * norm(normal) > margin * norm(projected) else normal


def signed_frame(working: Picked, split: int, origin: Floats) -> Frame:
    """Return coordinates of rows whose first `split` are positive, with the others negated."""
    scale = typical_distance(working.points, origin) or 1.0
    frame = Frame(working.points, origin, scale, reduce=not isinstance(working.points, np.ndarray))
    frame.coordinates[split:] *= -1
    return frame
