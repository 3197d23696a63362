"""Dask sources whose blocks do not come back the same each time."""

from collections import Counter
from itertools import count

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics.pairwise import cosine_similarity

from skmeb import (
    SVDD,
    SVDDCV,
    HardMarginSVM,
    MinimumEnclosingBall,
    ReducedHullSVM,
    SoftMarginSVM,
    SoftSIB,
)
from skmeb._inputs import gather, in_row_order, read
from skmeb._numerics.row_hashes import row_hashes
from skmeb.metrics import anomaly_auc_scorer
from tests.rows.cases import assert_same_answer

N, FEATURES = 900, ["a", "b"]
rng = np.random.default_rng(0)
y = rng.random(N) < 0.5
X = rng.normal(size=(N, 2))
X[:, 0] = np.where(y, 1, -1) * (np.abs(X[:, 0]) + 0.25)
WEIGHTS = np.where(X[:, 1] > 0.5, 0.0, 1 + 5 * y)
FRAME = pd.DataFrame(X, columns=FEATURES).assign(y=y, weight=WEIGHTS, key=np.arange(N) % 97)


def restless(kind):
    """Return rows, labels and weights from one source that has a new order on each read."""
    reads = count()

    def permuted(block):
        return block.take(np.random.default_rng(next(reads)).permutation(len(block)), axis=0)

    if kind == "array":
        table = da.from_array(np.c_[X, y, WEIGHTS], (N // 3, -1)).map_blocks(permuted, meta=X[:0])
        return table[:, :2], table[:, 2], table[:, 3]
    frame = dd.from_pandas(FRAME, npartitions=3)
    frame = frame.map_partitions(lambda part: permuted(part), meta=FRAME[:0])
    return frame[FEATURES], frame.y, frame.weight


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("kind", ["array", "frame"])
@pytest.mark.parametrize(
    "estimator",
    [
        SoftSIB(),
        SVDD(kernel="linear"),
        SVDD(),
        ReducedHullSVM(nu=0.1),
        ReducedHullSVM(kernel="rbf"),
    ],
    ids=repr,
)
def test_rows_keep_their_labels_and_weights(estimator, kind):
    rows, labels, weights = restless(kind)
    model = clone(estimator).fit(rows, labels, sample_weight=weights)
    exact = clone(estimator).fit(X, y, sample_weight=WEIGHTS)
    assert model.converged_
    assert model.upper_bound_ == pytest.approx(exact.upper_bound_, rel=1e-5)


@pytest.mark.parametrize(
    "estimator", [MinimumEnclosingBall(), SoftSIB(), SoftSIB(solver="lbfgs", tol=0.05)], ids=repr
)
def test_row_numbers_hold_from_pass_to_pass(estimator):
    assert_same_answer(clone(estimator).fit(restless("array")[0]), X, None)


@pytest.mark.parametrize("how", ["shuffle", "merge"])
def test_a_shuffle_or_a_merge_keeps_the_margin(how):
    frame = dd.from_pandas(FRAME, npartitions=4)
    if how == "shuffle":
        frame = frame.shuffle("key")
    else:
        keys = dd.from_pandas(pd.DataFrame({"key": range(97), "other": 1}), npartitions=3)
        frame = frame.merge(keys, on="key", broadcast=False)
    labels = frame.y.astype("Int64")
    model = HardMarginSVM().fit(frame[FEATURES], labels)
    assert model.margin_ == pytest.approx(HardMarginSVM().fit(X, y).margin_)
    assert model.score(frame[FEATURES], labels, sample_weight=frame.weight) == 1


@pytest.mark.filterwarnings("ignore::skmeb.exceptions.NotSeparableWarning")
@pytest.mark.parametrize(
    "model",
    [
        HardMarginSVM(),
        ReducedHullSVM(nu=0.6, class_weight="balanced"),
        SoftMarginSVM(),
        SoftMarginSVM(loss="hinge", class_weight="balanced"),
        SoftMarginSVM(kernel="rbf"),
    ],
    ids=repr,
)
def test_every_classifier_takes_overlapping_classes_whose_order_changes(model):
    rows, _, weights = restless("frame")
    expected = clone(model).fit(X, WEIGHTS > 1).decision_function(X)
    found = clone(model).fit(rows, weights > 1).decision_function(FRAME[FEATURES])
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_scores_keep_rows_with_their_labels_and_weights():
    rows, labels, weights = restless("array")
    tilted = HardMarginSVM().fit([[-1, -1], [1, 1]], [0, 1])
    assert tilted.score(rows, labels, weights) == pytest.approx(tilted.score(X, y, WEIGHTS))
    ball = SoftSIB().fit(X[y])
    assert ball.score(rows, sample_weight=weights) == ball.score(X, sample_weight=WEIGHTS)
    assert anomaly_auc_scorer(ball, rows, labels) == pytest.approx(anomaly_auc_scorer(ball, X, y))


@pytest.mark.parametrize("dtype", ["int64", "Int64", "boolean", "category", "string"])
def test_a_frame_of_unknown_length_is_scored(dtype):
    table = FRAME.assign(y=FRAME.y.astype(dtype))
    frame = dd.from_pandas(table, npartitions=3)
    frame = frame[frame.key > 5]
    model = HardMarginSVM().fit(frame[FEATURES], frame.y)
    assert model.score(frame[FEATURES], frame.y) == 1
    assert model.score(frame[FEATURES], table.y[table.key > 5]) == 1
    assert model.score(table[FEATURES][table.key > 5], frame.y) == 1


def test_any_column_can_be_read_in_the_order_of_the_gathered_rows():
    rows, labels, weights = restless("frame")
    columns = {"y": labels, "groups": weights}
    data = read(rows, columns=columns)
    found = [in_row_order(name, each, data) for name, each in columns.items()]
    table = np.column_stack([gather(data), *found])
    np.testing.assert_array_equal(np.unique(table, axis=0), np.unique(np.c_[X, y, WEIGHTS], axis=0))


def test_values_that_do_not_follow_the_rows_are_refused():
    rows, labels, _ = restless("array")
    unmoved = da.from_array(np.c_[X, y, WEIGHTS], (N // 3, -1))[:, 2]  # from the same first task
    for others in (y, da.from_array(y, 100), unmoved):
        with pytest.raises(ValueError, match=r"X and y cannot be matched.*persist"):
            HardMarginSVM().fit(rows, others)
    with pytest.raises(ValueError, match="X and sample_weight cannot be matched"):
        SVDD().fit(restless("frame")[0], sample_weight=WEIGHTS)
    assert_same_answer(SoftSIB().fit(rows, sample_weight=2), X, None, sample_weight=2)
    assert HardMarginSVM().fit(rows, labels).separable_


def test_separate_copies_of_a_shuffle_are_refused_unless_it_is_sorted():
    frame = dd.from_pandas(FRAME, npartitions=3).shuffle("key")
    rows, labels = frame[FEATURES], frame.y
    for pair in [
        (rows.to_dask_array(lengths=True), labels.to_dask_array(lengths=True)),
        (rows, labels.compute()),
        (rows.persist(), labels),
        (rows.compute(), labels),
    ]:
        with pytest.raises(ValueError, match="cannot be matched"):
            HardMarginSVM().fit(*pair)
    frame = frame.sort_values("b")
    assert HardMarginSVM().fit(frame[FEATURES], frame.y.compute()).separable_


@pytest.mark.parametrize("change", [lambda block, k: block + k, lambda block, k: block[k % 7 :]])
def test_other_rows_on_each_read_are_refused(change):
    reads = count()
    lazy = da.from_array(X, (N, -1)).map_blocks(lambda b: change(b, next(reads)), meta=X[:0])
    with pytest.raises(ValueError, match=r"other rows.*persist"):
        SoftSIB().fit(lazy)


def test_a_plain_array_is_read_once_by_a_kernel_fit_and_keeps_its_row_numbers():
    reads = Counter()

    def counted(block, block_id):
        reads[block_id] += 1
        return block

    lazy = da.from_array(X, (N // 3, -1)).map_blocks(counted, meta=X[:0])
    model = HardMarginSVM(kernel="rbf").fit(lazy, da.from_array(y, 200))
    assert set(reads.values()) == {1}
    np.testing.assert_array_equal(model.support_vectors_, X[model.support_])


@pytest.mark.parametrize("container", [np.asarray, np.asfortranarray, sparse.csr_array])
def test_keys_tell_round_numbers_and_small_columns_apart(container):
    grid = np.indices((3,) * 9).reshape(9, -1).T - 1.0
    rows = np.c_[grid, np.full(len(grid), 1.7e18)]
    keys = row_hashes(container(rows))
    assert len(np.unique(keys)) == len(rows)
    np.testing.assert_array_equal(keys, row_hashes(rows[::-1])[::-1])


@pytest.mark.parametrize("estimator", [SoftSIB(), SVDDCV(cv=2), HardMarginSVM()], ids=repr)
def test_a_lazy_prediction_keeps_its_model(estimator):
    model = clone(estimator).fit(X[:200], y[:200])
    eager, lazy = model.predict(X), model.predict(da.from_array(X, 300))
    model.fit(X[:200] + 100, ~y[:200])
    assert lazy.dtype == eager.dtype
    np.testing.assert_array_equal(lazy.compute(), eager)


def test_a_lazy_prediction_gives_the_kernel_no_made_up_row():
    def cosine(A, B):
        assert A.any(axis=1).all()
        return cosine_similarity(A, B)

    model = SVDD(kernel=cosine).fit(X[:100] + 5)
    lazy = model.decision_function(da.from_array(X[:100], 50))
    np.testing.assert_allclose(lazy.compute(), model.decision_function(X[:100]))
