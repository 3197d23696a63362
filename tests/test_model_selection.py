import numpy as np
import pandas as pd
import pytest
from joblib import cpu_count
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from threadpoolctl import threadpool_info

from skmeb import SVDD, ReducedHullSVM, SoftSIB
from skmeb.datasets import make_two_clouds
from skmeb.model_selection import sweep

X, y = make_two_clouds(400, 3, random_state=0)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_each_row_is_the_cold_fit(n_jobs):
    template = SVDD()
    grid = {"nu": [0.3, 0.1, 0.2], "gamma": np.array([0.5, 0.1])}
    table = pd.DataFrame(sweep(template, grid, X, n_jobs=n_jobs))
    assert table["param_nu"].tolist() == [0.3, 0.1, 0.2] * 2
    for row in table.itertuples():
        cold = SVDD(nu=row.param_nu, gamma=row.param_gamma).fit(X)
        assert row.lower_bound <= cold.upper_bound_ <= row.upper_bound * (1 + 1e-6)
        assert (row.radius, row.score) == pytest.approx((cold.radius_, cold.score(X)), rel=1e-3)
        assert (row.solver, row.converged, row.error) == ("active-set", True, None)
    assert template.get_params() == SVDD().get_params()
    assert not hasattr(template, "radius_")


def test_fits_follow_on_from_each_other_and_share_the_data():
    seen = []

    class Spy(SoftSIB):
        def fit(self, rows, y=None):
            seen.append((self.C, self.warm_start and hasattr(self, "center_"), rows is X))
            return super().fit(rows)

    sweep(Spy(), {"C": [0.1, 1, 0.01]}, X)
    assert seen == [(1, False, True), (0.1, True, True), (0.01, True, True)]


def test_workers_divide_the_cores():
    def threads(model, X, y):
        return max(pool["num_threads"] for pool in threadpool_info())

    table = sweep(SoftSIB(), {"nu": [0.1, 0.2]}, X, scoring=threads, n_jobs=2)
    assert max(table["score"]) <= max(cpu_count() // 2, 1)


def test_a_pipeline_with_labels_and_a_failure(capsys):
    pipeline = Pipeline([("scale", StandardScaler()), ("svm", ReducedHullSVM())])
    scalers = [StandardScaler(), MinMaxScaler()]
    grid = [{"scale": scalers, "svm__nu": [0.1, 7, 0.4]}, {"svm__typo": [1]}]
    table = sweep(pipeline, grid, X, y, scoring="accuracy", verbose=True)
    assert [error is None for error in table["error"]] == [True, False, True] * 2 + [False]
    assert "nu must" in table["error"][1]
    cold = make_pipeline(MinMaxScaler(), ReducedHullSVM(nu=0.4)).fit(X, y)
    assert (table["margin"][5], table["score"][5]) == pytest.approx(
        (cold[-1].margin_, cold.score(X, y))
    )
    assert not hasattr(scalers[0], "mean_")
    assert capsys.readouterr().err.count("/7]") == 7


def test_a_score_that_cannot_be_had_is_no_failed_fit():
    table = sweep(SVDD(kernel="precomputed"), {"nu": [0.5]}, np.eye(4))
    assert table["error"] == [None]
    assert np.isnan(table["score"][0])
    with pytest.raises(ValueError, match="one scorer"):
        sweep(ReducedHullSVM(), {}, X, y, scoring=["accuracy", "roc_auc"])
