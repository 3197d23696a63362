"""Each route reaches Clarabel's optimum, and runs on the data that it is meant for."""

import re
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

import skmeb
from skmeb import (
    SVDD,
    HardMarginSVM,
    MinimumEnclosingBall,
    ReducedHullSVM,
    SmallestIntersectingBall,
    SoftSIB,
)
from skmeb._solvers import routes
from skmeb._solvers.table import ROUTES
from tests import oracles
from tests.kernels.helpers import quadratic_features
from tests.shapes.instances import SupportOnly, make

pytestmark = pytest.mark.filterwarnings("ignore::skmeb.exceptions.NotSeparableWarning")


def normal(n, d):
    return np.random.default_rng(0).standard_normal((n, d))


def words(n, d):
    return sparse.random(n, d, 0.03, format="csr", random_state=0)


def apart(n, d):
    X = normal(n, d)
    y = X[:, 0] > 0
    X[:, 0] += y
    return X, y


def noisy(n, d):
    X = normal(n, d)
    return X, (X[:, 0] > 0) ^ (np.random.default_rng(1).random(n) < 0.2)


def with_fill(value, X, *y):
    X[0, 1] = value
    return X, *y


def optimum(model, X, y=None):
    """Return Clarabel's optimum of the problem that `model` solves."""
    X = X.toarray() if sparse.issparse(X) else np.asarray(X)
    if getattr(model, "kernel", "linear") != "linear":
        if model.kernel == "poly":
            X = quadratic_features(np.sqrt(model.gamma) * X)
        else:
            X = oracles.feature_map(rbf_kernel(X, gamma=model.gamma))
    if isinstance(model, MinimumEnclosingBall):
        return oracles.ball(X)
    if y is not None:
        return oracles.hull_distance(X, y, getattr(model, "nu", None))
    return (oracles.svdd if isinstance(model, SVDD) else oracles.soft_sib)(X, model.nu)


class Case(NamedTuple):
    route: str
    model: object
    #: Data small enough for Clarabel, on which the route is forced.
    small: Callable
    #: Data on which it is chosen, if those are others.
    home: Callable | None = None


RBF = {"kernel": "rbf", "gamma": 0.3}
POLY = {"kernel": "poly", "gamma": 0.3, "degree": 2, "coef0": 1}
CASES = [
    Case("working-set", MinimumEnclosingBall(), lambda: [normal(300, 5)]),
    Case("pivots", HardMarginSVM(), lambda: apart(300, 5)),
    Case("multipliers", ReducedHullSVM(nu=0.1), lambda: apart(300, 5)),
    Case("wide-rows", MinimumEnclosingBall(), lambda: [normal(60, 20)], lambda: [words(200, 400)]),
    Case("wide-rows", SoftSIB(nu=0.1), lambda: [normal(60, 20)], lambda: [words(200, 400)]),
    Case(
        "wide-rows",
        HardMarginSVM(),
        lambda: apart(60, 20),
        lambda: (words(200, 400), np.arange(200) % 2),
    ),
    Case("quasi-newton", SoftSIB(nu=0.5), lambda: [normal(400, 3)]),
    Case("quasi-newton", SVDD(nu=0.5, kernel="linear"), lambda: [normal(400, 3)]),
    Case("decomposition", SVDD(nu=0.1, **RBF), lambda: [normal(80, 3)]),
    Case("smo", ReducedHullSVM(nu=0.5, **RBF), lambda: noisy(80, 3)),
    Case("fixed-point", SoftSIB(nu=0.1, **RBF), lambda: [normal(80, 3)]),
    Case("subsample", SVDD(nu=0.5, **POLY), lambda: [normal(1200, 2)]),
    Case(
        "nystroem", SoftSIB(nu=0.5, **POLY), lambda: [normal(1500, 2)], lambda: [normal(20_000, 3)]
    ),
    Case("tableau", ReducedHullSVM(nu=0.25, **RBF), lambda: noisy(150, 5), lambda: noisy(1500, 5)),
    Case("cholesky-pivots", ReducedHullSVM(nu=0.25, **RBF), lambda: noisy(150, 5)),
    Case("far-rows", ReducedHullSVM(nu=0.1), lambda: with_fill(1e6, *apart(200, 3))),
    Case("remote-rows", HardMarginSVM(**POLY), lambda: with_fill(1e5, *apart(100, 3))),
    Case("drawn-in", SoftSIB(nu=0.1), lambda: with_fill(1e6, normal(200, 3))),
]


@pytest.mark.parametrize("case", CASES, ids=[case.route for case in CASES])
def test_a_route_is_optimal_and_is_chosen_at_home(case):
    data = case.small()
    with routes.switched({case.route: True}):
        forced = clone(case.model).fit(*data)
    assert case.route in forced.route_
    assert forced.converged_
    oracles.assert_brackets(forced, optimum(case.model, *data), slack=1e-6)

    chosen = clone(case.model).fit(*(case.home or case.small)())
    assert case.route in chosen.route_
    assert chosen.converged_


@pytest.mark.parametrize(
    ("model", "route"),
    [
        (HardMarginSVM(), ["working-set", "newton"]),
        (
            HardMarginSVM(solver="scmwu", solver_options={"schedule": "paper"}),
            ["scmwu", "overlap-test", "newton"],
        ),
    ],
)
def test_the_route_of_overlapping_hulls_ends_with_that_of_the_soft_margin(model, route):
    assert [name for name in clone(model).fit(*noisy(200, 3)).route_ if name in route] == route


@pytest.mark.parametrize(("n_columns", "route"), [(5, "newton"), (3000, "newton-gradients")])
def test_the_soft_margin_picks_its_route_by_the_columns(n_columns, route):
    X = sparse.random(100, n_columns, 0.3, format="csr", random_state=0)
    assert skmeb.SoftMarginSVM().fit(X, np.arange(100) % 2).route_ == (route,)


def test_the_routes_for_shapes():
    instance = make("boxes", 12, 3, 0)
    corners = np.vstack(
        [instance.shapes.support(np.array(signs)) for signs in product([-1.0, 1.0], repeat=3)]
    )
    ball = MinimumEnclosingBall().fit(instance.shapes)
    assert "extreme-points" in ball.route_
    oracles.assert_brackets(ball, oracles.ball(corners), slack=1e-6)

    touching = SmallestIntersectingBall().fit(SupportOnly(instance.shapes))
    assert "inner-polytopes" in touching.route_
    oracles.assert_brackets(touching, oracles.shape_soft_sib(instance, 0), slack=1e-6)

    y = np.arange(12) % 2 == 0
    overlapping = HardMarginSVM().fit(instance.shapes, y)
    assert "shape-hinge" in overlapping.route_
    assert oracles.shape_distance(instance, y) < 1e-6


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_watching_small_pairs_changes_nothing(kernel, capsys):
    X, y = load_iris(return_X_y=True)
    quiet = ReducedHullSVM(nu=0.5, kernel=kernel).fit(X, y)
    watched = ReducedHullSVM(nu=0.5, kernel=kernel, verbose=True).fit(X, y)
    assert quiet.route_ == watched.route_ == ("small-pairs",)
    assert "active-set (small-pairs)" in capsys.readouterr().err
    assert np.array_equal(quiet.decision_function(X), watched.decision_function(X))
    with routes.switched({"small-pairs": False}):
        usual = ReducedHullSVM(nu=0.5, kernel=kernel).fit(X, y)
    assert "small-pairs" not in usual.route_
    assert quiet.margin_ == pytest.approx(usual.margin_, rel=1e-5)


def test_progress_and_warnings_name_the_route(capsys):
    with pytest.warns(ConvergenceWarning, match="by way of working-set"):
        SoftSIB(max_iter=1, tol=1e-15, verbose=True).fit(normal(20_000, 10))
    assert "active-set (working-set" in capsys.readouterr().err


def test_a_paper_solver_runs_only_itself():
    assert MinimumEnclosingBall(solver="away-step").fit(normal(50, 3)).route_ == ("away-step",)


def test_the_architecture_lists_every_route():
    package = Path(skmeb.__file__).parent
    sources = "".join(path.read_text() for path in (package / "_solvers").rglob("*.py"))
    names = set(re.findall(r'(?:Route|takes|note)\("([a-z-]+)"', sources))
    assert names > {route.name for listed in ROUTES.values() for route in listed}
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    assert {name for name in names if f"`{name}`" not in page} == set()
