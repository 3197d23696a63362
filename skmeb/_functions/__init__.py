"""The problems as plain functions, without an estimator's overhead.

Pickles of format 1 look their names up here.
"""

from skmeb._functions.balls import (
    minimum_enclosing_ball,
    minimum_enclosing_balls,
    smallest_intersecting_ball,
)
from skmeb._functions.distance import polytope_distance
from skmeb._functions.results import BallResult, BallsResult, DistanceResult

__all__ = [
    "BallResult",
    "BallsResult",
    "DistanceResult",
    "minimum_enclosing_ball",
    "minimum_enclosing_balls",
    "polytope_distance",
    "smallest_intersecting_ball",
]
