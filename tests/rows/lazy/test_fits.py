import os
from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skmeb import SVDD, SVDDCV, HardMarginSVM, MinimumEnclosingBall, ReducedHullSVM, SoftSIB
from skmeb.exceptions import NotSeparableWarning
from skmeb.model_selection import sweep
from tests.rows.cases import LINEAR, X, assert_same_answer, y


def from_a_frame():
    frame = dd.from_pandas(pd.DataFrame(np.vstack([X, X + 1e6])), npartitions=5)
    return frame[frame[0] < 1e5].to_dask_array()


LAYOUTS = {
    "even": lambda: da.from_array(X, (2500, -1)),
    "uneven and empty": lambda: da.from_array(X, ((0, 1, 7000, 0, 4996, 3, 0), -1)),
    "split columns": lambda: da.from_array(X, (5000, 5)),
    "unknown sizes": from_a_frame,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("estimator", LINEAR, ids=repr)
def test_any_chunks_give_the_in_memory_answer(estimator, layout):
    lazy = LAYOUTS[layout]()
    model = clone(estimator).fit(lazy, y)
    assert_same_answer(model)
    for method in (model.predict, model.decision_function):
        assert isinstance(method(lazy), da.Array)
        np.testing.assert_array_equal(method(lazy).compute(), method(X))


@pytest.mark.parametrize("wrap", [np.asarray, partial(da.from_array, chunks=3333)])
def test_labels_and_weights_may_be_lazy_or_not(wrap):
    lazy, weights = LAYOUTS["even"](), np.arange(len(X)) % 3 * (np.arange(len(X)) > 3000)
    model = SoftSIB(contamination=0.02).fit(lazy, sample_weight=wrap(weights))
    assert_same_answer(model, sample_weight=weights)
    names = np.array(["a", "b"])[y]
    assert_same_answer(HardMarginSVM().fit(lazy, wrap(names)), labels=names)
    model = ReducedHullSVM().fit(lazy, wrap(y), sample_weight=wrap(weights))
    assert_same_answer(model, sample_weight=weights)
    with pytest.raises(ValueError, match="inconsistent numbers"):
        HardMarginSVM().fit(lazy, wrap(y[1:]))


def test_labels_from_the_same_frame_have_unknown_sizes_too():
    frame = dd.from_pandas(pd.DataFrame(X).assign(label=y), npartitions=3)
    model = HardMarginSVM().fit(frame.drop(columns="label"), frame["label"])
    assert_same_answer(model)


def test_sorted_overlapping_and_many_classes():
    order = np.argsort(X[:, 1])
    rows, labels = X[order], np.digitize(X[order, 1] + X[order, 2] / 10, [-0.5, 0.5])
    labels[:20] = 1
    lazy = da.from_array(rows, (2500, -1))
    with pytest.warns(NotSeparableWarning):
        model, exact = (HardMarginSVM().fit(each, labels) for each in (lazy, rows))
    assert model.separable_.tolist() == [False, True, True]
    np.testing.assert_allclose(model.margin_, exact.margin_, rtol=1e-8)
    assert model.decision_function(lazy).shape == (len(X), 3)
    assert (model.predict(lazy).compute() == exact.predict(rows)).mean() > 0.999


def test_a_first_order_solver_runs_on_blocks():
    model = MinimumEnclosingBall(solver="away-step", tol=0.02)
    assert_same_answer(model.fit(LAYOUTS["even"]()))


@pytest.mark.parametrize("estimator", LINEAR, ids=repr)
def test_a_nan_in_a_late_block_is_named(estimator):
    bad = X.copy()
    bad[-2, 3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        clone(estimator).fit(da.from_array(bad, (1000, -1)), y)


def test_predicting_computes_nothing():
    lazy = LAYOUTS["even"]().map_blocks(pytest.fail, meta=X[:0])
    assert SVDD().fit(X[:200]).predict(lazy).shape == (len(X),)


@pytest.mark.parametrize(
    "estimator", [SVDD(), SVDDCV(random_state=0), HardMarginSVM(kernel="rbf")], ids=repr
)
def test_a_kernel_gathers_a_small_array_and_refuses_a_large_one(estimator):
    lazy = da.from_array(X[:500], (200, 5))
    scores = clone(estimator).fit(lazy, y[:500]).decision_function(lazy)
    exact = clone(estimator).fit(X[:500], y[:500]).decision_function(X[:500])
    np.testing.assert_allclose(scores.compute(), exact)
    with pytest.raises(ValueError, match=r"gathers at most.*sample"):
        clone(estimator).fit(da.ones((2000, 10**6), chunks=(10, -1)), y[:2000])


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    # Even with no dashboard, the scheduler would otherwise claim a fixed port.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client


@pytest.mark.parametrize("estimator", LINEAR, ids=repr)
def test_a_cluster_gives_the_in_memory_answer(estimator, client):
    lazy = LAYOUTS["even"]()
    model = clone(estimator).fit(lazy, da.from_array(y, 4000))
    assert_same_answer(model)
    np.testing.assert_array_equal(model.predict(lazy).compute(), model.predict(X))


def test_a_key_always_stands_for_the_same_task(client):
    lazy = da.from_array(X[:600], (300, -1))
    HardMarginSVM().fit(lazy, (lazy[:, 0] > 0).astype(int) + (lazy[:, 0] > 1))
    assert not [line for _, line in client.get_scheduler_logs() if "run_spec" in line]


@pytest.mark.parametrize("estimator", LINEAR[1::2], ids=repr)
def test_losing_a_worker_in_the_middle_changes_nothing(estimator, client, tmp_path):
    def fatal(block, block_id):
        if block_id[0] == 3:
            with open(tmp_path / "reads", "a") as reads:
                if reads.write(".") and reads.tell() == 2:
                    reads.flush()
                    os._exit(1)
        return block

    client.wait_for_workers(2, timeout=60)
    before = set(client.run(os.getpid).values())
    # By default, a worker that is down 15 s after an earlier loss is closed for good.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}):
        model = clone(estimator).fit(LAYOUTS["even"]().map_blocks(fatal, meta=X[:0]), y)
        client.wait_for_workers(2, timeout=60)
    assert_same_answer(model)
    assert len(before - set(client.run(os.getpid).values())) == 1


def test_searches_run_through_joblibs_backend(client):
    def in_a_worker(model, X, y=None):
        return os.getpid()

    grid, rows = {"nu": [0.1, 0.2, 0.3]}, X[:300]
    with joblib.parallel_config(backend="dask", client=client):
        table = sweep(SVDD(), grid, rows, scoring=in_a_worker, n_jobs=-1)
        search = GridSearchCV(SoftSIB(), grid, cv=2, n_jobs=-1).fit(rows)
    assert set(table["score"]) <= set(client.run(os.getpid).values())
    np.testing.assert_allclose(table["radius"], sweep(SVDD(), grid, rows)["radius"], rtol=1e-6)
    assert search.best_score_ == GridSearchCV(SoftSIB(), grid, cv=2).fit(rows).best_score_


def test_a_frames_column_names_are_kept_and_checked():
    table = pd.DataFrame(X[:100, :3], columns=["a", "b", "c"])
    frame = dd.from_pandas(table, npartitions=2)
    model = SoftSIB().fit(frame)
    np.testing.assert_array_equal(model.predict(frame).compute(), model.predict(table))
    assert model.score(frame) == model.score(table)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[["c", "b", "a"]])
