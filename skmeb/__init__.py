"""Certified geometric estimators for scikit-learn."""

from skmeb import onnx as onnx
from skmeb._ensemble.estimator import BallEnsemble
from skmeb._estimators.enclosing import MinimumEnclosingBall, SmallestIntersectingBall
from skmeb._estimators.outliers import SVDD, SoftSIB
from skmeb._estimators.soft_margin import SoftMarginSVM
from skmeb._estimators.svdd_cv import SVDDCV
from skmeb._estimators.svm import HardMarginSVM, ReducedHullSVM
from skmeb._functions import (
    BallResult,
    BallsResult,
    DistanceResult,
    minimum_enclosing_ball,
    minimum_enclosing_balls,
    polytope_distance,
    smallest_intersecting_ball,
)
from skmeb._series.estimator import SeriesDetector
from skmeb._utils.versions import VERSION as _VERSION
from skmeb._utils.versions import show_versions

__version__ = _VERSION

__all__ = [
    "SVDD",
    "SVDDCV",
    "BallEnsemble",
    "BallResult",
    "BallsResult",
    "DistanceResult",
    "HardMarginSVM",
    "MinimumEnclosingBall",
    "ReducedHullSVM",
    "SeriesDetector",
    "SmallestIntersectingBall",
    "SoftMarginSVM",
    "SoftSIB",
    "minimum_enclosing_ball",
    "minimum_enclosing_balls",
    "polytope_distance",
    "show_versions",
    "smallest_intersecting_ball",
]
