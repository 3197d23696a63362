"""Exact solutions on a few points, by Wolfe's pivots: their ball, and their classes' closest pair.

The pivots are in `skmeb._core.pivots`. This module gives them dense coordinates of about unit
size, and corrects the normal between parallel faces, which rounding harms most. The smallest balls
go to `skmeb._core.small_balls`, which refines a centre among near ties.
"""

import numpy as np

from skmeb._core import pivots, small_balls
from skmeb._numerics.arrays import sum_by
from skmeb._numerics.norms import norm
from skmeb._numerics.vectors import dots, norms
from skmeb._problems.enclosing import excess_radius
from skmeb._rows.base import Picked
from skmeb._rows.frame import Frame, typical_distance
from skmeb._rows.memory import in_memory
from skmeb._solvers.routes import note
from skmeb._utils.typing import EPS, Floats, Matrix

#: Up to this many entries, `small_balls` needs no guess to be quicker. It must prove this gap.
_MAX_COLD_ENTRIES = 8192
_SMALL_TOL = 1e-12
#: A backstop on the trial radii of a ball around balls.
_MAX_RADII = 60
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


def smallest_ball(points: Matrix, guess: Floats, near: Floats) -> tuple[Floats, Floats]:
    """Return the centre and weights of the ball around `points`, which are around `near`.

    `guess` has weights for the leading points, and may be empty.
    """
    note("pivots")
    if (small := small_balls.enclose_one(points, _MAX_COLD_ENTRIES, _SMALL_TOL, 0)) is not None:
        *_, support, weights, center = small
        return center, sum_by(support, weights, points.shape[0])
    frame, weights = _around(points, guess, near)
    local = frame.coordinates
    center = np.empty(local.shape[1])
    pivots.solve(local, dots(local, local) / 2, len(local), weights, center)
    return frame.point(center), weights


def ball_around_balls(
    points: Floats, radii: Floats, guess: Floats, near: Floats
) -> tuple[Floats, Floats]:
    """Return the centre, and the weights for `Enclosing.update_bounds_from_balls`.

    For a trial radius R, the pivots minimise the largest ‖xᵢ − z‖² − (R − ρᵢ)². The bound that
    their weights prove is the next R, as in Dinkelbach's method, which converges superlinearly.
    """
    note("pivots")
    frame, weights = _around(points, guess, near)
    local = frame.coordinates
    distances = norms(local)
    # Radii are measured from the largest. A ball that is smaller by 3 lies well within that one.
    slacks = np.minimum(radii.max() - radii, 3 * frame.scale) / frame.scale
    center = np.empty(local.shape[1])
    excess = 0.0
    for _ in range(_MAX_RADII):
        reaches = excess + slacks
        linear = (distances - reaches) * (distances + reaches) / 2
        pivots.solve(local, linear, len(local), weights, center)
        proved = excess_radius(local[weights > 0], slacks[weights > 0], weights[weights > 0], 0.0)
        if not proved > excess * (1 + 4 * EPS):
            break
        excess = proved
    return frame.point(center), weights


def _around(points: Matrix, guess: Floats, near: Floats) -> tuple[Frame, Floats]:
    """Return coordinates within the unit ball, and a first weight for every point."""
    distances = in_memory(points).distances(near)
    weights = np.zeros(len(distances))
    weights[: len(guess)] = guess
    weights[distances.argmax()] += not len(guess)
    is_sparse = not isinstance(points, np.ndarray)
    return Frame(points, near, distances.max() or 1.0, reduce=is_sparse), weights


def closest_pair(working: Picked, guess: Floats, origin: Floats) -> tuple[Floats, Floats]:
    """Return the normal and the weights of the closest points of two classes' hulls.

    The rows come with their signs, the positive ones first. `guess` has a weight for each.
    """
    note("pivots")
    split = int(np.count_nonzero(working.side > 0))
    frame = signed_frame(working, split, origin)
    local = frame.coordinates
    weights = guess.copy()
    if not (weights[:split].any() and weights[split:].any()):
        # Start from each class's lowest row along the line between the means.
        heights = local @ (local[:split].mean(axis=0) + local[split:].mean(axis=0))
        weights[[heights[:split].argmin(), split + heights[split:].argmin()]] = 1
    normal = np.empty(local.shape[1])
    pivots.solve(local, np.zeros(len(local)), split, weights, normal)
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
