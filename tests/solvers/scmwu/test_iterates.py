"""Each SCMWU solver plays the game of its paper, on the schedule that it is given.

The reference search takes only its levels from the solver's brackets. Its own plays and replies
must then prove the bound that `history_` shows, at each round that has a certificate.
"""

from functools import partial

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import sparse

from skmeb import (
    HardMarginSVM,
    MinimumEnclosingBall,
    ReducedHullSVM,
    SmallestIntersectingBall,
    SoftSIB,
)
from skmeb.shapes import Balls
from tests.solvers.scmwu import reference

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
both_schedules = pytest.mark.parametrize("schedule", ["paper", "adaptive"])

#: `history_` has a row for each of the first 50 rounds.
N_ROUNDS = 48
N_ROWS = 20
N_FEATURES = 5
X = np.random.default_rng(0).normal(size=(N_ROWS, N_FEATURES))
RADII = np.random.default_rng(1).uniform(0.1, 0.5, N_ROWS)
SIGNS = np.resize([1, -1], N_ROWS)
TWO_CLOUDS = X + 3 * SIGNS[:, None] * np.eye(N_FEATURES)[1]
NU = 0.25
PRICE = 0.25


def fit(estimator, data, schedule, signs=SIGNS, max_iter=N_ROUNDS, tol=0):
    options = None if schedule is None else {"schedule": schedule}
    model = estimator(solver="scmwu", tol=tol, max_iter=max_iter, solver_options=options)
    return model.fit(data, signs)


def brackets_of(model):
    return model.history_[:, 2:]


def search(game, brackets, schedule, recency):
    if schedule == "paper":
        return list(reference.paper_search(game, brackets))
    return list(reference.adaptive_search(game, brackets, recency))


def assert_is_least_so_far(bounds, values, rounds):
    """Check that each certified bound is the least of the first bound and the `values` so far."""
    expected = np.minimum.accumulate([bounds[0], *values])[1:]
    is_certified = [each.is_certified for each in rounds]
    assert_allclose(bounds[1:][is_certified], expected[is_certified], rtol=1e-8)
    # Otherwise the start, or the first round with its uniform play, would be all that is checked.
    assert expected[-1] < expected[0]


@pytest.mark.parametrize("kind", ["points", "balls"])
def test_enclosing_ball_on_the_paper_schedule_is_the_mean_reply(kind):
    radii = RADII if kind == "balls" else np.zeros(N_ROWS)
    data = Balls(X, radii) if kind == "balls" else X
    brackets = brackets_of(fit(MinimumEnclosingBall, data, "paper"))
    rounds = list(reference.paper_search(reference.enclosing_game(X, radii), brackets))
    values = [(norm(X - each.mean_reply, axis=1) + radii).max() for each in rounds]
    assert_is_least_so_far(brackets[:, 1], values, rounds)


def test_margin_on_the_paper_schedule_is_that_of_the_mean_normal():
    # The solver centres on the median of seven rows, so with seven that is the median of all.
    signs = SIGNS[:7]
    # The classes are close, so that the first normal, which joins their means, is soon beaten.
    points = X[4:11] + signs[:, None] * np.eye(N_FEATURES)[1]
    brackets = -brackets_of(fit(HardMarginSVM, points, "paper", signs))[:, ::-1]
    game = reference.margin_game(points - np.median(points, axis=0), signs)
    rounds = list(reference.paper_search(game, brackets))
    heights = [points @ reference.unit(each.mean_reply) for each in rounds]
    values = [each[signs < 0].max() - each[signs > 0].min() for each in heights]
    assert_is_least_so_far(brackets[:, 1], values, rounds)


def soft_objective(center):
    return np.sort(norm(X - center, axis=1))[-round(1 / PRICE) :].mean()


def soft_bound(state):
    """Return the objective at the mean centre, or after a Weiszfeld step from it."""
    weights = state.play[:, -1] / np.maximum(norm(X - state.mean_reply, axis=1), 1e-100)
    return min(soft_objective(state.mean_reply), soft_objective(weights @ X / weights.sum()))


def test_soft_sib_on_the_paper_schedule_is_the_mean_reply():
    brackets = brackets_of(fit(partial(SoftSIB, C=PRICE), X, "paper"))
    rounds = list(reference.paper_search(reference.soft_ball_game(X, PRICE), brackets))
    values = [soft_bound(each) if each.is_certified else np.inf for each in rounds]
    assert_is_least_so_far(brackets[:, 1], values, rounds)


def intersecting_dual(play):
    """Return the lower bound that a play's vectors prove, once they are made to sum to zero."""
    vectors = play[:, :-1]
    lengths = norm(vectors, axis=1)
    if not lengths.any():
        return 0.0
    vectors = vectors - np.outer(lengths, vectors.sum(axis=0)) / lengths.sum()
    lengths = norm(vectors, axis=1)
    return (np.vdot(vectors, X) - lengths @ RADII) / lengths.sum()


@both_schedules
def test_intersecting_ball_is_bounded_by_the_plays(schedule):
    balls = Balls(X, RADII)
    brackets = brackets_of(fit(SmallestIntersectingBall, balls, schedule))
    rounds = search(reference.intersecting_game(balls), brackets, schedule, recency=0)
    values = [
        -max(intersecting_dual(each.play), intersecting_dual(each.mean_play)) * each.is_certified
        for each in rounds
    ]
    assert_is_least_so_far(-brackets[:, 0], values, rounds)


def reduced_hull_support(rows, direction):
    cap = 2 / (NU * N_ROWS)
    points = TWO_CLOUDS[rows]
    weights = np.clip(1 - cap * np.arange(len(points)), 0, cap)
    return weights @ points[np.argsort(-points @ direction)]


def ball_hull_support(rows, direction):
    points = TWO_CLOUDS[rows] + RADII[rows, None] * direction
    return points[(points @ direction).argmax()]


@pytest.mark.parametrize(
    ("estimator", "data", "support", "schedule"),
    [
        (partial(ReducedHullSVM, nu=NU), TWO_CLOUDS, reduced_hull_support, "paper"),
        (HardMarginSVM, Balls(TWO_CLOUDS, RADII), ball_hull_support, "paper"),
        (HardMarginSVM, Balls(TWO_CLOUDS, RADII), ball_hull_support, "adaptive"),
    ],
    ids=["reduced-paper", "shapes-paper", "shapes-adaptive"],
)
def test_hull_distance_is_that_of_the_mean_pair(estimator, data, support, schedule):
    brackets = brackets_of(fit(estimator, data, schedule))
    game = reference.hull_game(partial(support, SIGNS > 0), partial(support, SIGNS < 0), N_FEATURES)
    rounds = search(game, brackets, schedule, recency=1)
    values = [
        norm(each.mean_reply[0] - each.mean_reply[1]) if each.is_certified else np.inf
        for each in rounds
    ]
    assert_is_least_so_far(brackets[:, 1], values, rounds)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("estimator", "cap"), [(HardMarginSVM, np.inf), (partial(ReducedHullSVM, nu=0.7), 2 / 4.9)]
)
def test_accelerated_distance_is_that_of_the_mean_weights(estimator, cap, container):
    signs = SIGNS[:7]
    points = X[4:11] + signs[:, None] * np.eye(N_FEATURES)[1]
    brackets = brackets_of(fit(estimator, container(points), "adaptive", signs, max_iter=32))
    centred = points - np.median(points, axis=0)
    distances = np.array(list(reference.accelerated_distances(centred, signs, cap, brackets)))
    certified = np.array([1, 2, 4, 8, 16, 32])
    expected = np.minimum.accumulate(distances[certified - 1])
    assert_allclose(brackets[certified, 1], expected, rtol=1e-8)


#: Here the adaptive schedule changes the oracle too, so it has no paper to be compared with.
PROBLEMS = {
    "points": (MinimumEnclosingBall, X),
    "balls": (MinimumEnclosingBall, Balls(X, RADII)),
    "soft-sib": (partial(SoftSIB, C=PRICE), X),
    "margin": (HardMarginSVM, TWO_CLOUDS),
    "soft-sib-of-shapes": (partial(SoftSIB, C=PRICE), Balls(X, RADII)),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_default_schedule_converges_in_under_half_the_rounds_of_the_papers(name):
    adaptive = fit(*PROBLEMS[name], None, max_iter=2000, tol=1e-2)
    paper = fit(*PROBLEMS[name], "paper", max_iter=2 * adaptive.n_iter_, tol=1e-2)
    assert adaptive.converged_
    assert not paper.converged_


@pytest.mark.parametrize("name", PROBLEMS)
def test_multiplicative_updates_leave_every_row_some_weight(name):
    model = fit(*PROBLEMS[name], "adaptive")
    assert len(model.support_) == N_ROWS
