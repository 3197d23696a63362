"""Each value is judged by the rest of its row, and evidence adds up."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata

from skmeb import BallEnsemble
from skmeb._core.marginals import cell_sums, nearest_values
from skmeb._ensemble.contexts import candidates
from skmeb._ensemble.curves import Curves
from tests.ensemble.tables import fitted, flagged, flights, normal, with_column

pytestmark = pytest.mark.filterwarnings("ignore:.*by values that training lacked")


def given(model):
    return dict(zip(model.columns_["column"], model.columns_["given"], strict=True))


def devices(n, n_devices, seed=0):
    rng = np.random.default_rng(seed)
    device = rng.integers(n_devices, size=n)
    level = np.random.default_rng(9).uniform(0, 500, n_devices)[device]
    names = np.array([f"d{k}" for k in range(n_devices)])
    return pd.DataFrame({"device": names[device], "value": level + rng.normal(size=n)})


@pytest.mark.parametrize(("n", "n_devices"), [(1500, 8), (3000, 300), (60_000, 4000)])
def test_a_number_is_judged_by_its_level_however_many_there_are(n, n_devices):
    model = fitted(devices(n, n_devices), contamination=0.02)
    new = devices(3000, n_devices, seed=1)
    assert given(model)["value"] == ["device"]
    assert 0.01 < flagged(model, new) < 0.032
    assert flagged(model, new.assign(value=new.value + 20)) > 0.9


def test_contexts_work_on_a_stream_and_on_dask_and_with_gaps():
    frame, new = devices(3000, 100), devices(300, 100, seed=1)
    frame.loc[::5, "value"] = frame.loc[1::7, "device"] = np.nan
    stream = BallEnsemble(random_state=0, max_samples=2000)
    for start in range(0, 3000, 1000):
        stream.partial_fit(frame[start : start + 1000])
    lazy = fitted(dd.from_pandas(frame, npartitions=4), max_samples=2000)
    wrong = new.assign(value=new.value + 20)
    np.testing.assert_allclose(lazy.score_samples(wrong), stream.score_samples(wrong))
    assert np.mean(stream.p_values(wrong) < 0.05) > 0.95
    new.loc[::5, "value"] = new.loc[1::7, "device"] = np.nan
    assert 0.02 < flagged(stream, new) < 0.08


def test_a_level_is_judged_by_another():
    town = np.random.default_rng(0).integers(120, size=3300)
    frame = with_column([f"town {k}" for k in town]).assign(
        land=list(np.array(list("abc"))[town % 3])
    )
    model = fitted(frame[:3000], contamination=0.01)
    assert flagged(model, frame[3000:]) < 0.03
    assert (
        flagged(model, frame[3000:].assign(land=frame.land.map({"a": "b", "b": "c", "c": "a"})))
        > 0.97
    )


def test_two_columns_together_are_a_context():
    model, new = fitted(flights(3000), contamination=0.01), flights(200, seed=1)
    assert {"origin", "dest"} <= set(given(model)["air_time"])
    assert flagged(model, new.assign(air_time=new.air_time + 25)) > 0.95


def test_a_total_is_judged_by_its_parts():
    parts = np.random.default_rng(0).uniform(0, 100, (1200, 3))
    X = np.c_[parts, parts.sum(axis=1), normal(1200, 8)]
    model = fitted(X[:1000], contamination=0.01)
    assert sorted(given(model)[3]) == [0, 1, 2]
    assert given(model)[5] == []
    assert flagged(model, X[1000:] + 4 * np.eye(12)[3]) > 0.95


@pytest.mark.parametrize(("phase", "step"), [("hour", "h"), ("weekday", "5h"), ("month", "17h")])
def test_a_date_gives_its_phase(phase, step):
    at = pd.date_range("2020", periods=2400, freq=step)
    is_busy = getattr(at, phase.replace("weekday", "day_of_week")).to_numpy() % 2 == 0
    frame = pd.DataFrame({"at": at, "calls": 100 + 50 * is_busy + normal(2400, 1)[:, 0]})
    model = fitted(frame[:1800])
    assert given(model)["calls"][0] == f"at ({phase})"
    assert flagged(model, frame[1800:]) < 0.09
    assert flagged(model, frame[1800:].assign(calls=250 - frame.calls)) > 0.97


def test_slow_drifts_are_no_contexts_of_ordered_rows():
    X = normal(600, 2).cumsum(axis=0) + np.arange(600)[:, None] / 5
    assert given(fitted(X))[0] == [1]
    assert given(fitted(X, ordered=True))[0] == []


def test_a_wide_table_finds_its_pairs_without_trying_all(monkeypatch):
    X = normal(300, 1200)
    X[:, 600:700] = -X[:, :100] + 0.05 * X[:, 600:700]
    sizes = []
    compare = candidates._closeness
    monkeypatch.setattr(candidates, "_closeness", lambda x: sizes.append(len(x)) or compare(x))
    found = given(fitted(X, n_estimators=1))
    assert max(sizes) <= 512
    assert np.mean([column + 600 in found[column] for column in range(100)]) > 0.9


def test_evidence_adds_up_over_columns():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(np.where(rng.random((3000, 12)) < 0.02, "rare", "usual"))
    frame[12] = rng.normal(size=3000)
    rows = pd.DataFrame([["rare"] * k + ["usual"] * (12 - k) + [0] for k in range(7)])
    model = fitted(frame, contamination=0.01)
    assert (np.diff(model.score_samples(rows)) < 0).all()
    assert model.predict(rows)[[1, 5]].tolist() == [1, -1]


def test_rare_levels_that_are_usual_leave_room_for_faults():
    frame = with_column([f"c{k}" for k in np.random.default_rng(0).zipf(2, 4000)])
    model = fitted(frame, contamination=0.01)
    assert flagged(model, frame[:300].assign(extra="never seen")) < 0.1
    assert flagged(model, frame[:300].assign(x0=4.5)) == 1


@pytest.mark.parametrize("n_calls", [1, 6])
def test_the_whole_table_tells_how_rare_a_level_is(n_calls):
    places = np.resize(np.array(["a", "b", "c"], dtype=object), 30_000)
    places[::1000], places[1] = "small", "typo"
    frame, model = with_column(places), BallEnsemble(random_state=0, max_samples=300)
    for rows in np.split(np.arange(30_000), n_calls):
        model.partial_fit(frame.iloc[rows])
    rows = pd.DataFrame({"x0": 0, "x1": 0, "x2": 0, "extra": ["typo", "small", "a"]})
    assert (np.diff(model.score_samples(rows)) > 1).all()


def codes(first, stop, spelling="INV-{}"):
    return with_column([spelling.format(number) for number in range(first, stop)])


@pytest.mark.parametrize("first", [0, 9000])
def test_serial_codes_may_grow_a_digit_but_not_change_their_form(first):
    model = fitted(codes(first, first + 900))
    assert 0.02 < flagged(model, codes(10_000, 11_000)) < 0.08
    for spelling in "inv-{}", "INV {}", "INV-{}'; DROP", "{}x", "INV-{}00000000":
        assert flagged(model, codes(1000, 1040, spelling)) == 1


def test_a_code_of_fixed_length_may_not():
    numbers = np.random.default_rng(0).integers(10**9, 10**10, 600)
    model = fitted(with_column([f"DE{k}" for k in numbers]))
    for digits in numbers[:40] // 10, numbers[:40] * 10:
        assert flagged(model, with_column([f"DE{k}" for k in digits])) == 1


def test_free_text_is_judged_by_its_form_beside_stock_phrases():
    rng, words = np.random.default_rng(0), ["all", "fine", "left", "at", "the", "door", "late"]
    notes = [" ".join(rng.choice(words, rng.integers(5, 12))) for _ in range(1200)]
    frame = with_column(notes)
    frame.loc[::2, "extra"] = "ok"
    model = fitted(frame[:800])
    assert flagged(model, frame[800:]) < 0.08
    for text in "CALL 0900 123 NOW!!!", "late " * 400, "<td>&nbsp;</td>":
        assert flagged(model, frame[:40].assign(extra=text)) == 1


def test_ranks_are_those_of_scipy():
    X = np.c_[normal(2000, 1), np.random.default_rng(0).poisson(1, 2000)].astype(np.float32)
    np.testing.assert_allclose(Curves.of_ranks(X)(X.T).T, rankdata(X, axis=0) / 2000, atol=0.015)


def test_compiled_loops_match_their_definitions():
    rng = np.random.default_rng(0)
    known, values = np.sort(rng.normal(size=50)).astype("f4"), 2 * rng.normal(size=37).astype("f4")
    is_kept = np.arange(37) % 2
    ordered = np.pad(known, 4, constant_values=(-1e4, 1e4))
    distances = np.sort(abs(values[:, None] - known))
    expected = np.where(is_kept, distances[:, 1:4].mean(axis=1), distances[:, :3].mean(axis=1))
    found = nearest_values(values[None], ordered[None], is_kept.astype("u1"))
    np.testing.assert_allclose(found[0], expected, rtol=1e-5)

    cells = rng.integers(4, size=37).astype("i4")
    for cell, (count, total, residuals) in enumerate(cell_sums(cells, values, 4).T[1:], 1):
        own = values[cells == cell]
        left_out = [abs(x - np.delete(own, k).mean()) for k, x in enumerate(own)]
        np.testing.assert_allclose(
            [count, total, residuals], [len(own), own.sum(), sum(left_out)], 1e-5
        )
