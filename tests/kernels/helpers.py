import os
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from sklearn.preprocessing import StandardScaler

from skmeb._problems.kernel.balls import KernelSoftBall
from skmeb._solvers.driver import Method, Settings, solve
from skmeb._solvers.kernel import active_set as kernel_active_set
from skmeb._solvers.kernel import fixed_point as kernel_fixed_point


def fit(problem, run=None, tol=1e-6, max_iter=200):
    if run is None:
        is_soft = isinstance(problem, KernelSoftBall)
        run = kernel_fixed_point.run if is_soft else kernel_active_set.run
    return solve(problem, Method("tested", type(problem), run, tol, max_iter), Settings())


def cloud(n, d, seed=0):
    return np.random.default_rng(seed).normal(size=(n, d))


def blobs(n, d, separation, seed=0):
    X, signs = cloud(n, d, seed), np.where(np.arange(n) % 5 < 2, 1.0, -1.0)
    X[:, 0] += signs * separation / 2
    return X, signs


def anomaly_set(name):
    if "SKMEB_DATA" not in os.environ:
        pytest.skip("SKMEB_DATA is not set")
    with np.load(Path(os.environ["SKMEB_DATA"], "anomaly", f"{name}.npz")) as data:
        return StandardScaler().fit_transform(data["X"])


def quadratic_features(X):
    """The feature map of the kernel (x·y + 1)²."""
    padded = np.column_stack([X, np.ones(len(X))])
    return np.einsum("ij,ik->ijk", padded, padded).reshape(len(X), -1)


def predicted_distances(problem, kernel, X, rows):
    values = kernel.expand(rows, X[problem.support], problem.dual_coef)
    return np.sqrt(np.maximum(kernel.diagonal(rows) - 2 * values + problem.center_norm, 0))


def decisions(kernel, X, classifier, rows):
    support, coef, intercept = classifier
    return kernel.expand(rows, X[support], coef) + intercept


def clarabel(objective, constraints=()):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(solver=cp.CLARABEL)
