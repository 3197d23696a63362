"""Seeded awkward problems, each checked against Clarabel.

    python -m tests.differential FIRST_SEED COUNT

A case is drawn at unit size on a binary grid, and then moved and scaled by powers of two. That
is exact, so Clarabel can solve the tame problem while skmeb is given the wild one.
"""

import re
import sys
import time
import warnings
from collections import Counter
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import pairwise_kernels

import skmeb
from skmeb._solvers.registry import DEFAULTS
from skmeb.exceptions import NotSeparableWarning
from skmeb.shapes import Balls
from tests import oracles
from tests.shapes import instances

FIRST_ORDER = ["frank-wolfe", "away-step", "scmwu"]
SMOOTH = ["newton-cg", "lbfgs", "scmwu"]
GRID = 2.0**-20


class Case(NamedTuple):
    model: object
    arguments: tuple
    #: Returns the optimum of the tame problem, which is `unit` times smaller.
    optimum: object
    unit: float = 1.0
    slack: float = 5e-8


def pick(rng, options):
    return options[rng.integers(len(options))]


def tame_points(rng):
    n, d = pick(rng, [1, 2, 3, 5, 9, 20, 45]), pick(rng, [1, 2, 3, 5, 12, 40])
    X = rng.standard_normal((n, d))
    kind = rng.integers(9)
    if kind == 0:  # ties
        X = rng.integers(-1, 2, (n, d)).astype(float)
    elif kind == 1:  # repeats
        X = X[rng.integers(min(n, pick(rng, [1, 2, 4])), size=n)]
    elif kind == 2:  # rank deficiency
        X = np.round(4 * X[:, :2]) @ rng.integers(-2, 3, (min(d, 2), d)) / 8
    elif kind == 3:  # on or near a sphere
        X /= np.linalg.norm(X, axis=1, keepdims=True)
        X *= 1 + pick(rng, [0, 1e-5, 1e-2]) * rng.random((n, 1))
    elif kind == 4:  # badly scaled columns
        X *= 10.0 ** rng.uniform(-5, 0, d)
    elif kind == 5:  # heavy tails
        X *= np.minimum(np.abs(rng.standard_cauchy((n, 1))), 100) / 10
    elif kind == 6:  # mostly zeros
        X *= rng.random((n, d)) < 0.2
    return np.round(X / GRID) * GRID


def wild(rng, X):
    """Return the same points moved, scaled and stored in some way, and the scale."""
    scale = pick(rng, [1.0, 1.0, 2.0**-490, 2.0**490, 2.0**-30, 2.0**40])
    X = (X + pick(rng, [0, 0, 0, 2.0**10, 2.0**30])) * scale
    return pick(rng, [X, X, np.asfortranarray(X), sparse.csr_array(X)]), scale


def some_weights(rng, n):
    kinds = [None, None, rng.integers(0, 4, n) + np.eye(1, n)[0], 10.0 ** rng.uniform(-8, 8, n)]
    return pick(rng, kinds)


def some_nu(rng):
    return pick(rng, [0, 1e-6, 0.1, 1 / 3, 0.5, 0.9, 1, rng.random()])


def settings(rng, others):
    solver = pick(rng, ["auto"] * len(others) + others)
    patient = 1500 if solver in (*FIRST_ORDER, "badoiu-clarkson") else None
    return {"solver": solver, "max_iter": pick(rng, [1, 3, *[patient] * 10])}


def two_classes(rng):
    X = tame_points(rng)
    X = np.vstack([X, X[:1]]) if len(X) == 1 else X
    y = np.zeros(len(X), dtype=int)
    order = np.argsort(X[:, 0], kind="stable") if rng.random() < 0.7 else rng.permutation(len(X))
    y[order[rng.integers(1, len(X)) :]] = 1
    X[:, 0] += y * pick(rng, [0, GRID, 2.0**-10, 0.5, 8])
    return X, y


def ball_case(rng):
    X = tame_points(rng)
    model = skmeb.MinimumEnclosingBall(**settings(rng, [*FIRST_ORDER, *SMOOTH, "badoiu-clarkson"]))
    data, scale = wild(rng, X)
    radii = np.zeros(len(X))
    if isinstance(data, np.ndarray) and rng.random() < 0.4:
        radii = np.round(rng.random(len(X)) * pick(rng, [1, 8, 64])) / 8
        data = Balls(data, radii * scale)
    return Case(model, (data,), lambda: oracles.ball(X, radii), scale)


def soft_case(rng):
    X, squared = tame_points(rng), rng.random() < 0.4
    weights = some_weights(rng, len(X))
    price = {"nu": some_nu(rng)} if rng.random() < 0.8 else {"C": 10.0 ** rng.uniform(-3, 1)}
    if squared:
        model = skmeb.SVDD(kernel="linear", **price, **settings(rng, FIRST_ORDER[:2]))
    else:
        model = skmeb.SoftSIB(**price, **settings(rng, SMOOTH))
    data, scale = wild(rng, X)
    oracle = oracles.svdd if squared else oracles.soft_sib
    unit = scale**2 if squared else scale
    return Case(model, (data, None, weights), lambda: oracle(X, weights=weights, **price), unit)


def classifier(rng, y, **parameters):
    if rng.random() < 0.5:
        return skmeb.HardMarginSVM(**parameters), (y,), {}
    weights = some_weights(rng, len(y))
    if weights is not None:
        weights[[y.argmin(), y.argmax()]] += 1e-8  # each class needs some weight
    sizes = np.bincount(y, weights)
    nu = 2 * sizes.min() / sizes.sum() * some_nu(rng)
    return skmeb.ReducedHullSVM(nu=nu, **parameters), (y, weights), {"nu": nu, "weights": weights}


def hull_case(rng):
    X, y = two_classes(rng)
    model, rest, caps = classifier(rng, y, **settings(rng, FIRST_ORDER))
    data, scale = wild(rng, X)
    return Case(model, (data, *rest), lambda: oracles.hull_distance(X, y, **caps), scale)


def some_kernel(rng, X):
    """Return the parameters of a kernel, and the rows in its feature space."""
    name = pick(rng, ["rbf", "laplacian", "poly", "cosine"])
    kernel = {"kernel": name, "gamma": pick(rng, [0.1, 1, 5]) / (1 + (X**2).sum(axis=1).max())}
    kernel |= {"degree": 2, "coef0": 1.0}
    own = {key: kernel[key] for key in ("gamma", "degree", "coef0")}
    return kernel, oracles.feature_map(pairwise_kernels(X, metric=name, filter_params=True, **own))


def kernel_case(rng):
    X, y = two_classes(rng)
    kernel, mapped = some_kernel(rng, X)
    data, kind = pick(rng, [X, sparse.csr_array(X)]), rng.integers(3)
    # A distance from kernel values has only half their digits.
    if kind == 0:
        model, rest, caps = classifier(rng, y, **kernel, **settings(rng, FIRST_ORDER[:2]))
        return Case(model, (data, *rest), lambda: oracles.hull_distance(mapped, y, **caps), 1, 2e-6)
    nu, weights = some_nu(rng), some_weights(rng, len(X))
    if kind == 1:
        model, oracle = skmeb.SVDD(nu=nu, **kernel, **settings(rng, FIRST_ORDER[:2])), oracles.svdd
    else:
        model, oracle = skmeb.SoftSIB(nu=nu, **kernel), oracles.soft_sib
    return Case(model, (data, None, weights), lambda: oracle(mapped, nu, weights=weights), 1, 2e-6)


def c_svm_case(rng):
    X, y = two_classes(rng)
    loss, weights = pick(rng, ["hinge", "squared_hinge"]), some_weights(rng, len(y))
    if weights is not None:
        weights[[y.argmin(), y.argmax()]] += 1e-8  # each class needs some weight
    price = pick(rng, [1.0, 10.0 ** rng.uniform(-3, 3), 10.0 ** rng.uniform(-8, 12), 1e-8, 1e12])
    costs = price * (np.ones(len(y)) if weights is None else weights)
    chosen = settings(rng, FIRST_ORDER[:2])
    if loss == "hinge" or rng.random() < 0.7:
        chosen = {"max_iter": chosen["max_iter"] if chosen["solver"] == "auto" else None}
    data, units, features = X, 1.0, X
    if rng.random() < 0.3:
        kernel, features = some_kernel(rng, X)
        chosen |= kernel
    else:
        d = X.shape[1]
        some = rng.random(d) < pick(rng, [0, 1 / d, 1 / d, 0.5, 1])
        units = np.where(some, 2.0 ** pick(rng, [-27, 27, 54, rng.integers(-30, 55, d)]), 1)
        data = (X + pick(rng, [0, 0, 2.0**7, 2.0**30]) * (rng.random(d) < 0.5)) * units
    model = skmeb.SoftMarginSVM(C=price, loss=loss, **chosen)
    data = pick(rng, [data, data, sparse.csr_array(data)])
    optimum = partial(oracles.soft_margin, features, y, costs, loss, units)
    return Case(model, (data, y, weights), optimum, 1, 1e-7 if features is X else 1e-5)


def shape_case(rng):
    n, d, seed = pick(rng, [2, 3, 6]), pick(rng, [2, 3, 5]), int(rng.integers(2**31))
    kind, task = pick(rng, list(instances.KINDS)), rng.integers(3)
    instance = instances.make(kind, n, d, seed, size=pick(rng, [0.1, 0.5, 1.0, 3.0]))
    if task == 0:
        y = np.arange(n) % 2
        model = skmeb.HardMarginSVM(**settings(rng, FIRST_ORDER))
        return Case(model, (instance.shapes, y), lambda: oracles.shape_distance(instance, y))
    nu = 0 if task == 1 else some_nu(rng)
    chosen = settings(rng, ["scmwu"])
    model = skmeb.SoftSIB(nu=nu, **chosen) if nu else skmeb.SmallestIntersectingBall(**chosen)
    return Case(model, (instance.shapes,), lambda: oracles.shape_soft_sib(instance, nu))


FAMILIES = [ball_case] * 5 + [soft_case] * 6 + [hull_case] * 5 + [kernel_case] * 3 + [shape_case]


def draw(seed):
    rng = np.random.default_rng(seed)
    return c_svm_case(rng) if seed % 5 == 4 else pick(rng, FAMILIES)(rng)


def attains(model, arguments, unit):
    """Tell whether a linear Soft-SIB's ball costs no more than its upper bound."""
    if type(model) is not skmeb.SoftSIB or model.kernel != "linear" or len(arguments) < 3:
        return False
    X, _, weights = arguments
    X = X.toarray() if sparse.issparse(X) else X
    distances = np.linalg.norm((X - model.center_) / unit, axis=1)
    excess = np.maximum(distances - model.radius_ / unit, 0)
    cost = model.radius_ / unit + oracles.dual_caps(len(X), model.nu, model.C, weights) @ excess
    return cost <= model.upper_bound_ / unit


def proves_itself(model, arguments, unit):
    """Tell whether a linear ν-SVM's weights and normal give its bounds, by the definitions."""
    if type(model) is not skmeb.ReducedHullSVM or model.kernel != "linear" or not model.nu:
        return False
    X, y, weights = arguments
    X = X.toarray() if sparse.issparse(X) else X
    X, weights = (X - X[0]) / unit, np.ones(len(y)) if weights is None else weights
    caps, normal = 2 * weights / (model.nu * weights.sum()), model.coef_[0] * unit
    depths, room = (2 * y - 1) * (X @ normal) / np.linalg.norm(normal), 0
    for label in (0, 1):
        order = np.flatnonzero(y == label)[np.argsort(depths[y == label])]
        room += np.diff(np.minimum(np.cumsum(caps[order]), 1), prepend=0) @ depths[order]
    shares = model.dual_coef_
    return (
        (np.abs(shares) <= caps[model.support_] * (1 + 1e-12)).all()
        and np.allclose([shares.sum(), np.abs(shares).sum()], [0, 2], rtol=0, atol=1e-12)
        and room >= model.lower_bound_ / unit
        and np.linalg.norm(shares @ X[model.support_]) <= model.upper_bound_ / unit
    )


def objective(model, X, y, weights):
    """Return the objective of a linear C-SVM's normal, in exact arithmetic."""
    exact = np.vectorize(Fraction, otypes=[object])
    X, normal = exact(X.toarray() if sparse.issparse(X) else X), exact(model.coef_[0])
    costs = exact(model.C * (np.ones(len(y)) if weights is None else weights))
    # `intercept_` has lost the digits of an offset, so the level is read from the least score.
    scores = model.decision_function(X.astype(float))
    anchor = np.abs(scores).argmin()
    margins = (2 * y - 1) * ((X - X[anchor]) @ normal + Fraction(scores[anchor]))
    shortfalls = np.maximum(1 - margins - Fraction(1e-14), 0)
    return float(normal @ normal / 2 + costs @ shortfalls ** (1 if model.loss == "hinge" else 2))


def check_value(model, arguments, value, unit, slack):
    """Assert that the bounds hold Clarabel's value, and that a converged fit is near it."""
    lower, upper = model.lower_bound_ / unit, model.upper_bound_ / unit
    is_c_svm = isinstance(model, skmeb.SoftMarginSVM)
    room = slack * (value if is_c_svm else max(abs(value), 1))
    is_near = not model.converged_ or upper <= value * (1 + tolerance(model)) + room
    if is_c_svm:  # whose value is that of a plane, which ours may beat
        assert lower <= value + room
        assert is_near
        assert model.kernel != "linear" or objective(model, *arguments) <= upper * (1 + 1e-9)
    # Clarabel can miss on degenerate sets, but then our own answer shows the bounds to be right.
    elif not (lower <= value + room and (value <= upper + room or attains(model, arguments, unit))):
        assert proves_itself(model, arguments, unit)
    else:
        assert is_near


def tolerance(model):
    is_loose = isinstance(model, skmeb.SoftMarginSVM) and model.kernel != "linear"
    return max(DEFAULTS[model.solver_][0] or 0, 1e-4 if is_loose else 1e-6)


def warmed(model, arguments, seed):
    """Now and then, leave in the model a fit of the same rows at another place and scale."""
    rng, X = np.random.default_rng([seed, 1]), arguments[0]
    if isinstance(X, np.ndarray) and rng.random() < 0.15:
        other = X / (np.abs(X).max() or 1) * pick(rng, [1e-20, 1, 1e20]) + pick(rng, [0, 1])
        if getattr(model, "kernel", "linear") != "linear":
            other = X[::-1]
        with warnings.catch_warnings(action="ignore"):
            model.set_params(warm_start=True).fit(other, *arguments[1:])
    return model


def check(seed):
    """Fit one case, assert all that is promised of it, and return how it ended."""
    model, arguments, optimum, unit, slack = draw(seed)
    model = warmed(model, arguments, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The kernel has collapsed")  # the bounds must still hold
        warnings.filterwarnings("ignore", "Far rows have stretched the ball")
        warnings.simplefilter("always", NotSeparableWarning)
        labels = model.fit(*arguments).predict(arguments[0])
        assert np.isfinite(model.decision_function(arguments[0])).all()
    assert model.converged_ != any(w.category is ConvergenceWarning for w in caught)
    bounds = [model.lower_bound_, model.upper_bound_]
    for quoted in re.findall(r"lies in \[(\S+), (\S+)\]", " ".join(str(w.message) for w in caught)):
        np.testing.assert_allclose(np.array(quoted, dtype=float), bounds, rtol=1e-9)
    assert not model.converged_ or model.gap_ <= tolerance(model)
    assert 0 <= model.lower_bound_ <= model.upper_bound_
    is_c_svm = isinstance(model, skmeb.SoftMarginSVM)
    assert model.upper_bound_ < np.inf or (is_c_svm and model.max_iter)
    if isinstance(model, skmeb.HardMarginSVM):
        assert not model.separable_ or (labels == arguments[1]).all()
    elif not (is_c_svm or isinstance(model, skmeb.ReducedHullSVM)):
        weights = arguments[2] if len(arguments) > 2 else None
        weights = np.ones(len(labels)) if weights is None else weights
        price = getattr(model, "C", None)
        allowed = getattr(model, "nu", 0) * weights.sum() if price is None else 1 / price
        assert weights[labels == -1].sum() <= allowed * (1 + 1e-11)
    try:
        value = optimum()
    except cp.SolverError:
        return "Clarabel failed"
    check_value(model, arguments, value, unit, slack)
    if model.converged_:
        return "converged"
    if model.max_iter is not None:
        return "warned at a low max_iter"
    if is_c_svm and model.kernel != "linear" and model.upper_bound_ > 1e8:
        return "warned of a large C"  # the coefficients sum to more than float64 can cancel
    if getattr(model, "kernel", "linear") != "linear" and model.upper_bound_ < 1e-5:
        return "warned of a collapse"  # a distance from kernel values has only half their digits
    is_named = any("The likely cause is column" in str(each.message) for each in caught)
    return "warned of a column" if is_named and not is_c_svm else "warned"


def main(first, count):
    outcomes = Counter()
    for seed in range(first, first + count):
        started = time.perf_counter()
        try:
            outcome = check(seed)
        except Exception as error:
            outcome = "FAILED"
            frame = error.__traceback__
            while frame.tb_next:
                frame = frame.tb_next
            print(seed, repr(error)[:150], frame.tb_frame.f_code.co_filename, frame.tb_lineno)
        seconds = time.perf_counter() - started
        if outcome in ("FAILED", "warned") or seconds > 5:
            print(seed, outcome, f"{seconds:.1f} s", " ".join(repr(draw(seed).model).split()))
        outcomes[outcome] += 1
    print(dict(outcomes))
    return outcomes["FAILED"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
