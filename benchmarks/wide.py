"""Balls of sparse and wide rows, where many rows are close to the boundary."""

from functools import partial

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import normalize
from sklearn.svm import OneClassSVM

from benchmarks.harness import faster, normal, seconds, within
from skmeb import SVDD, MinimumEnclosingBall, SoftSIB

TITLE = "Sparse and wide rows"


def scattered(values, columns, d):
    """Return CSR rows from two arrays with the same number of entries in each row."""
    n, length = values.shape
    X = sparse.csr_matrix((values.ravel(), columns.ravel(), np.arange(n + 1) * length), (n, d))
    X.sum_duplicates()
    return X


def unit_families():
    n, d, rng = 3000, 6000, np.random.default_rng(0)
    for density in (0.001, 0.01):
        X = sparse.random(n, d, density, format="csr", random_state=rng)
        yield f"{n:,} × {d:,} at a density of {density:g}", normalize(X)
    frequencies = 1 / np.arange(1, d + 1)
    words = rng.choice(d, (n, 60), p=frequencies / frequencies.sum())
    counts = scattered(np.ones(words.shape), words, d)
    yield f"{n:,} × {d:,} of TF-IDF", TfidfTransformer().fit_transform(counts)
    for d in (384, 768):
        X = normal(5000, d) / np.sqrt(np.arange(1, d + 1)) + d**-0.5
        yield f"5,000 × {d} dense embeddings", normalize(X)


def unit_rows():
    for family, X in unit_families():
        theirs = seconds(partial(OneClassSVM(kernel="linear", nu=0.1).fit, X))
        for name, model in [
            ("`SoftSIB`", SoftSIB(nu=0.1)),
            ("`SVDD`", SVDD(kernel="linear", nu=0.1)),
        ]:
            ours = seconds(partial(model.fit, X), 0.5)
            assert model.converged_
            yield faster(f"{name}, unit rows, {family}, against `OneClassSVM`", ours, theirs, 2)


def ball_seconds(n, d, is_unit):
    X = scattered(normal(n, 8), np.random.default_rng(1).integers(d, size=(n, 8)), d)
    model = MinimumEnclosingBall()
    elapsed = seconds(partial(model.fit, normalize(X) if is_unit else X))
    assert model.converged_
    return elapsed


def growth():
    for d, is_unit in [(100, False), (1000, False), (100_000, False), (100, True), (1000, True)]:
        kind = "unit" if is_unit else "normal"
        task = f"Ball, 2,000,000 against 200,000 {kind} CSR rows of 8 entries, {d:,} columns"
        many, few = (ball_seconds(n, d, is_unit) for n in (2_000_000, 200_000))
        yield within(task, many, few, 11)


BENCHMARKS = [unit_rows, growth]
