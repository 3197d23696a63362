"""No look-ahead, streams, and series as people hold them."""

import pickle
from copy import deepcopy

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skmeb import SeriesDetector
from skmeb._series.model import SeriesModel
from tests.series.metrics import CUT, alarms, noise, spoiled, wave


def rough():
    frame = wave().assign(io=lambda x: 2 * x.cpu + noise(len(x), 1), total=lambda x: x.cpu.cumsum())
    frame = spoiled(spoiled(frame, range(300, 1900, 171), 25), range(5, 1900, 37), np.nan, "io")
    frame.loc[1500:1510, "cpu"] = 40
    frame.loc[1521, "at"] = frame["at"][1520]
    return frame.drop(range(1550, 1570))


@pytest.fixture(scope="module", params=["dates", "no times"])
def case(request):
    frame = rough() if request.param == "dates" else rough().drop(columns="at")
    model = SeriesDetector().fit(frame[:CUT])
    return model, frame[CUT:], model.score_samples(frame[CUT:])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 400), st.sampled_from([0, 1e9, np.nan, np.inf]))
def test_later_rows_change_no_score(case, cut, junk):
    model, new, scores = case
    changed = new.copy()
    changed.loc[new.index[cut:], ["cpu", "io", "total"]] = junk
    assert_allclose(model.score_samples(changed)[:cut], scores[:cut], atol=1e-6)
    assert_allclose(model.score_samples(new[:cut]), scores[:cut], atol=1e-6)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 250), min_size=1, max_size=8, unique=True))
def test_a_stream_has_the_same_scores_in_any_batches(case, ends):
    model, new, scores = deepcopy(case[0]), *case[1:]
    for start, end in zip([0, *sorted(ends)], sorted(ends), strict=False):
        assert_allclose(model.score_samples(new[start:end]), scores[start:end], atol=1e-6)
        model.partial_fit(new[start:end])


def test_training_rows_are_known_again(case):
    model, new, scores = case
    frame = rough()[new.columns]
    assert_allclose(model.score_samples(frame)[CUT:], scores, atol=1e-6)
    assert_allclose(model.score_samples(frame[900:]), model.score_samples(frame)[900:], atol=1e-6)


def test_no_window_vouches_for_itself():
    x = np.sin(np.arange(3000) * 2 * np.pi / 40) + 0.02 * noise(3000)
    x[2000:2040] *= 0.7
    model = SeriesDetector()
    assert (model.fit_predict(x)[2000:2060] == -1).mean() > 0.3
    assert 2000 <= model.score_samples(x).argmin() <= 2060


def test_memory_is_bounded():
    model, sizes = SeriesDetector(window=300), []
    for seed in range(40):
        sizes.append(len(pickle.dumps(model.partial_fit(noise(50, seed)))))
    assert max(sizes[20:]) < 1.1 * max(sizes[:20])


def test_an_interrupted_refit_leaves_the_model(monkeypatch):
    model = SeriesDetector().fit(noise(300))
    before = pickle.dumps(model)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(SeriesModel, "fit", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.partial_fit(noise(300, 1))
    assert pickle.dumps(model) == before


HELD = {
    "index": lambda x: x.set_index("at"),
    "series": lambda x: x.set_index("at").cpu,
    "iso text": lambda x: x.assign(at=x["at"].astype(str)),
    "text index": lambda x: x.assign(at=x["at"].astype(str)).set_index("at"),
    "german text": lambda x: x.assign(at=x["at"].dt.strftime("%d.%m.%Y %H:%M")),
    "zone": lambda x: x.assign(at=x["at"].dt.tz_localize("Asia/Tokyo")),
    "offsets": lambda x: x.assign(at=x["at"].astype(str) + "+02:00"),
    "numbers as text": lambda x: x.assign(cpu=x.cpu.astype(str)),
    "a note": lambda x: x.assign(note="secret"),
    "polars": pl.from_pandas,
    "arrow": lambda x: pa.Table.from_pandas(x, preserve_index=False),
    "records": lambda x: x.to_dict("records"),
}


@pytest.mark.parametrize("held", HELD.values(), ids=HELD)
def test_any_container_gives_the_same(held):
    frame = spoiled(wave(), 1600, 20).drop(range(1700, 1720))
    plain, model = SeriesDetector().fit(frame[:CUT]), SeriesDetector().fit(held(frame[:CUT]))
    new = held(frame[CUT:])
    assert_allclose(model.score_samples(new), plain.score_samples(frame[CUT:]), atol=1e-6)
    for method in "incidents", "reasons":
        found = getattr(model, method)(new)
        assert type(found) is {list: dict, pd.Series: pd.DataFrame}.get(type(new), type(new))
        assert len(found["reason"]) == len(getattr(plain, method)(frame[CUT:]))
    assert b"secret" not in pickle.dumps(model)
    assert pd.Timedelta("1D") in model.columns_["period"]


@pytest.mark.parametrize("held", [list, pd.Series, pl.Series, lambda x: pa.chunked_array([x])])
def test_one_flat_column(held):
    x = noise(400)
    scores = SeriesDetector().fit(x[:300, None]).score_samples(x[300:, None])
    assert_allclose(SeriesDetector().fit(held(x[:300])).score_samples(held(x[300:])), scores)


@pytest.mark.parametrize("held", [lambda x: x, pl.from_pandas])
def test_incidents_keep_the_zone(held):
    frame = spoiled(wave(tz="America/New_York"), 1600, 20)
    found = SeriesDetector(min_change=10).fit(held(frame[:CUT])).incidents(held(frame[CUT:]))
    assert [str(each) for each in found["start"]] == [str(frame["at"][1600])]


def test_rows_out_of_order_or_sent_twice():
    frame = spoiled(wave(), 1600, 20)
    scores = pd.Series(
        SeriesDetector().fit(frame[:CUT]).score_samples(frame[CUT:]), frame.index[CUT:]
    )
    past, new = (
        pd.concat([x, x[::7]]).sample(frac=1, random_state=0) for x in (frame[:CUT], frame[CUT:])
    )
    model = SeriesDetector().fit(past).partial_fit(past[:500])
    assert_allclose(model.score_samples(new), scores[new.index])
    assert model.reasons(new).index.equals(new.index)


def test_rows_without_a_time_are_named_and_spoil_nothing():
    frame = wave()
    model, new = SeriesDetector().fit(frame[:CUT]), frame[CUT:].copy()
    new.loc[1500, "at"] = pd.NaT
    with pytest.warns(UserWarning, match="1 of 480 rows of X have no readable time"):
        scores = model.score_samples(new)
    assert_allclose(np.delete(scores, 1500 - CUT), model.score_samples(new.dropna()))


def long_table():
    hosts = [wave(seed=k).assign(host=f"h{k}", cpu=lambda x, k=k: x.cpu * 100**k) for k in range(3)]
    hosts[0] = spoiled(hosts[0], 1600, 20)
    frame = pd.concat(hosts).sort_values("at", kind="stable").reset_index(drop=True)
    return frame[: 3 * CUT], frame[3 * CUT :]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_series_is_judged_as_if_alone(n_jobs):
    past, new = long_table()
    model = SeriesDetector(by="host", n_jobs=n_jobs).fit(past)
    alone = SeriesDetector().fit(past[past.host == "h1"]).score_samples(new[new.host == "h1"])
    assert_array_equal(model.score_samples(new)[new.host == "h1"], alone)
    found = model.incidents(new)
    assert found.series[found.start == wave()["at"][1600]].tolist() == ["h0"]
    indexed = SeriesDetector(by="host").fit(past.set_index(["host", "at"]))
    assert_array_equal(indexed.predict(new.set_index(["host", "at"])), model.predict(new))


def test_a_long_table_without_by_is_refused():
    with pytest.raises(ValueError, match="Pass by='host'"):
        SeriesDetector().fit(long_table()[0])


def test_a_new_or_short_series_is_named_and_spoils_no_other():
    past, new = long_table()
    scores = SeriesDetector(by="host").fit(past).score_samples(new)
    with pytest.warns(UserWarning, match="series short cannot be judged"):
        model = SeriesDetector(by="host").fit(pd.concat([past, wave()[:3].assign(host="short")]))
    fresh = spoiled(wave(), 1600, 20).assign(host="fresh")
    with pytest.warns(UserWarning, match="series fresh cannot be judged"):
        assert_array_equal(
            model.score_samples(pd.concat([new, fresh])), np.r_[scores, [0] * len(fresh)]
        )
    assert alarms(model.partial_fit(fresh[:CUT]), fresh[CUT:])[1600 - CUT]


@pytest.mark.parametrize("by", ["host", None])
def test_dask_is_worked_by_series(by):
    past, new = (x if by else x[x.host == "h0"] for x in long_table())
    model = SeriesDetector(by=by).fit(dd.from_pandas(past, npartitions=4))
    plain, lazy = SeriesDetector(by=by).fit(past), dd.from_pandas(new, npartitions=3)
    assert_array_equal(model.score_samples(lazy).compute(), plain.score_samples(new))
    assert model.incidents(lazy).equals(plain.incidents(new))
    assert model.reasons(lazy).compute().reason.tolist() == plain.reasons(new).reason.tolist()
    assert model.score(lazy) == plain.score(new)
