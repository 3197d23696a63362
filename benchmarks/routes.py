"""What each optional route gains: a fit with it, against the same fit with it turned off."""

import warnings
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.preprocessing import normalize, scale
from threadpoolctl import threadpool_limits

import skmeb
from benchmarks.harness import anomaly_sets, faster, normal, seconds
from skmeb import SVDD, HardMarginSVM, MinimumEnclosingBall, SoftMarginSVM, SoftSIB
from skmeb._solvers import routes

TITLE = "Routes, on one thread: with, and without"
MIN_GAIN = 2


def clusters(n, d):
    rng = np.random.default_rng(0)
    centers = 3 * normal(5, d, 1)
    return normal(n, d) * rng.lognormal(0, 0.5, (n, 1)) + centers[rng.integers(5, size=n)]


def noisy(n, d):
    X = normal(n, d)
    return X, (X[:, 0] > 0) ^ (np.random.default_rng(1).random(n) < 0.2)


def gain(route, task, call, *data):
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        with routes.traced() as ran:
            ours = seconds(partial(call, *data), 0.3)
        with routes.switched({route: False}):
            without = seconds(partial(call, *data), 0.3)
    row = faster(f"`{route}`: {task}", ours, without, MIN_GAIN)
    return row if route in ran else row._replace(figure="not taken", target="", met=None)


def small():
    points, digits = normal(100, 2), load_digits(return_X_y=True)
    yield gain("small-set", "a circle of 100 points", skmeb.minimum_enclosing_ball, points)
    yield gain("small-pairs", "two polygons", skmeb.polytope_distance, points[:8], points[8:16] + 9)
    yield gain("small-pairs", "digits", HardMarginSVM().fit, *digits)
    yield gain("small-pairs", "digits, RBF", SoftMarginSVM(kernel="rbf").fit, *digits)


def linear():
    words = normalize(sparse.random(1500, 6000, 0.01, format="csr", random_state=0))
    yield gain("wide-rows", "a ball of sparse rows", MinimumEnclosingBall().fit, words)
    yield gain("wide-rows", "their margin", HardMarginSVM().fit, words, np.arange(1500) % 2)
    yield gain("newton", "20,000 × 20", SoftMarginSVM().fit, *noisy(20_000, 20))
    yield gain("quasi-newton", "50,000 × 50", SoftSIB(nu=0.5).fit, normal(50_000, 50))
    yield gain("compiled-newton", "ten classes", SoftMarginSVM().fit, words, np.arange(1500) % 10)


def kernel():
    rbf, poly = partial(SoftMarginSVM, kernel="rbf"), partial(SoftMarginSVM, kernel="poly")
    yield gain("tableau", "noisy labels", rbf(C=1e5).fit, *noisy(2500, 4))
    yield gain("subsample", "60,000 × 2", SVDD(nu=0.1).fit, clusters(60_000, 2))
    yield gain("nystroem", "20,000 × 6", SoftSIB(kernel="poly", nu=0.5).fit, clusters(20_000, 6))
    yield gain("low-rank", "noisy labels", poly(C=1e3).fit, *noisy(3000, 3))


def real():
    tables = anomaly_sets()
    for name in "mammography", "shuttle":
        X = scale(tables[name][0])
        yield gain("subsample", name, SVDD(nu=0.05).fit, X)


BENCHMARKS = [small, linear, kernel, real]
