"""Data that are not Gaussian, against Gaussian twins of the same shape; and growth with n."""

from functools import partial

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from benchmarks.harness import Row, clock, normal, peak_bytes, seconds
from skmeb import SVDD, HardMarginSVM, MinimumEnclosingBall, SoftSIB

TITLE = "Data that are not Gaussian"
MODELS = {"ball": MinimumEnclosingBall(), "Soft-SIB": SoftSIB(nu=0.01), "SVM": HardMarginSVM()}


def families(n, d):
    rng, X = np.random.default_rng(1), normal(n, d)
    yield "On a sphere", normalize(X)
    yield "Near a sphere", normalize(X) * (1 + 1e-3 * rng.random((n, 1)))
    yield "A uniform cube", rng.uniform(-1, 1, (n, d))
    yield "Heavy tails", rng.standard_t(2, (n, d))
    yield "Clusters", X + 5 * normal(20, d, 2)[rng.integers(20, size=n)]
    yield "Sorted rows", X[np.argsort(X[:, 0])]
    yield "90% repeats", X[rng.integers(n // 10, size=n)]
    yield "float32", X.astype(np.float32)
    yield "Unit embeddings", normalize((X / np.sqrt(np.arange(1, d + 1))) + 0.3)


def arguments(name, X):
    """For the classifier, cut the rows along their first column and pull the halves apart."""
    if name != "SVM":
        return (X,)
    y, X = X[:, 0] > np.median(X[:, 0]), X.copy()
    X[:, 0] += (y - 0.5) * np.median(np.abs(X[:, 0] - np.median(X[:, 0]))) * 0.75
    return X, y


def measure(name, data):
    elapsed = seconds(partial(MODELS[name].fit, *data), 0.5)
    assert MODELS[name].converged_
    return elapsed, len(MODELS[name].support_)


def compared(task, results):
    """Make a row from (name, time, core set) of each model, followed by those of its twin."""
    met = all(t / t0 <= max(10, core / core0) for _, t, core, t0, core0 in results)
    parts = [
        f"{name} {t / t0:.1f}×" + (f" (core set {core / core0:.2g}×)" if t > 10 * t0 else "")
        for name, t, core, t0, core0 in results
    ]
    return Row(task, ", ".join(parts), "10×", met)


def dense_families():
    for n, d in [(300_000, 4), (100_000, 64)]:
        twins = {name: measure(name, arguments(name, normal(n, d))) for name in MODELS}
        for family, X in families(n, d):
            results = [(name, *measure(name, arguments(name, X)), *twins[name]) for name in MODELS]
            yield compared(f"{family}, {n:,} × {d}", results)


def text_like():
    n, words, length, rng = 5000, 100_000, 100, np.random.default_rng(0)
    y, frequencies = np.arange(n) % 2, 1 / np.arange(1, words + 1)
    columns = rng.choice(words, (n, length), p=frequencies / frequencies.sum())
    columns[:, :10] = 100 + 50 * y[:, None] + rng.integers(50, size=(n, 10))  # the two topics
    counts = sparse.csr_array(
        (np.ones(n * length), columns.ravel(), np.arange(n + 1) * length), (n, words)
    )
    counts.sum_duplicates()
    X, results = normalize(counts), []
    for name in MODELS:
        twin = measure(name, arguments(name, normal(n, X.nnz // n)))
        results.append((name, *measure(name, (X, y)), *twin))
    yield compared("Text-like, 5,000 × 100,000, against as many entries stored densely", results)
    yield Row("The same, in time", ", ".join(f"{name} {clock(t)}" for name, t, *_ in results))


def growth():
    for name, model in (MODELS | {"linear SVDD": SVDD(kernel="linear", nu=0.01)}).items():
        few, many = (
            partial(model.fit, *arguments(name, normal(n, 20))) for n in (300_000, 3_000_000)
        )
        ratios = seconds(many) / seconds(few), peak_bytes(many) / peak_bytes(few)
        figure = "{:.1f}× the time, {:.1f}× the memory".format(*ratios)
        yield Row(f"3,000,000 against 300,000 × 20, {name}", figure, "12×", max(ratios) <= 12)


BENCHMARKS = [dense_families, text_like, growth]
