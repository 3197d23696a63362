"""Kernel fits against libsvm, at a gap no larger than the one that libsvm reaches."""

import os
from functools import partial

import numpy as np
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import normalize, scale
from sklearn.svm import NuSVC, OneClassSVM

from benchmarks.harness import (
    Row,
    anomaly_sets,
    clock,
    compared,
    faster,
    normal,
    peak_bytes,
    seconds,
    within,
)
from skmeb import SVDD, ReducedHullSVM, SoftSIB

TITLE = "Kernels"
FIT_TARGETS = {"shuttle": 40, "mammography": 12, "mnist": 5}


def svdd_gap(peer, X):
    """Return the relative gap, in SVDD's objective, of a OneClassSVM's weights."""
    weights, gamma = peer.dual_coef_[0] / peer.dual_coef_.sum(), 1 / (X.shape[1] * X.var())
    blocks = np.array_split(X, len(X) // 2000 + 1)
    values = np.concatenate(
        [rbf_kernel(b, peer.support_vectors_, gamma=gamma) @ weights for b in blocks]
    )
    squares = 1 - 2 * values + weights @ values[peer.support_]
    worst = np.clip(peer.nu * len(X) - np.arange(len(X)), 0, 1) / (peer.nu * len(X))
    return max(worst @ np.sort(squares)[::-1] / (weights @ squares[peer.support_]) - 1, 0)


def against_one_class_svm():
    others = {}
    for name, (X, _) in anomaly_sets().items():
        if len(X) <= 1000:
            continue
        X, peer = scale(X), OneClassSVM(nu=0.1)
        theirs = seconds(partial(peer.fit, X))
        model, gap = SVDD(nu=0.1), svdd_gap(peer, X)
        if model.fit(X).gap_ > gap:
            model.set_params(tol=gap)
        ours = seconds(partial(model.fit, X))
        if name not in FIT_TARGETS:
            others[name] = ours, theirs
            continue
        yield faster(f"`SVDD.fit`, {name}, against `OneClassSVM`", ours, theirs, FIT_TARGETS[name])
        times = [seconds(partial(each.decision_function, X)) for each in (model, peer)]
        yield faster(f"`SVDD.decision_function`, {name}", *times, 8)
        soft = seconds(partial(SoftSIB(kernel="rbf", nu=0.1).fit, X))
        yield within(
            f"Kernel `SoftSIB.fit`, {name}, against `SVDD`",
            soft,
            seconds(partial(SVDD(nu=0.1).fit, X)),
            4,
        )
    worst = max(others, key=lambda name: others[name][0] / others[name][1])
    yield faster(f"`SVDD.fit`, the worst other set above 1,000 rows ({worst})", *others[worst], 1)


def small_sets():
    sets = {f"Gaussian {n:,} × 30": normal(n, 30) for n in (500, 2000, 5000)}
    if "SKMEB_DATA" in os.environ:
        public = anomaly_sets("anomaly*")
        sets |= {name: scale(public[name][0]) for name in ("cardio", "letter", "musk")}
    for name, X in sets.items():
        times = [
            seconds(partial(model.fit, X), 0.5) for model in (SVDD(nu=0.1), OneClassSVM(nu=0.1))
        ]
        task = f"`SVDD.fit`, {name}, against `OneClassSVM`"
        yield compared(task, *times)


def on_a_sphere():
    for n, d in [(2000, 3), (20_000, 3), (5000, 5), (2000, 30), (5000, 10)]:
        X, peer = normalize(normal(n, d)), OneClassSVM(nu=0.1)
        theirs = seconds(partial(peer.fit, X))
        model = SVDD(nu=0.1)
        ours = seconds(partial(model.fit, X))
        gaps = f"gaps {model.gap_:.0e} and {svdd_gap(peer, X):.0e}"
        task = f"`SVDD.fit`, unit sphere, {n:,} × {d}, against `OneClassSVM` ({gaps})"
        yield compared(task, ours, theirs)


def soft_sib():
    sets = {"Gaussian 5,000 × 10": normal(5000, 10)}
    if "SKMEB_DATA" in os.environ:
        sets |= {name: scale(anomaly_sets()[name][0]) for name in ("cardio", "mammography")}
    for name, X in sets.items():
        for kernel, nu in [("rbf", 0.5), ("rbf", 0.9), ("poly", 0.1)]:
            models = SoftSIB(kernel=kernel, nu=nu), SVDD(kernel=kernel, nu=nu)
            times = [seconds(partial(model.fit, X), 0.5) for model in models]
            yield within(f"`SoftSIB(nu={nu})`, {kernel}, {name}, against `SVDD`", *times, 4)


def two_blobs():
    X, y = normal(20_000, 20), np.arange(20_000) % 2
    X[:, 0] += 2 * y
    return X, y


def against_nu_svc():
    X, y = two_blobs()
    for kernel, times in [("rbf", 5), ("linear", 20)]:
        theirs = seconds(partial(NuSVC(nu=0.5, kernel=kernel).fit, X, y))
        ours = seconds(partial(ReducedHullSVM(nu=0.5, kernel=kernel).fit, X, y))
        task = f"`ReducedHullSVM(nu=0.5)`, {kernel}, 20,000 × 20, blobs 2σ apart, against `NuSVC`"
        yield faster(task, ours, theirs, times)


def many_rows():
    fit = partial(SVDD(nu=0.05).fit, normal(280_000, 19))
    extra = peak_bytes(fit)
    figure = f"{extra / 1e6:.0f} MB extra, {clock(seconds(fit))}"
    yield Row("RBF `SVDD(nu=0.05)`, 280,000 × 19", figure, "1 GB", extra < 1e9)


BENCHMARKS = [against_one_class_svm, small_sets, on_a_sphere, soft_sib, against_nu_svc, many_rows]
