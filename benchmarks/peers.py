"""The fastest peers that a user can install: the `peers` extra, and liblinear."""

import warnings
from functools import partial

import numpy as np
from sklearn.datasets import load_digits
from sklearn.svm import LinearSVC

from benchmarks import tables
from benchmarks.classifiers import blobs
from benchmarks.harness import Row, clock, compared, normal, optional, seconds
from skmeb import HardMarginSVM, ReducedHullSVM, SoftMarginSVM, minimum_enclosing_ball
from skmeb.datasets import make_two_clouds

TITLE = "The fastest peers"
#: A peer's margin counts as equal within this share.
MARGIN_TOLERANCE = 0.01
#: Seconds of a fit after which liblinear gets no tighter setting.
PATIENCE = 20


def opencv():
    cv2 = optional("cv2")
    X = normal(10**6, 2).astype(np.float32)
    assert abs(cv2.minEnclosingCircle(X)[1] / minimum_enclosing_ball(X).radius - 1) < 1e-3
    times = [seconds(partial(each, X)) for each in (minimum_enclosing_ball, cv2.minEnclosingCircle)]
    yield compared("Circle, 1,000,000 × 2, against OpenCV", *times)


def geometric_margin(model, X, y):
    heights = X @ model.coef_[0] / np.linalg.norm(model.coef_)
    return heights[y == y.max()].min() - heights[y == y.min()].max()


def at_equal_margin(task, ours, peers, margin_of, X, y):
    """Time the first of some ever tighter peers that reaches our margin."""
    elapsed = seconds(partial(ours.fit, X, y))
    for peer in peers:
        with warnings.catch_warnings(action="ignore"):
            theirs = seconds(partial(peer.fit, X, y))
        share = margin_of(peer) / margin_of(ours)
        if abs(share - 1) <= MARGIN_TOLERANCE:
            return compared(task, elapsed, theirs)
        if theirs > PATIENCE:
            break
    return Row(task, f"{clock(elapsed)}; the peer has {share:.1%} of the margin at {clock(theirs)}")


def liblinear():
    X, y = make_two_clouds(10**5, 64, random_state=0)
    peers = (LinearSVC(C=C, tol=1e-4 / C, dual=False) for C in (1, 10, 100, 1e3, 1e4, 1e5))
    task = "`HardMarginSVM`, a cut Gaussian, 100,000 × 64, against `LinearSVC`"
    yield at_equal_margin(task, HardMarginSVM(), peers, partial(geometric_margin, X=X, y=y), X, y)
    for name, nu, (X, y) in [
        ("network connections", 0.2, tables.connections()),
        ("text in two classes", 0.3, tables.questions_in_halves()),
    ]:
        ours = ReducedHullSVM(nu=nu).fit(X, y)
        # At this C the two solve one problem, but that liblinear also penalises the intercept.
        options = {"C": abs(ours.kernel_coef_).max(), "loss": "hinge", "max_iter": 10**5}
        peers = (
            LinearSVC(tol=tol, intercept_scaling=scaling, **options)
            for tol, scaling in [(0.1, 1), (0.01, 1), (0.01, 10), (1e-4, 10)]
        )
        task = f"`ReducedHullSVM(nu={nu})`, {name}, against `LinearSVC`"
        yield at_equal_margin(task, ours, peers, lambda m: 2 / np.linalg.norm(m.coef_), X, y)


def against_intelex(task, data, ours, theirs):
    times = [seconds(partial(model.fit, *data)) for model in (ours, theirs)]
    return compared(f"{task}, against `scikit-learn-intelex`", *times)


def intelex():
    svm, digits = optional("sklearnex.svm"), load_digits(return_X_y=True)
    clouds = make_two_clouds(10**5, 64, random_state=0)
    for name, data, kernel in [
        ("a cut Gaussian, 100,000 × 64", clouds, "linear"),
        ("digits", digits, "linear"),
        ("digits", digits, "rbf"),
    ]:
        models = HardMarginSVM(kernel=kernel), svm.SVC(C=1e6, kernel=kernel)
        yield against_intelex(f"`HardMarginSVM`, {kernel}, {name}", data, *models)
    for name, data, kernel in [
        ("50 classes", blobs(), "rbf"),
        ("network connections", tables.connections(), "linear"),
        ("network connections", tables.connections(), "rbf"),
    ]:
        models = ReducedHullSVM(nu=0.2, kernel=kernel), svm.NuSVC(nu=0.2, kernel=kernel)
        yield against_intelex(f"`ReducedHullSVM(nu=0.2)`, {kernel}, {name}", data, *models)
    models = SoftMarginSVM(kernel="rbf"), svm.SVC()
    task = "`SoftMarginSVM`, rbf, network connections"
    yield against_intelex(task, tables.connections(), *models)


BENCHMARKS = [opencv, liblinear, intelex]
