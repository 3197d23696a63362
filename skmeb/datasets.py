"""Generators of the instances on which the papers test their algorithms."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skmeb._utils.checks import check_choice, check_integer, check_number
from skmeb._utils.typing import Floats, Indices
from skmeb.shapes import Balls

__all__ = ["make_congruential_balls", "make_point_cloud", "make_simplex", "make_two_clouds"]

_PERIOD = 4096


def make_congruential_balls(n_samples: int, n_features: int) -> Balls:
    """Make the Newton-CG paper's balls.

    The sequence ψ ← (445 ψ + 1) mod 4096 starts from 7. Its values, over 40.96, are each ball's
    radius and then its centre. So there are at most 4,096 different balls.

    Parameters
    ----------
    n_samples : int
        The number of balls.
    n_features : int
        Their dimension.

    Returns
    -------
    Balls
        With radii and coordinates in [0, 100).
    """
    n, d = _sizes(n_samples, n_features)
    states = [7]
    for _ in range(_PERIOD):
        states.append((445 * states[-1] + 1) % _PERIOD)
    period = np.resize(np.array(states[1:]) / 40.96, (min(n, _PERIOD), d + 1))
    return Balls(np.resize(period[:, 1:], (n, d)), np.resize(period[:, 0], n))


def make_simplex(n_samples: int) -> Floats:
    """Make the vertices of the unit simplex, Yıldırım's worst case for core sets.

    Parameters
    ----------
    n_samples : int
        The number n of vertices. Their ball has radius √(1 − 1/n), and needs them all.

    Returns
    -------
    ndarray of shape (n_samples, n_samples)
        The identity matrix.
    """
    return np.eye(check_integer("n_samples", n_samples, at_least=1))


def make_point_cloud(
    n_samples: int, n_features: int, *, distribution: str = "normal", random_state: Any = None
) -> Floats:
    """Make random points.

    Parameters
    ----------
    n_samples, n_features : int
        The number of points and their dimension.
    distribution : {"normal", "cube", "sphere"}, default="normal"
        Standard normal, uniform in the unit cube, or uniform on the unit sphere.
    random_state : int, RandomState or None, default=None
        The seed.

    Returns
    -------
    ndarray of shape (n_samples, n_features)
        The points.
    """
    shape = _sizes(n_samples, n_features)
    random = check_random_state(random_state)
    if check_choice("distribution", distribution, ("normal", "cube", "sphere")) == "cube":
        return random.random_sample(shape)
    points = random.standard_normal(shape)
    if distribution == "sphere":
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points


def make_two_clouds(
    n_samples: int, n_features: int, *, gap: float = 0.5, random_state: Any = None
) -> tuple[Floats, Indices]:
    """Make two separable classes: a normal cloud, cut in half and pulled apart.

    Parameters
    ----------
    n_samples, n_features : int
        The number of points and their dimension.
    gap : float, default=0.5
        How far the halves are moved apart along the first axis. The margin is at least this.
    random_state : int, RandomState or None, default=None
        The seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The points.
    y : ndarray of shape (n_samples,)
        0 or 1.
    """
    X = make_point_cloud(n_samples, n_features, random_state=random_state)
    y = (X[:, 0] > np.median(X[:, 0])).astype(np.intp)
    X[:, 0] += (y - 0.5) * check_number("gap", gap, at_least=0)
    return X, y


def _sizes(n_samples: int, n_features: int) -> tuple[int, int]:
    n = check_integer("n_samples", n_samples, at_least=1)
    return n, check_integer("n_features", n_features, at_least=1)
