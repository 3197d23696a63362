"""Optimal values from Clarabel, written from the definitions. Data should be of unit size."""

import contextlib
import warnings

import cvxpy as cp
import numpy as np


def solve(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    for tolerance in (1e-11, 1e-9, 1e-8):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                problem.solve(
                    cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance
                )
            except cp.SolverError:
                continue
        if problem.status == cp.OPTIMAL:
            return problem.value
    raise cp.SolverError(f"Clarabel ended with {problem.status}")


def _distances(X):
    center = cp.Variable((1, X.shape[1]))
    return cp.norm(X - np.ones((len(X), 1)) @ center, axis=1)


def ball(X, radii=0.0):
    return solve(cp.max(_distances(X) + radii))


def dual_caps(n, nu, C, weights):
    weights = np.ones(n) if weights is None else np.asarray(weights, dtype=float)
    if C is None and nu == 0:
        return 2.0 * (weights > 0)
    return np.minimum(weights * (1 / (nu * weights.sum()) if C is None else C), 2)


def soft_sib(X, nu=None, C=None, weights=None):
    radius = cp.Variable(nonneg=True)
    return solve(radius + dual_caps(len(X), nu, C, weights) @ cp.pos(_distances(X) - radius))


def svdd(X, nu=None, C=None, weights=None):
    # With q = r² − ‖z‖², the squared distance less r² is linear in (z, q).
    caps, center, offset = dual_caps(len(X), nu, C, weights), cp.Variable(X.shape[1]), cp.Variable()
    if caps.sum() <= 1 + 1e-12:
        return caps @ ((X - caps @ X / caps.sum()) ** 2).sum(axis=1)
    excess = (X**2).sum(axis=1) - 2 * X @ center - offset
    return solve(offset + cp.sum_squares(center) + caps @ cp.pos(excess))


def hull_distance(X, y, nu=None, weights=None):
    weights = np.ones(len(X)) if weights is None else np.asarray(weights, dtype=float)
    signs, shares = np.where(y == np.max(y), 1, -1), cp.Variable(len(X), nonneg=True)
    caps = np.minimum(2 * weights / (nu * weights.sum()), 2) if nu else 2.0 * (weights > 0)
    constraints = [cp.sum(shares) == 2, signs @ shares == 0, shares <= caps]
    return solve(cp.norm((X.T * signs) @ shares), constraints)


def soft_margin(X, y, costs, loss, units=1.0):
    """Return a plane's objective that is near the least, for the columns `X * units`.

    It is computed from Clarabel's plane, so it is never below the least, however hard the problem.
    """
    signs, plane = np.where(y == np.max(y), 1, -1), cp.Variable(X.shape[1] + 1)
    power, found = 1 if loss == "hinge" else 2, []
    units = np.broadcast_to(units, X.shape[1])
    # A column too small to pay for its coefficient gets a variable in the penalty's unit.
    shrunk = np.minimum(units * np.sqrt(costs.sum()), 1)
    margins = cp.multiply(signs, (X * shrunk) @ plane[:-1] + plane[-1])
    penalty = cp.sum_squares(cp.multiply(shrunk / units, plane[:-1])) / 2
    losses = cp.pos(1 - margins) if power == 1 else cp.square(cp.pos(1 - margins))
    soft = (penalty + cp.sum(cp.multiply(costs, losses))) / costs.sum()
    hard = penalty * min(units.max(), 1e100) ** 2, [margins[costs > 0] >= 1]
    for problem in (soft,), hard:
        with contextlib.suppress(cp.SolverError):
            solve(*problem)
            for stretch in 1, 1 + 1e-8:
                shortfalls = np.maximum(1 - stretch * margins.value, 0)
                found.append(stretch**2 * penalty.value + costs @ shortfalls**power)
    if not found:
        raise cp.SolverError("Clarabel solved neither the soft margin nor the hard one")
    return min(found)


def shape_soft_sib(instance, nu):
    n, d = instance.shapes.shape
    points, radius = cp.Variable((n, d)), cp.Variable(nonneg=True)
    distances = cp.norm(points - np.ones((n, 1)) @ cp.Variable((1, d)), axis=1)
    objective = radius + dual_caps(n, nu, None, None) @ cp.pos(distances - radius)
    return solve(objective, instance.constraints(points))


def shape_distance(instance, y):
    signs, shares = np.where(y == np.max(y), 1, -1), cp.Variable(len(y), nonneg=True)
    scaled = cp.Variable(instance.shapes.shape)
    constraints = [cp.sum(shares) == 2, signs @ shares == 0, *instance.constraints(scaled, shares)]
    return solve(cp.norm(signs @ scaled), constraints)


def feature_map(K):
    """Return explicit points whose inner products are the kernel matrix."""
    values, vectors = np.linalg.eigh(K)
    kept = values > 1e-14 * values.max()
    return vectors[:, kept] * np.sqrt(values[kept]) if kept.any() else np.zeros((len(K), 1))


def assert_brackets(model, optimum, slack=2e-8):
    """The bounds hold the optimum, to within the oracle's own accuracy."""
    room = slack * max(abs(optimum), 1)
    assert model.lower_bound_ - room <= optimum <= model.upper_bound_ + room
