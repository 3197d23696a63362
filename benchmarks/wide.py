"""Balls of sparse and wide rows, where many rows are close to the boundary."""

from functools import partial

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize
from sklearn.svm import OneClassSVM

from benchmarks import tables
from benchmarks.harness import faster, normal, seconds, within
from skmeb import SVDD, MinimumEnclosingBall, SoftSIB

TITLE = "Sparse and wide rows"


def unit_families():
    n, d, rng = 3000, 6000, np.random.default_rng(0)
    for density in (0.001, 0.01):
        X = sparse.random(n, d, density, format="csr", random_state=rng)
        yield f"{n:,} × {d:,} at a density of {density:g}", normalize(X)
    for d in (384, 768):
        X = normal(5000, d) / np.sqrt(np.arange(1, d + 1)) + d**-0.5
        yield f"5,000 × {d} dense embeddings", normalize(X)
    yield "real text as TF-IDF", tables.questions()[0]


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
    columns = np.random.default_rng(1).integers(d, size=8 * n)
    X = sparse.csr_matrix((normal(n, 8).ravel(), columns, 8 * np.arange(n + 1)), (n, d))
    X.sum_duplicates()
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
