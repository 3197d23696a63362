"""Every type of column, gaps, fill values and clocks."""

import datetime
import decimal
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score

from skmeb import BallEnsemble
from tests.ensemble.tables import (
    correlated,
    documents,
    fitted,
    flagged,
    normal,
    orders,
    with_column,
)


@pytest.fixture(scope="module")
def shop():
    return fitted(orders(1500))


def test_later_rows_of_a_raw_frame_keep_the_rate(shop):
    assert flagged(shop, orders(1500)) == 0.05
    assert 0.03 <= flagged(shop, orders(3000, seed=1, first=100_000)) <= 0.07


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("city", "Atlantis"),
        ("city", None),
        ("tier", 25),
        ("items", pd.NA),
        ("price", -9999),
        ("price", np.nan),
        ("wait", pd.Timedelta(100, "s")),
        ("gift", pd.NA),
        ("version", 7.001),
        ("stamp", pd.Timestamp(0, tz="UTC")),
        ("stamp", pd.NaT),
        ("serial", 1e36),
    ],
)
def test_a_fault_is_flagged_and_named(shop, column, value):
    faulty = orders(40, seed=1, first=1500).assign(**{column: value})
    assert flagged(shop, faulty) == 1
    assert (shop.explain(faulty).idxmax(axis=1) == column).mean() > 0.9


def as_polars(frame):
    # Older versions of polars refuse a list of pandas' durations.
    durations = {name: column.to_numpy() for name, column in frame.select_dtypes("m").items()}
    frame = frame.astype(object).where(frame.notna(), None)
    return pl.DataFrame({name: column.tolist() for name, column in frame.items()} | durations)


def test_polars_and_objects_give_the_scores_of_pandas(shop):
    frame = orders(1500)
    expected = shop.score_samples(frame)
    categorical = as_polars(frame).with_columns(pl.col("city").cast(pl.Categorical))
    for same in categorical, frame.astype(object), frame.to_numpy().tolist():
        found = fitted(same, column_roles={4: "category"}).score_samples(same)
        # Python's durations have no nanoseconds.
        np.testing.assert_allclose(found, expected, atol=1e-3 if same is categorical else 1e-2)


DAYS = np.datetime64("2020-01-01") + np.random.default_rng(0).integers(900, size=200)
SECONDS = np.random.default_rng(0).integers(500, 900, size=200)


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(DAYS),
        pd.Series(DAYS).dt.tz_localize("Asia/Tokyo"),
        pd.Series(DAYS).dt.to_period("D"),
        pd.Series(DAYS.tolist()),
        pd.Series(SECONDS.astype("m8[ns]")),
        pd.Series([datetime.time(1, k // 60, k % 60) for k in SECONDS]),
        pd.Series([decimal.Decimal(int(k)) for k in SECONDS]),
        pd.Series(SECONDS, dtype="Float32"),
        pd.Series(SECONDS, dtype=pd.SparseDtype(float)),
        pd.Series(SECONDS % 2, dtype=bool),
        pd.Series(SECONDS % 3).astype("string"),
        pd.Series(pd.cut(SECONDS, 3)),
        pl.Series(DAYS),
        pl.Series(SECONDS.astype("m8[ms]")),
        pl.Series(SECONDS).cast(pl.Decimal(10, 2)),
        pl.Series(SECONDS).cast(pl.Time),
        pl.Series(SECONDS % 2 == 0),
        pl.Series(["a", "b"] * 100, dtype=pl.Enum(["a", "b"])),
    ],
    ids=lambda column: str(column.dtype)[:20],
)
def test_a_first_gap_is_odd_in_a_column_of_any_type(column):
    library = pd if isinstance(column, pd.Series) else pl
    complete = library.DataFrame({"x": normal(200, 1)[:, 0], "y": column})
    model = fitted(complete, n_estimators=2)
    shifted = library.DataFrame({"x": np.zeros(200), "y": column.shift(1)})
    assert model.score_samples(shifted).argmin() == 0
    assert model.predict(shifted[:1]) == -1


def test_masked_entries_are_gaps():
    X = normal(300, 3)
    masked = np.ma.masked_greater(X, 2)
    expected = fitted(masked.filled(np.nan)).score_samples(masked.filled(np.nan))
    np.testing.assert_allclose(fitted(masked).score_samples(masked), expected)


@pytest.mark.parametrize("gap", [np.nan, -9999, 1e36])
@pytest.mark.parametrize("share", [0.002, 0.02, 0.3, 0.6])
def test_a_gap_is_as_odd_as_gaps_were_rare(gap, share):
    X, new = correlated(2000, 4), correlated(1000, 4, seed=1)
    X[: int(2000 * share), 1] = gap
    model, with_gaps = fitted(X), new.copy()
    with_gaps[:, 1] = gap
    if share < 0.05:
        assert flagged(model, with_gaps) == 1
        assert 0.8 * share <= model.p_values(with_gaps).max() <= 2 * share
    else:
        assert flagged(model, with_gaps) < 0.06
    # The column still counts.
    new[:, 1] += 2.5
    assert flagged(model, new) > 0.95


def test_a_common_gap_does_not_land_between_two_modes():
    X = normal(2000, 3)
    X[:, 0] = 0.1 * X[:, 0] + np.arange(2000) % 2 * 10
    X[:700, 0] = np.nan
    model = fitted(X)
    assert flagged(model, X[:700]) < 0.06
    assert model.predict([[5, 0, 0]]) == -1


def test_scattered_gaps_are_ordinary_but_an_empty_row_is_not():
    X = normal(2000, 10)
    X[np.random.default_rng(1).random(X.shape) < 0.04] = np.nan
    model = fitted(X)
    assert flagged(model, X[np.isnan(X).sum(axis=1) == 1]) < 0.07
    assert model.predict(np.full((1, 10), np.nan)) == -1


def test_a_value_is_odd_where_nearly_all_were_gaps():
    X = normal(1000, 3)
    X[10:, 0] = np.nan
    assert flagged(fitted(X), X[:10]) == 1


def test_constant_and_empty_columns_change_nothing():
    X = normal(500, 3)
    padded = np.c_[X, np.full(500, 1.7e18), np.full(500, np.nan)]
    np.testing.assert_array_equal(fitted(padded).predict(padded), fitted(X).predict(X))


CLOCKS = {
    "serial": lambda rng, n: np.arange(n),
    "arrivals": lambda rng, n: 1.7e9 + rng.exponential(60, n).cumsum(),
    "late arrivals": lambda rng, n: np.arange(n) + rng.normal(0, 3, n),
    "days": lambda rng, n: np.arange(n) // 20,
    "pauses": lambda rng, n: (rng.exponential(1, n) + 400 * (np.arange(n) % 495 == 0)).cumsum(),
    "dates": lambda rng, n: (
        np.datetime64("2024") + rng.integers(99, size=n).cumsum().astype("m8[s]")
    ),
}


@pytest.mark.parametrize(
    ("clock", "order"),
    [
        *((clock, "kept") for clock in CLOCKS),
        ("arrivals", "reversed"),
        ("serial", "shuffled"),
        ("dates", "shuffled"),
    ],
)
def test_a_clock_raises_no_alarms_on_later_rows(clock, order):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(normal(6000, 3)).add_prefix("x").assign(clock=CLOCKS[clock](rng, 6000))
    seen = {"kept": np.arange(1000), "reversed": np.arange(1000)[::-1]}.get(
        order, rng.permutation(1000)
    )
    assert 0.03 <= flagged(fitted(frame.iloc[seen]), frame[1000:]) <= 0.075


@pytest.mark.parametrize("start", [0, 1.7e9])
@pytest.mark.parametrize("has_groups", [False, True])
def test_a_narrow_table_keeps_its_rate_after_its_clock_has_passed_training(start, has_groups):
    rng = np.random.default_rng(0)
    X = np.c_[rng.lognormal(size=4000), start + rng.exponential(60, 4000).cumsum()]
    groups = rng.integers(100, size=1000) if has_groups else None
    model = BallEnsemble(contamination=0.3, random_state=0).fit(X[:1000], groups=groups)
    assert 0.25 < flagged(model, X[1000:]) < 0.35


def test_few_amounts_that_reach_down_to_zero_may_be_tiny():
    for seed in range(20):
        X = normal(300, 2, seed)
        X[:, 0] = np.random.default_rng(seed).exponential(size=300) * (np.arange(300) % 5 == 0)
        assert fitted(X, n_estimators=1).predict([[1e-3, 0]]) == 1


def test_time_stamps_sorted_by_device_are_a_clock():
    stamps = np.tile(1.7e9 + 60 * np.arange(100), 8)
    model = fitted(np.c_[normal(800, 3), stamps])
    assert 0.025 <= flagged(model, np.c_[normal(800, 3, seed=1), stamps + 6000]) <= 0.08


@pytest.mark.parametrize("law", ["gaussian", "counts", "class"])
def test_a_sorted_measurement_is_no_clock(law):
    rng, X = np.random.default_rng(0), normal(1000, 3)
    values = {
        "gaussian": X[:, 0],
        "counts": rng.poisson(20, 1000),
        "class": rng.integers(3, size=1000),
    }
    X[:, 0] = np.sort(values[law])
    assert fitted(X).predict([[X[:, 0].mean() + 7 * X[:, 0].std(), 0, 0]]) == -1


def test_a_column_that_is_mostly_at_its_largest_value_is_no_clock():
    rng, X = np.random.default_rng(0), normal(3000, 3)
    X[:, 0] = -rng.exponential(20, 3000) * (rng.random(3000) < 0.015)
    refunds = fitted(X).score_samples([[-1, 0, 0], [-50, 0, 0], [-5000, 0, 0]])
    assert (np.diff(refunds) < 0).all()


def test_equally_likely_levels_are_not_rare_but_a_new_one_is():
    shops = np.random.default_rng(0).integers(100, size=3000)
    X = np.c_[normal(3000, 3), shops]
    model = fitted(X, column_roles={3: "category"})
    alarms = np.bincount(shops, model.predict(X) == -1) / np.bincount(shops)
    assert alarms.max() < 0.4
    assert model.predict([[0, 0, 0, 50], [0, 0, 0, 50.5]]).tolist() == [1, -1]


def test_a_level_in_the_wrong_company_is_odd():
    city = np.random.default_rng(0).integers(4, size=1500)
    frame = pd.DataFrame(normal(1500, 3), columns=["heat", "wind", "rain"])
    frame = frame.assign(heat=frame.heat + 8 * city, city=city.astype(str))
    wrong = frame[:200].assign(city=((city[:200] + 2) % 4).astype(str))
    assert flagged(fitted(frame), wrong) > 0.9
    pairs = pd.DataFrame({"country": city.astype(str), "currency": city.astype(str)})
    with pytest.warns(UserWarning, match="out of reach"):
        model = fitted(pairs)
    assert model.predict(pd.DataFrame({"country": "0", "currency": ["0", "1"]})).tolist() == [1, -1]


def test_irrelevant_categories_cost_little_ranking():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(correlated(3000, 4)).add_prefix("x")
    frame.loc[2500:, "x0"] += 1.2
    noisy = frame.assign(**{name: rng.integers(5, size=3000).astype(str) for name in "abc"})
    plain, cluttered = (
        roc_auc_score(np.arange(1000) >= 500, -fitted(X[:2000]).score_samples(X[2000:]))
        for X in (frame, noisy)
    )
    assert cluttered > plain - 0.06


@pytest.mark.parametrize("chosen", ["tier", 4])
def test_a_role_by_name_or_number_is_as_a_categorical_type(shop, chosen):
    frame = orders(1500).astype({"tier": int})
    found = fitted(frame, column_roles={chosen: "category"}).score_samples(frame)
    np.testing.assert_array_equal(found, shop.score_samples(frame))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([None] * 3 + [[1, 2]] * 47, "'bad' of X holds a list.*drop it"),
        (np.full(50, 1j), "'bad' of X holds a complex"),
    ],
)
def test_an_unusable_column_is_named(column, message):
    frame = pd.DataFrame({"good": normal(50, 1)[:, 0], "bad": column})
    model = fitted(frame.assign(bad=1.0))
    assert flagged(model, frame) == 1
    with pytest.raises(ValueError, match=message):
        model.fit(frame)
    with pytest.raises(NotFittedError):
        model.predict(frame)
    assert flagged(fitted(frame, column_roles={"bad": "ignore"}), frame) == 0.04


@pytest.mark.parametrize("X", [normal(300, 4).clip(0), documents(300, n_words=2000).toarray()])
def test_sparse_and_dense_rows_agree(X):
    expected = fitted(X).score_samples(X)
    model = fitted(sparse.csc_matrix(X))
    np.testing.assert_allclose(model.score_samples(sparse.coo_array(X)), expected)
    np.testing.assert_allclose(model.score_samples(X), expected)


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_text_stays_sparse_and_another_topic_is_odd():
    X, other = documents(2000), documents(100, topic=1)
    model = BallEnsemble(random_state=0, n_estimators=4)
    _, peak = peak_bytes(lambda: model.fit_predict(X))
    assert peak < 8 * np.prod(X.shape) / 8
    assert flagged(model, other) > 0.95
    shares = model.explain(other)
    assert sparse.issparse(shares)
    np.testing.assert_allclose(shares.sum(axis=1), 1)


def test_words_have_no_unit_but_a_huge_count_is_odd():
    X = documents(500, n_words=3000)
    word = X.sum(axis=0).argsort()[-10]
    X = X + sparse.csr_array(([1e4], ([0], [word])), shape=X.shape)
    model, scaled = fitted(X), X @ sparse.diags(10.0 ** np.arange(-30, 30).repeat(50))
    assert model.score_samples(X).argmin() == 0
    assert model.explain(X[[0]]).argmax() == word
    np.testing.assert_array_equal(fitted(scaled).predict(scaled), model.predict(X))


def test_measurements_beside_words_keep_their_values():
    X = sparse.hstack([normal(500, 2), documents(500, n_words=3000)], format="lil")
    model = fitted(X)
    X[:20, 1] = 7
    assert flagged(model, X[:20]) == 1
    assert (model.explain(X[:20]).argmax(axis=1) == 1).all()


def test_embeddings_need_no_square_matrix():
    rng, d = np.random.default_rng(0), 5000
    basis = rng.normal(size=(12, d)).astype(np.float32)
    X = normal(400, 12).astype(np.float32) @ basis + rng.normal(size=(400, d)).astype(np.float32)
    model, peak = peak_bytes(lambda: fitted(X[:250], n_estimators=4))
    assert peak < 4 * d * d / 2
    assert flagged(model, X[300:]) < 0.15
    assert flagged(model, rng.permuted(X[300:], axis=1)) > 0.9


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ"])
def test_dates_in_text_are_a_clock(spelling):
    days = pd.Timestamp("2024") + pd.to_timedelta(np.arange(2000) // 50, "D")
    frame = with_column(days.strftime(spelling))
    frame.loc[::4, "extra"] = "0000-00-00"
    model = fitted(frame[:600])
    assert 0.03 <= flagged(model, frame[600:]) <= 0.075
    for fault in "1970-01-01", "soon":
        assert flagged(model, frame[600:640].assign(extra=fault)) == 1


def test_the_date_of_a_single_training_day_may_go_on():
    frame = with_column(pd.Timestamp("2024") + pd.to_timedelta(np.arange(2400) // 600, "D"))
    assert 0.03 <= flagged(fitted(frame[:600]), frame[600:]) <= 0.075


@pytest.mark.parametrize("lines", [2, 3, 8])
def test_later_groups_may_have_new_identifiers(lines):
    frame = with_column([f"order {k // lines}" for k in range(2400)])
    model = fitted(frame[:600])
    assert 0.03 <= flagged(model, frame[600:]) <= 0.075
    assert flagged(model, frame[:40].assign(extra=None)) == 1


def test_a_sorted_category_is_no_identifier():
    frame = with_column([f"shop {chr(97 + k // 50)}" for k in range(1000)])
    assert flagged(fitted(frame), frame[:40].assign(extra="shop z")) == 1


def test_levels_of_mixed_types_are_read_alike_in_any_batch():
    frame = with_column(pd.Categorical([1, 2, "other"] * 100))
    model = fitted(frame)
    np.testing.assert_allclose(model.score_samples(frame[::3]), model.score_samples(frame)[::3])


@pytest.mark.filterwarnings("ignore:contamination=0.05 is out of reach")
def test_a_measurement_that_is_often_zero_keeps_its_values_beside_one_hot_codes():
    rng = np.random.default_rng(0)
    price = rng.normal(100, 30, 2000) * (rng.random(2000) < 0.7)
    frame = pd.get_dummies((np.arange(2000) % 400).astype(str)).assign(price=price)
    model = fitted(frame, n_estimators=4)
    for fault in 400, -100, np.nan:
        assert flagged(model, frame[:40].assign(price=fault)) == 1


@pytest.mark.filterwarnings("error")
def test_the_largest_floats_can_be_scored():
    X = normal(300, 3)
    X[:20, 0] = X[50, 1] = np.finfo(float).min
    X[51, 1] = np.finfo(float).max
    assert np.isfinite(fitted(X).score(X))
