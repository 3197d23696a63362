"""The papers' tables and bounds, and every solver's certificate."""

import warnings
from functools import cache, partial

import numpy as np
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skmeb import SVDD, HardMarginSVM, MinimumEnclosingBall, ReducedHullSVM, SoftSIB
from skmeb import minimum_enclosing_ball as enclose
from skmeb._problems.enclosing import Enclosing
from skmeb._problems.hulls import PointHulls, ReducedHulls
from skmeb._problems.soft_ball import SoftBall, SquaredBall
from skmeb._solvers.registry import DEFAULTS, METHODS
from skmeb.datasets import make_congruential_balls, make_point_cloud, make_simplex, make_two_clouds
from skmeb.shapes import Balls
from tests import oracles


@pytest.mark.parametrize("solver", ["frank-wolfe", "away-step"])
@pytest.mark.parametrize(("tol", "steps"), [(1, 0), (0.1, 9), (0.01, 99), (0.001, 998)])
def test_yildirim_table_3(solver, tol, steps):
    ball = enclose(make_simplex(1000), solver=solver, tol=tol)
    assert (ball.n_iter, len(ball.support)) == (steps, steps + 2)


@pytest.mark.parametrize(("tol", "steps"), [(1, 1), (0.1, 10), (0.01, 100), (0.001, 999)])
def test_yildirim_table_3_for_badoiu_clarkson(tol, steps):
    assert enclose(make_simplex(1000), solver="badoiu-clarkson", tol=tol).n_iter == steps


@pytest.mark.parametrize("seed", range(3))
def test_away_steps_beat_frank_wolfe_which_meets_its_bound(seed):
    X = make_point_cloud(2000, 20, random_state=seed)
    plain, away = (enclose(X, solver=name, tol=1e-3) for name in ("frank-wolfe", "away-step"))
    assert away.n_iter < plain.n_iter <= 9 + 25 / 1e-3


@pytest.mark.parametrize("solver", ["newton-cg", "lbfgs", "auto"])
@pytest.mark.parametrize(
    ("n", "d", "radius"), [(16_000, 100, 404.0918066), (10_000, 1000, 1022.8463348)]
)
def test_newton_cg_paper_radii(solver, n, d, radius):
    ball = enclose(make_congruential_balls(n, d), solver=solver, tol=1e-9)
    assert ball.radius == pytest.approx(radius, rel=1e-8)


def test_classical_newton_cg_agrees_with_truncated():
    balls = make_congruential_balls(1000, 20)
    ball = enclose(balls, solver="newton-cg", tol=1e-9, solver_options={"truncation": 0})
    assert ball.radius == pytest.approx(enclose(balls).radius, rel=2e-9)


@cache
def instance(name, seed):
    X, y = make_two_clouds(150, 6, gap=2, random_state=seed)
    radii = np.random.default_rng(seed).random(150)
    return {
        "points": lambda: (X, y, oracles.ball(X)),
        "balls": lambda: (Balls(X, radii), y, oracles.ball(X, radii)),
        "soft": lambda: (X, y, oracles.soft_sib(X, 0.1)),
        "squared": lambda: (X, y, oracles.svdd(X, 0.1)),
        "hulls": lambda: (X, y, oracles.hull_distance(X, y)),
        "reduced": lambda: (X, y, oracles.hull_distance(X, y, 0.1)),
    }[name]()


TABLE = [
    (name, kind, solver)
    for name, kind, problem in [
        ("points", MinimumEnclosingBall, Enclosing),
        ("balls", MinimumEnclosingBall, Enclosing),
        ("soft", partial(SoftSIB, nu=0.1), SoftBall),
        ("squared", partial(SVDD, nu=0.1, kernel="linear"), SquaredBall),
        ("hulls", HardMarginSVM, PointHulls),
        ("reduced", partial(ReducedHullSVM, nu=0.1), ReducedHulls),
    ]
    for solver in METHODS[problem]
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("name", "kind", "solver"), TABLE, ids=[f"{a}-{c}" for a, _, c in TABLE])
def test_clarabel_is_within_the_bounds_wherever_a_solver_stops(name, kind, solver, seed):
    X, y, optimum = instance(name, seed)
    X = sparse.csr_array(X) if seed and name != "balls" else X
    done = kind(solver=solver).fit(X, y)
    assert done.solver_ == solver
    assert done.gap_ <= (DEFAULTS[solver][0] or 1e-9)
    oracles.assert_brackets(done, optimum)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        early = kind(solver=solver, max_iter=3).fit(X, y)
    assert early.n_iter_ <= 3
    assert len(caught) == (not early.converged_)
    oracles.assert_brackets(early, optimum)
