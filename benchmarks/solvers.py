"""The papers' algorithms."""

import warnings
from functools import partial

import numpy as np

from benchmarks.harness import Row, clock, faster, normal, one_pass, passes, peak_bytes, seconds
from skmeb import HardMarginSVM, MinimumEnclosingBall, SoftSIB, minimum_enclosing_ball
from skmeb.datasets import make_congruential_balls

TITLE = "The papers' solvers"


def paper_radii():
    for n, d, radius in [
        (10_000, 2000, 1398.4577651),
        (2000, 5000, 2134.0381607),
        (2_048_000, 100, 404.0918066),
    ]:
        balls = make_congruential_balls(n, d)
        solvers = ("newton-cg", "lbfgs", "auto")
        found = [minimum_enclosing_ball(balls, solver=name, tol=1e-9).radius for name in solvers]
        error = np.abs(np.divide(found, radius) - 1).max()
        task = f"The paper's radius on {n:,} × {d:,}, worst of Newton-CG, L-BFGS and auto"
        yield Row(task, f"{error:.1e} off", "1e-8", error <= 1e-8)


def newton_cg():
    balls = make_congruential_balls(128_000, 100)
    solve = partial(minimum_enclosing_ball, balls, tol=1e-9)
    truncated = seconds(partial(solve, solver="newton-cg"))
    classical = seconds(partial(solve, solver="newton-cg", solver_options={"truncation": 0}))
    yield faster("Truncated against classical Newton-CG, 128,000 × 100", truncated, classical, 5)
    rival = min(classical, seconds(partial(solve, solver="lbfgs")))
    yield faster("Auto against the faster of L-BFGS and classical", seconds(solve), rival, 20)
    balls = make_congruential_balls(2_048_000, 100)
    ours = seconds(partial(minimum_enclosing_ball, balls))
    yield passes("Auto, 2,048,000 × 100 balls", ours, one_pass(balls.centers), 10)


def blobs(n, d):
    X, y = normal(n, d), np.arange(n) % 2
    X[:, 0] += 12 * y
    return X, y


def cost_of_a_round():
    X, y = blobs(10**5, 100)
    unit = one_pass(X)
    for name, model, products in [
        ("ball", MinimumEnclosingBall(solver="frank-wolfe"), 1),
        ("ball", MinimumEnclosingBall(solver="away-step"), 1),
        ("SVM", HardMarginSVM(solver="frank-wolfe"), 1),
        ("SVM", HardMarginSVM(solver="away-step"), 1),
        ("ball", MinimumEnclosingBall(solver="scmwu"), 2),
        ("SVM", HardMarginSVM(solver="scmwu"), 2),
        ("Soft-SIB", SoftSIB(nu=0.1, solver="scmwu"), 3),
    ]:
        with warnings.catch_warnings(action="ignore"):
            model.set_params(tol=1e-12, max_iter=200)
            each = seconds(partial(model.fit, X, y)) / model.n_iter_
            extra = peak_bytes(partial(model.set_params(max_iter=20).fit, X, y))
        assert extra - getattr(model, "support_vectors_", y).nbytes < X.nbytes / 3
        task = f"A round of {model.solver}, {name}, 100,000 × 100 ({products} × `X @ v`)"
        yield passes(task, each, unit, 1.5 * products)


def scmwu():
    X = normal(10_000, 64)
    ball = MinimumEnclosingBall(solver="scmwu")
    for name, model, data in [
        ("ball", ball, [X]),
        ("Soft-SIB", SoftSIB(nu=0.1, solver="scmwu"), [X]),
        ("SVM", HardMarginSVM(solver="scmwu"), blobs(10_000, 64)),
    ]:
        ours = seconds(partial(model.fit, *data))
        task = f"scmwu certifies 1e-2, {name}, 10,000 × 64"
        yield Row(task, clock(ours), "10 s", ours < 10 and model.converged_)
    error = ball.radius_ / minimum_enclosing_ball(X).radius - 1
    yield Row("That ball's true error", f"{error:.2g}", "0.0025", error < 0.0025)


BENCHMARKS = [newton_cg, cost_of_a_round, scmwu, paper_radii]
