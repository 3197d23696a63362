"""Streams, memory maps and Dask."""

import pickle
from decimal import Decimal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from skmeb import BallEnsemble, SoftSIB
from tests.ensemble.tables import fitted, flagged, normal, orders

SMALL = {"n_estimators": 2, "max_samples": 1000}


def streamed(batches, **parameters):
    model = BallEnsemble(random_state=0, **SMALL | parameters)
    for batch in batches:
        model.partial_fit(batch)
    return model


def test_a_stream_keeps_the_sample_that_one_fit_would():
    X = normal(6000, 3)
    expected = fitted(X, **SMALL).score_samples(X)
    np.testing.assert_array_equal(streamed(np.split(X, 3)).score_samples(X), expected)
    np.testing.assert_array_equal(
        fitted(X[:3000], **SMALL).partial_fit(X[3000:]).score_samples(X), expected
    )


@pytest.mark.parametrize("window", [None, 500, 3000])
def test_small_calls_seldom_refit_and_memory_is_bounded(window, capsys):
    X = normal(12_000, 3)
    model = streamed(np.split(X[:4000], 1), window=window, verbose=True)
    size = len(pickle.dumps(model))
    for batch in np.split(X[4000:], 800):
        model.partial_fit(batch)
    assert 2 < capsys.readouterr().err.count("balls on") <= (85 if window == 500 else 16)
    assert len(pickle.dumps(model)) < 1.2 * size
    assert model.n_samples_seen_ == 12_000


@pytest.mark.parametrize("rows_a_call", [25, 800])
@pytest.mark.parametrize("max_samples", [400, 1000])
def test_a_window_follows_drift(rows_a_call, max_samples):
    old, new = normal(1600, 3), normal(800, 3, seed=1) + 10
    batches = np.split(np.r_[old, new], 2400 // rows_a_call)
    model = streamed(batches, window=800, max_samples=max_samples)
    assert flagged(model, old) == 1
    assert flagged(model, normal(1000, 3, seed=2) + 10) < 0.09
    assert flagged(streamed(batches), old) < 0.09


def test_a_stream_of_frames_learns_new_levels_and_columns():
    first = orders(300).assign(price=None)
    later = orders(900, seed=1, first=300).replace("Oslo", "Kiel")
    model = streamed([first, later])
    new = orders(300, seed=2, first=1200).assign(city="Kiel")
    assert flagged(model, new) < 0.12
    assert flagged(model, new[:100].assign(price=5000.0)) == 1


def test_a_bad_call_leaves_the_model_as_it_was():
    X = normal(300, 2)
    model = streamed([X])
    before = model.score_samples(X)
    with pytest.raises(ValueError, match="groups has shape"):
        model.partial_fit(X, groups=[1, 2])
    np.testing.assert_array_equal(model.score_samples(X), before)
    assert model.n_samples_seen_ == 300


def test_a_short_stream_warns_when_it_is_asked_for_labels():
    model = streamed(normal(5, 2)[:, None])
    with pytest.warns(UserWarning, match="needs at least 20 rows"):
        model.predict([[0, 0]])


@pytest.fixture(scope="module")
def sorted_clusters():
    return normal(20_000, 3) + 20 * (np.arange(20_000) // 1000)[:, None] * [1, 0, 0] % 140


def test_memory_maps_and_dask_are_sampled_from_all_blocks(sorted_clusters, tmp_path):
    X = sorted_clusters
    np.save(tmp_path / "X.npy", X)
    model = fitted(X, **SMALL)
    assert (model.predict(X) == -1).reshape(20, -1).mean(axis=1).max() < 0.15
    sources = [
        np.load(tmp_path / "X.npy", mmap_mode="r"),
        da.from_array(X, chunks=(700, 2)),
        dd.from_pandas(pd.DataFrame(X), npartitions=9),
    ]
    for source in sources:
        found = np.asarray(fitted(source, **SMALL).score_samples(source))
        np.testing.assert_array_equal(found, model.score_samples(X))


def refuse(*_, **__):
    raise AssertionError("computed too early")


def test_answers_on_a_dask_frame_are_lazy_and_keep_their_model():
    frame = orders(900)
    lazy = dd.from_pandas(frame, npartitions=6)
    lazy, frame = lazy[lazy.serial >= 200], frame[200:]  # leaves an empty block
    model = fitted(lazy)
    methods = model.predict, model.decision_function, model.p_values, model.explain
    expected = [method(frame) for method in methods]
    with dask.config.set(scheduler=refuse):
        answers = [method(lazy) for method in methods]
    model.fit(orders(100, seed=5))
    for answer, eager in zip(pickle.loads(pickle.dumps(answers)), expected, strict=True):
        np.testing.assert_allclose(answer.compute(), eager)


@pytest.mark.parametrize("detector", [BallEnsemble(random_state=0, **SMALL), SoftSIB()])
def test_parquet_files_that_dask_fuses_are_all_read(detector, tmp_path):
    frame = pd.DataFrame(normal(600, 10), columns=list("abcdefghij"))
    dd.from_pandas(frame, npartitions=12).to_parquet(tmp_path)
    lazy, frame = dd.read_parquet(tmp_path).fillna(0)[["a", "b"]], frame[["a", "b"]]
    assert len(lazy.to_delayed()) < lazy.npartitions
    expected = detector.fit(frame).score_samples(frame)
    np.testing.assert_allclose(detector.fit(lazy).score_samples(lazy).compute(), expected)


@pytest.mark.parametrize("method", ["explain", "reasons"])
def test_a_lazy_frame_of_answers_declares_the_index_that_it_has(method):
    frame = pd.DataFrame(normal(96, 2), pd.date_range("2020", periods=96, freq="h", name="at"))
    answers = getattr(fitted(frame, **SMALL), method)(dd.from_pandas(frame, npartitions=3))
    assert (answers.index.name, answers.index.dtype) == ("at", frame.index.dtype)
    pd.testing.assert_index_equal(answers.compute().index, frame.index)


@pytest.mark.parametrize("spelling", ["{:.4f}", "{:.2e}"])
def test_decimals_that_dask_turns_into_text_are_still_numbers(spelling):
    amounts = [Decimal(spelling.format(each)) for each in 5 + normal(300, 1)[:, 0]]
    frame = pd.DataFrame({"amount": [None, *amounts]})
    lazy = dd.from_pandas(frame, npartitions=3)
    assert isinstance(lazy.dtypes["amount"], pd.StringDtype)
    model = fitted(frame, **SMALL)
    expected = model.score_samples(frame)
    np.testing.assert_array_equal(model.score_samples(lazy).compute(), expected)
    np.testing.assert_array_equal(fitted(lazy, **SMALL).score_samples(frame), expected)


def test_a_lazy_frame_is_scored_with_its_lazy_weights():
    frame = pd.DataFrame(normal(300, 2), columns=["a", "b"])
    lazy, model = dd.from_pandas(frame, npartitions=3), fitted(frame, **SMALL)
    expected = model.score(frame, sample_weight=frame.a**2)
    assert model.score(lazy, sample_weight=lazy.a**2) == expected != model.score(frame)


def test_a_source_that_changes_its_length_is_refused():
    lengths = iter(range(100, 200))
    block = dask.delayed(lambda: normal(next(lengths), 2))()
    with pytest.raises(ValueError, match="persist"):
        fitted(da.from_delayed(block, (np.nan, 2), dtype=float))


def test_a_tiny_sample_of_a_window_is_never_empty():
    model = streamed(np.split(normal(300, 2), 30), window=50, max_samples=1)
    assert model.n_samples_seen_ == 300


def test_an_empty_batch_adds_nothing_and_gets_no_answers():
    frame = orders(300)
    model = streamed([frame, frame[:0]])
    assert model.n_samples_seen_ == 300
    assert model.predict(frame[:0]).shape == model.p_values(frame[:0]).shape == (0,)
    with pytest.raises(ValueError, match="price"):
        model.predict(frame[:0].drop(columns="price"))
