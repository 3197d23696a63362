"""The scores of the member balls."""

from typing import cast

import numpy as np

from skmeb._ensemble.balls.members import MAX_COORDINATES, Member, Projection
from skmeb._ensemble.balls.views import SCORE_FLOOR, View
from skmeb._ensemble.whitening import Whitening
from skmeb.onnx._arrays import l1_distances, sum_by
from skmeb.onnx._graph import Tensor, concatenate, where
from skmeb.onnx._sparse import products

#: ABSENT of members.h: the distance of a vector that a row may not use.
_ABSENT = 1e30
#: No term is less than this times the largest, as in members.h. Subnormal numbers are slow.
_MIN_EXPONENT = -40 * np.log(2)


def view_score(view: View, points: Tensor, own: Tensor) -> Tensor:
    """Follow `View.score`. `own` is as in `Block`."""
    answers = [_member_score(member, points, own) for member in view.members]
    scores, seen = map(concatenate, zip(*answers, strict=True))
    counts = ~seen | ~(~seen).any()
    mean = where(counts, scores, 0).sum() / counts.count()
    return (mean.at_least(0) + SCORE_FLOOR).log()


def _member_score(member: Member, points: Tensor, own: Tensor) -> tuple[Tensor, Tensor]:
    """Follow `score_row` of members.h, in float32."""
    ball = member.ball
    gamma = cast(float, ball.gamma)
    if member.projection is None:
        cosines = products(points, ball.support_vectors_)
        distances = (2 - 2 * cosines).at_least(0).astype(np.float32)
    else:
        distances = l1_distances(_projected(member.projection, points), ball.support_vectors_)
    is_own = own.equals(member.numbers)
    distances = where(is_own, _ABSENT, distances)
    least = distances.min()
    terms = ((least - distances) * gamma).at_least(_MIN_EXPONENT).exp()
    logarithms = (terms * ball.dual_coef_).sum().log()
    scores = least.astype(np.float64) * float(np.float32(gamma)) - logarithms.astype(np.float64)
    return scores / member.sharpness, is_own.any()


def _projected(projection: Projection, points: Tensor) -> Tensor:
    points = points * projection.factors
    if len(projection.buckets) > MAX_COORDINATES:
        points = sum_by(points, projection.buckets, MAX_COORDINATES).astype(np.float32)
    if projection.axes is None or projection.gains is None:
        return points
    return points + points @ projection.axes @ Whitening(projection.axes, projection.gains).images
