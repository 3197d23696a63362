"""The scikit-learn interface, the member balls and the compiled scores."""

import pickle

import numpy as np
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.svm import OneClassSVM
from sklearn.utils.estimator_checks import parametrize_with_checks

from skmeb import SVDD, SVDDCV, BallEnsemble, SoftSIB
from skmeb._core.members import Scorer
from skmeb.metrics import anomaly_auc_scorer
from tests.ensemble.tables import correlated, fitted, normal, orders


@pytest.mark.filterwarnings("ignore:contamination=0.05 (needs|is out of reach)")
@parametrize_with_checks([BallEnsemble()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("n", "d"), [(1, 1), (31, 3), (70, 40)])
def test_compiled_scores_are_the_log_sum_exp(n, d):
    vectors, rows = normal(n, d).astype(np.float32), normal(21, d, seed=1).astype(np.float32)
    weights, gamma = np.random.default_rng(0).dirichlet(np.ones(n)), 30 / d
    rows[0] *= 1000
    rows[1:3] = vectors[[0, -1]] if n > 1 else rows[1:3]
    exponents = -gamma * cdist(rows, vectors, "cityblock")
    exponents[1, 0] -= 1e9 * (n > 1)  # the first vector is left out, unless it is the only one
    nearest = np.empty(21, dtype=np.intp)
    own = np.where(np.arange(21) == 1, 0, -1)
    scores = Scorer(weights, gamma, vectors).of_rows(rows, own, nearest)
    np.testing.assert_allclose(scores, -logsumexp(exponents, axis=1, b=weights), rtol=2e-6)
    np.testing.assert_array_equal(nearest, exponents.argmax(axis=1))


@pytest.mark.parametrize(("solver", "tol"), [("active-set", 1e-6), ("away-step", 1e-3)])
def test_members_are_certified_balls_of_the_named_solver(solver, tol):
    members = fitted(normal(120, 3), solver=solver, n_estimators=2).estimators_
    assert len(members) == 6
    assert {ball.solver_ for ball in members} == {solver}
    assert max(ball.gap_ for ball in members) <= tol
    # With the same cap on the weights, libsvm finds the same optimum on the support vectors.
    ball = members[2]
    kernel = np.exp(-ball.gamma * cdist(ball.support_vectors_, ball.support_vectors_, "cityblock"))
    nu = ball.nu * ball.n_samples_fit_ / len(kernel)
    peer = OneClassSVM(kernel="precomputed", nu=nu, tol=1e-9).fit(kernel)
    weights = peer.dual_coef_[0] / peer.dual_coef_.sum()
    optimum = 1 - weights @ kernel[np.ix_(peer.support_, peer.support_)] @ weights
    assert ball.lower_bound_ - 1e-7 <= optimum <= ball.upper_bound_ + 1e-7


def test_threads_and_pickles_change_nothing():
    frame = orders(5000)
    model = fitted(frame, n_jobs=1, n_estimators=3)
    expected = model.score_samples(frame)
    for other in fitted(frame, n_jobs=3, n_estimators=3), pickle.loads(pickle.dumps(model)):
        np.testing.assert_array_equal(other.score_samples(frame), expected)
    assert b"skmeb._" not in pickle.dumps(model)


def test_the_size_of_a_model_is_bounded():
    sizes = [len(pickle.dumps(fitted(normal(n, 60)))) for n in (10_000, 100_000)]
    assert sizes[1] < min(1.02 * sizes[0], 10e6)


def test_fitting_leaves_the_table_alone_and_keeps_no_view_of_it():
    X = normal(300, 3)
    X[:9, 0], X[9:19, 1] = -9999, np.nan
    original = X.copy()
    model = fitted(X)
    expected = model.score_samples(X)
    np.testing.assert_array_equal(X, original)
    X[:] = 0
    np.testing.assert_array_equal(model.score_samples(original), expected)
    assert not np.shares_memory(model._learnt_.reservoir.rows.matrix, X)


def test_searches_over_a_pipeline_on_a_raw_frame():
    frame = orders(400)
    is_fault = np.arange(400) % 20 == 0
    frame.loc[is_fault, "price"] *= 4
    columns = make_column_transformer(("drop", ["token"]), remainder="passthrough")
    pipeline = make_pipeline(columns.set_output(transform="pandas"), BallEnsemble(random_state=0))
    grid = {"ballensemble__n_estimators": [2, 4]}
    search = GridSearchCV(pipeline, grid, scoring=anomaly_auc_scorer, cv=StratifiedKFold(2))
    assert search.fit(frame, is_fault).best_score_ > 0.9
    assert GridSearchCV(pipeline, grid, cv=2).fit(frame).best_score_ > 1


def test_score_rewards_a_model_that_fits():
    X = correlated(1000, 3)
    unrelated = np.random.default_rng(0).permuted(X[:500], axis=0)
    assert fitted(X[:500]).score(X[500:]) > fitted(unrelated).score(X[500:]) + 1


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"contamination": "auto"}, r"contamination must be a number in \(0, 0.5\]"),
        ({"n_estimators": 0}, "n_estimators, if not 'auto', must be an integer"),
        ({"max_samples": 0.5}, "max_samples, if not 'auto', must be an integer"),
        ({"ordered": "yes"}, "ordered must be True or False"),
        ({"column_roles": ["time"]}, "column_roles must be None, or a dict"),
        ({"column_roles": {0: "date"}}, "The role of 0 in column_roles.* must be one of 'number'"),
        ({"column_roles": {2: "time"}}, "names 2, which is not a column"),
        ({"window": 0}, "window must"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"solver": "lbfgs"}, "Use one of 'auto', 'active-set', 'frank-wolfe', 'away-step'"),
        ({"column_roles": {"city": "category"}}, "names 'city', which is not a column"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        fitted(normal(50, 2), **parameters)


@pytest.mark.parametrize("detector", [BallEnsemble(random_state=0), SoftSIB(), SVDD(), SVDDCV()])
def test_metadata_routing_leaves_a_pipelines_score_as_it_is(detector):
    X = normal(200, 2)
    pipeline = make_pipeline(detector).fit(X)
    expected = pipeline.score(X)
    with config_context(enable_metadata_routing=True):
        assert pipeline.score(X) == expected


def test_the_score_weighs_rows():
    frame = orders(400)
    model = fitted(frame)
    first_half = np.arange(400) < 200
    assert model.score(frame, sample_weight=3.0 * first_half) == model.score(frame[:200])
    odd_rows_count = np.where(model.predict(frame) == -1, 100, 1)
    weighted = model.score(frame, sample_weight=odd_rows_count)
    assert weighted < model.score(frame)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(model.set_score_request(sample_weight=True))
        assert pipeline.score(frame, sample_weight=odd_rows_count) == weighted
    with pytest.raises(ValueError, match="one value for each row"):
        model.score(frame, sample_weight=[1, 2])


@pytest.mark.parametrize("detector", [BallEnsemble(random_state=0), SoftSIB(), SVDD()])
def test_an_arrow_table_scores_as_its_numbers_do(detector):
    X = normal(200, 2)
    table = pa.table({"x": X[:, 0], "y": X[:, 1]})
    assert detector.fit(table).score(table) == pytest.approx(detector.fit(X).score(X))
