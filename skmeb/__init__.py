"""Certified geometric estimators for scikit-learn."""

from skmeb._ensemble.estimator import BallEnsemble
from skmeb._estimators.enclosing import MinimumEnclosingBall, SmallestIntersectingBall
from skmeb._estimators.outliers import SVDD, SoftSIB
from skmeb._estimators.svdd_cv import SVDDCV
from skmeb._estimators.svm import HardMarginSVM, ReducedHullSVM
from skmeb._functions import (
    BallResult,
    DistanceResult,
    minimum_enclosing_ball,
    polytope_distance,
    smallest_intersecting_ball,
)

__version__ = "0.1.0"

__all__ = [
    "SVDD",
    "SVDDCV",
    "BallEnsemble",
    "BallResult",
    "DistanceResult",
    "HardMarginSVM",
    "MinimumEnclosingBall",
    "ReducedHullSVM",
    "SmallestIntersectingBall",
    "SoftSIB",
    "minimum_enclosing_ball",
    "polytope_distance",
    "smallest_intersecting_ball",
]
