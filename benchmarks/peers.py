"""The fastest peers that a user can install: the `peers` extra, and liblinear."""

import warnings
from functools import partial

import numpy as np
from sklearn.datasets import load_digits
from sklearn.svm import LinearSVC

from benchmarks.classifiers import blobs, noisy, text_rows
from benchmarks.harness import Row, clock, compared, normal, optional, seconds
from benchmarks.kernels import two_blobs
from skmeb import HardMarginSVM, ReducedHullSVM, SoftMarginSVM, minimum_enclosing_ball
from skmeb.datasets import make_two_clouds

TITLE = "The fastest peers"
#: A peer's margin counts as equal within this share.
MARGIN_TOLERANCE = 0.01
#: liblinear gets no tighter setting after one that took so many seconds.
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
        ("20,000 × 20", 0.5, two_blobs()),
        ("text-like rows, 3,000 × 30,000", 0.3, text_rows()),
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


def intelex():
    svm = optional("sklearnex.svm")
    digits = load_digits(return_X_y=True)
    hard = partial(svm.SVC, C=1e6)
    for name, data, ours, theirs in [
        (
            "`HardMarginSVM`, a cut Gaussian, 100,000 × 64",
            make_two_clouds(10**5, 64, random_state=0),
            HardMarginSVM(),
            hard(kernel="linear"),
        ),
        ("`HardMarginSVM` on digits, linear", digits, HardMarginSVM(), hard(kernel="linear")),
        ("`HardMarginSVM` on digits, RBF", digits, HardMarginSVM(kernel="rbf"), hard()),
        (
            "`ReducedHullSVM(nu=0.5)`, RBF, 20,000 × 20",
            two_blobs(),
            ReducedHullSVM(nu=0.5, kernel="rbf"),
            svm.NuSVC(nu=0.5),
        ),
        (
            "`ReducedHullSVM(nu=0.5)`, linear, 20,000 × 20",
            two_blobs(),
            ReducedHullSVM(nu=0.5),
            svm.NuSVC(nu=0.5, kernel="linear"),
        ),
        (
            "`ReducedHullSVM(nu=0.2)`, RBF, 50 classes",
            blobs(),
            ReducedHullSVM(nu=0.2, kernel="rbf"),
            svm.NuSVC(nu=0.2),
        ),
        (
            "`SoftMarginSVM`, RBF, a quarter of the labels random",
            noisy(4000),
            SoftMarginSVM(kernel="rbf"),
            svm.SVC(),
        ),
    ]:
        times = [seconds(partial(model.fit, *data)) for model in (ours, theirs)]
        yield compared(f"{name}, against `scikit-learn-intelex`", *times)


BENCHMARKS = [opencv, liblinear, intelex]
