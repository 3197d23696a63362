import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skmeb import (
    SVDD,
    SVDDCV,
    HardMarginSVM,
    MinimumEnclosingBall,
    ReducedHullSVM,
    SmallestIntersectingBall,
    SoftSIB,
)
from skmeb._problems.enclosing import Enclosing
from skmeb._problems.hulls import PointHulls
from skmeb._problems.soft_ball import SoftBall, SquaredBall
from skmeb._solvers.registry import METHODS
from skmeb.datasets import make_two_clouds

DEFAULTS = [
    MinimumEnclosingBall(),
    SmallestIntersectingBall(),
    SoftSIB(),
    SVDD(),
    SVDDCV(random_state=0),
    HardMarginSVM(),
    ReducedHullSVM(),
]
OTHER_KERNELS = [
    SVDD(kernel="linear"),
    SoftSIB(kernel="rbf"),
    HardMarginSVM(kernel="rbf"),
    ReducedHullSVM(kernel="rbf"),
]
OTHER_SOLVERS = [
    clone(estimator).set_params(solver=solver)
    for estimator, problem in [
        (MinimumEnclosingBall(), Enclosing),
        # At nu=0.5 the checks would compare loose fits, which stop at different points, to 1e-7.
        (SoftSIB(nu=0.1), SoftBall),
        (SVDD(nu=0.1, kernel="linear"), SquaredBall),
        # The checks' random labels make margins on which first-order solvers run to the cap.
        (HardMarginSVM(max_iter=100), PointHulls),
    ]
    for solver in METHODS[problem]
    if solver != "active-set"
]
few_rows_are_expected = pytest.mark.filterwarnings("ignore:contamination=.* needs at least")
overlap_is_expected = pytest.mark.filterwarnings("ignore::skmeb.exceptions.NotSeparableWarning")


def excused_checks(estimator):
    if not (isinstance(estimator, SoftSIB) and estimator.solver == "scmwu"):
        return {}
    reason = "compares two fits to 1e-7, which is more than this solver's default tol gives"
    return {
        f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")
    }


@overlap_is_expected
@few_rows_are_expected
@pytest.mark.filterwarnings("ignore:.*Under this class_weight, nu was lowered")
@pytest.mark.filterwarnings("ignore:Solver .(frank-wolfe|away-step|scmwu). reached max_iter")
@parametrize_with_checks(
    DEFAULTS + OTHER_KERNELS + OTHER_SOLVERS, expected_failed_checks=excused_checks
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)


def with_duplicate_entries(X):
    half = sparse.csr_array(X / 2)
    doubled = np.repeat(half.data, 2), np.repeat(half.indices, 2), 2 * half.indptr
    return sparse.csr_array(doubled, shape=X.shape)


CONTAINERS = {
    "list": np.ndarray.tolist,
    "integers": lambda X: X.astype(np.int16),
    "float32": lambda X: X.astype(np.float32),
    "big-endian": lambda X: X.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(np.repeat(X, 2, axis=0), 3, axis=1)[::2, ::3],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "pandas": pd.DataFrame,
    "polars": lambda X: pl.DataFrame(X, orient="row"),
    "csr matrix": sparse.csr_matrix,
    "csc array": sparse.csc_array,
    "float32 csr": lambda X: sparse.csr_array(X.astype(np.float32)),
    "duplicate entries": with_duplicate_entries,
}


@pytest.fixture(scope="module")
def whole_numbers():
    X, y = make_two_clouds(700, 20, gap=2, random_state=0)
    return np.round(3 * X), y


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("estimator", DEFAULTS, ids=repr)
def test_every_container_gives_the_same_answer(estimator, container, whole_numbers):
    X, y = whole_numbers
    expected = clone(estimator).fit(X, y).decision_function(X)
    given = CONTAINERS[container](X)
    before = pickle.dumps(given) if isinstance(given, np.ndarray) else None
    scores = clone(estimator).fit(given, y).decision_function(given)
    np.testing.assert_allclose(scores, expected, atol=1e-7)
    assert before is None or pickle.dumps(given) == before


@few_rows_are_expected
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("estimator", DEFAULTS, ids=repr)
def test_feature_names_are_kept_and_checked(estimator, frame):
    columns = {"a": [0.0, 1, 5, 6], "b": [0.0, 2, 1, 3]}
    if not hasattr(StandardScaler().fit(frame(columns)), "feature_names_in_"):
        pytest.skip("this scikit-learn predates this frame library, and reads no names from it")
    model = clone(estimator).fit(frame(columns), [0, 0, 1, 1])
    assert model.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame({"b": [1.0], "a": [2.0]}))
    assert not hasattr(model.fit(np.eye(4), [0, 0, 1, 1]), "feature_names_in_")


@overlap_is_expected
def test_grid_search_over_a_pipeline_in_two_processes():
    X, y = load_iris(return_X_y=True)
    pipeline = make_pipeline(StandardScaler(), HardMarginSVM())
    grid = {"hardmarginsvm__kernel": ["linear", "rbf"]}
    search = GridSearchCV(pipeline, grid, n_jobs=2, cv=3, error_score="raise").fit(X, y)
    assert search.cv_results_["mean_test_score"].min() > 0.9


@pytest.mark.parametrize("estimator", DEFAULTS, ids=repr)
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_one_bad_entry_in_a_late_row_is_named(estimator, value, word, container):
    X, y = make_two_clouds(9001, 3, random_state=0)
    X[-2, 1] = value
    model = clone(estimator)
    with pytest.raises(ValueError, match=word):
        model.fit(container(X), y)
    with pytest.raises(NotFittedError):
        model.predict(X[:2])


@pytest.mark.parametrize("estimator", OTHER_SOLVERS, ids=repr)
def test_every_solver_names_a_nan(estimator):
    X, y = make_two_clouds(500, 3, random_state=0)
    X[-2, 1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        clone(estimator).fit(X, y)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (SoftSIB(nu=1.5), r"nu must be a number in \[0, 1\]"),
        (SoftSIB(nu=float("nan")), "nu must"),
        (SoftSIB(C=0), "C must"),
        (SoftSIB(contamination=0.9), "contamination must"),
        (SoftSIB(tol=-1), "tol must"),
        (SoftSIB(max_iter=0), "max_iter must"),
        (SoftSIB(warm_start="yes"), "warm_start must"),
        (SoftSIB(solver="smo"), "not known. Use one of 'auto', 'active-set', 'newton-cg'"),
        (SoftSIB(solver="away-step"), "cannot solve Soft-SIB of points. Use one of .*'lbfgs'"),
        (SoftSIB(solver="lbfgs", kernel="rbf"), "Use one of 'auto', 'active-set'."),
        (SoftSIB(solver_options={"speed": 1}), "unknown key 'speed'.*no options"),
        (SoftSIB(solver="newton-cg", solver_options={"speed": 1}), "'truncation'"),
        (SoftSIB(solver="newton-cg", solver_options={"truncation": -1}), "truncation must"),
        (SoftSIB(solver_options=3), "solver_options must"),
        (SmallestIntersectingBall(solver="frank-wolfe"), "'scmwu'"),
        (SVDD(kernel="sigmoid"), "kernel must"),
        (SVDD(gamma=-1), "gamma must"),
        (SVDD(degree=1.5), "degree must"),
        (SVDD(cache_size=0), "cache_size must"),
        (SVDD(kernel="precomputed"), "square"),
        (HardMarginSVM(on_overlap="ignore"), "on_overlap must"),
        (HardMarginSVM(n_jobs=0), "n_jobs must"),
        (HardMarginSVM(solver="scmwu", solver_options={"speed": 1}), "'schedule'"),
        (ReducedHullSVM(nu=-0.1), "nu must"),
    ],
    ids=repr,
)
def test_bad_parameters_are_named(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(*make_two_clouds(20, 2, random_state=0))


@pytest.mark.parametrize("estimator", [SoftSIB(), SVDD(), ReducedHullSVM()], ids=repr)
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1, 1, 1], "Negative"),
        ([0] * 4, "zero"),
        ([1, np.nan, 1, 1], "NaN"),
        ([1, 1], "4 rows"),
    ],
)
def test_bad_weights_are_named(estimator, weights, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(np.eye(4), [0, 0, 1, 1], sample_weight=weights)


@pytest.mark.parametrize("estimator", DEFAULTS + OTHER_KERNELS + OTHER_SOLVERS, ids=repr)
def test_a_warm_start_is_only_a_hint(estimator):
    estimator = clone(estimator).set_params(max_iter=None)
    model = clone(estimator).set_params(warm_start=True)
    for n, d, shift in [(300, 4, 0), (300, 4, 50), (40, 4, -3), (60, 2, 0)]:
        X, y = make_two_clouds(n, d, gap=3, random_state=n + d)
        cold = clone(estimator).fit(X + shift, y)
        model.fit(X + shift, y)
        assert model.converged_
        assert model.lower_bound_ <= cold.upper_bound_
        assert cold.lower_bound_ <= model.upper_bound_


def test_changing_the_kernel_leaves_no_stale_attribute():
    X, _ = make_two_clouds(30, 2, random_state=0)
    assert not hasattr(SoftSIB().fit(X).set_params(kernel="rbf").fit(X), "center_")


def test_verbose_keeps_to_one_line_on_stderr(capsys):
    MinimumEnclosingBall(solver="frank-wolfe", verbose=True).fit(np.eye(30))
    out, err = capsys.readouterr()
    assert not out
    assert err.count("\n") == 1
    assert "iteration 28, bounds [0.98319" in err


@pytest.mark.parametrize("estimator", DEFAULTS[:3] + OTHER_SOLVERS[:11], ids=repr)
@pytest.mark.parametrize("scale", [0, 1e-20])
def test_a_warm_start_from_far_away_proves_nothing_false(estimator, scale):
    X, _ = make_two_clouds(3000, 4, random_state=0)
    model = clone(estimator).set_params(warm_start=True).fit(X + 1).fit(X * scale)
    exact = clone(estimator).set_params(solver="auto").fit(X * scale)
    assert model.lower_bound_ <= exact.upper_bound_
    assert model.upper_bound_ <= 1.02 * exact.upper_bound_
