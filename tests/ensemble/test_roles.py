"""The guesses about columns: shown, overridden, and cheap when they are wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from skmeb import BallEnsemble
from tests.ensemble.tables import documents, fitted, flagged, normal, orders, with_column


def test_columns_show_what_the_fit_decided():
    frame = orders(600).assign(note=[f"see me at {k} pm" for k in range(600)])
    frame.loc[::9, "price"] = -9999
    columns = pd.DataFrame(fitted(frame, column_roles={"gift": "ignore"}).columns_)
    assert dict(zip(columns.column, columns.role, strict=True)) == {
        **dict.fromkeys(["items", "price", "wait", "rating", "version"], "number"),
        **{"serial": "identifier", "token": "identifier", "city": "category", "tier": "category"},
        **{"stamp": "time", "gift": "ignore", "note": "text"},
    }
    assert columns.fill_values.tolist() == [[-9999] * (name == "price") for name in frame]
    assert columns.set_index("column").reason["version"] == "a constant"
    words = fitted(documents(100, n_words=2000), n_estimators=1).columns_
    assert words["column"] == list(range(2000))
    assert "word" in words["reason"][1999]


@pytest.mark.parametrize(
    ("role", "labels"),
    [
        ("number", [1, 1, -1, -1, -1]),
        ("category", [1, -1, -1, -1, -1]),
        ("time", [1, 1, 1, -1, -1]),
        ("identifier", [1, 1, 1, 1, -1]),
        ("ignore", [1, 1, 1, 1, 1]),
    ],
)
@pytest.mark.parametrize("key", ["extra", 3])
def test_a_role_is_obeyed(role, labels, key):
    model = fitted(with_column(np.arange(600) % 30 * 2.0), column_roles={key: role})
    new = pd.DataFrame({"x0": 0, "x1": 0, "x2": 0, "extra": [30, 31, 300, -1e6, np.nan]})
    assert model.predict(new).tolist() == labels
    assert model.columns_["role"][3] == role


@pytest.mark.parametrize(
    ("column", "role"), [("city", "number"), ("token", "time"), ("price", "text")]
)
def test_a_role_that_a_column_cannot_have_is_named(column, role):
    with pytest.raises(ValueError, match=f"Column '{column}' of X cannot have the role '{role}'"):
        fitted(orders(50), column_roles={column: role})


ROWS = np.arange(3000)
LATE = np.random.default_rng(0).exponential(30, 3000)
DAYS = pd.Timestamp("2021-01") + pd.to_timedelta(ROWS // 12, "D")
#: A column that grows with the rows, and a value that it must not take.
GROWING = {
    "two years": (2022 + ROWS // 700, 2109),
    "years in any order": (np.r_[2019 + ROWS[:1000] * 7 % 3, 2022 + ROWS[1000:] % 2], 2109),
    "a year that has just begun": (2022 + (ROWS + 10) // 1000, 2109),
    "fiscal years": ([f"FY{22 + k // 700}" for k in ROWS], None),
    "years as a category": (pd.Categorical(2022 + ROWS // 700), np.nan),
    "months as numbers": (DAYS.year * 100 + DAYS.month, 210901),
    "months as text": (DAYS.strftime("%b %Y"), "Jan 2109"),
    "days as numbers": (DAYS.strftime("%Y%m%d").astype(int), 21090101),
    "dates": (DAYS, pd.Timestamp("2109")),
    "late epoch seconds": (1.7e9 + ROWS + LATE, 4.4e9),
    "late seconds": (ROWS + LATE, 1e5),
    "visits": (5000 + ROWS // 40, 50_000),
    "named visits": ([f"V-{k // 70}" for k in ROWS], None),
    "a warming bearing": (60 + ROWS / 100 + 0.05 * normal(3000, 1)[:, 0], 140),
    "a draining tank": (900 - ROWS / 10 + normal(3000, 1)[:, 0], 1200),
}


@pytest.mark.parametrize("name", GROWING)
def test_what_grows_makes_no_alarms_but_is_still_judged(name):
    values, fault = GROWING[name]
    frame = with_column(values)
    model = fitted(frame[:1000], n_estimators=4)
    assert 0.02 <= flagged(model, frame[1000:2900]) <= 0.08
    assert flagged(model, frame[1000:1040].assign(extra=fault)) == 1


@pytest.mark.parametrize(
    "values",
    [np.random.default_rng(0).permutation(20_000), np.tile(np.arange(100), 200) * 60.0],
    ids=["shuffled serial numbers", "a clock for each device"],
)
def test_growth_is_judged_on_the_table_and_not_on_its_sample(values):
    model = fitted(with_column(values), max_samples=1000, n_estimators=2)
    assert flagged(model, with_column(values[:1000] + values.max())) < 0.08


def test_a_trend_must_agree_with_its_row():
    frame = with_column(60 + ROWS[:1000] / 100 + 0.05 * normal(1000, 1, seed=1)[:, 0])
    frame["x0"] = frame.extra + 0.1 * frame.x0
    assert flagged(fitted(frame), frame[100:200].assign(extra=68)) == 1


def test_a_far_repeated_value_is_not_pooled_with_the_gaps():
    X = normal(2000, 3)
    X[:600, 0], X[600:603, 0], X[603:900, 0] = np.nan, 5000, -9999
    model = fitted(X, contamination=0.01)
    assert flagged(model, X[600:603]) == 1
    assert flagged(model, X[:600]) < 0.02
    assert flagged(model, X[603:900]) < 0.04


def test_an_off_state_has_to_agree_with_its_row():
    is_on = np.arange(1500) % 5 > 0
    X = (normal(1500, 2) + np.array([400, 8])) * is_on[:, None]
    model = fitted(X)
    assert flagged(model, X[~is_on]) == 0
    assert flagged(model, X[is_on][:100] * [0, 1]) > 0.95


@pytest.mark.parametrize(
    ("old", "new"),
    [(7, 8), ("spring", "summer"), (normal(400, 1, seed=1)[:, 0], 500.0), (1.5, "?")],
)
def test_a_flood_from_one_column_is_told_and_changes_no_label(old, new):
    frame = with_column(np.zeros(400)).assign(extra=old)
    model = fitted(frame, n_estimators=2)
    batch = pd.concat([frame[:200], frame[200:].assign(extra=new)])
    with pytest.warns(UserWarning, match="Column 'extra' of X made 5.% .* column_roles") as caught:
        labels = model.predict(batch)
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(labels[150:250], model.predict(batch[150:250]))


def many_levels(rng, n):
    return with_column([f"c{k}" for k in rng.integers(250, size=n)]).assign(x0=rng.normal(size=n))


def many_gaps(rng, n, share):
    X = rng.normal(size=(n, 4)) @ normal(4, 50) + 0.1 * rng.normal(size=(n, 50))
    return np.where(rng.random(X.shape) < share, np.nan, X)


@pytest.mark.parametrize(
    ("make", "n"),
    [
        (many_levels, 900),
        (lambda rng, n: many_gaps(rng, n, 0.5), 250),
        (lambda rng, n: many_gaps(rng, n, 0.9), 250),
    ],
)
def test_nothing_that_is_fitted_lets_a_row_vouch_for_itself(make, n):
    tables = [make(np.random.default_rng(seed), n + 1000) for seed in range(5)]
    assert 0.03 < np.mean([flagged(fitted(X[:n], n_estimators=4), X[n:]) for X in tables]) < 0.075


@pytest.mark.filterwarnings("ignore:.*by values that training lacked")
@pytest.mark.parametrize("memory", [0, 0.98])
def test_ordered_rows_keep_the_rate_and_still_find_faults(memory):
    rates = []
    for seed in range(4):
        X = lfilter([1], [1, -memory], normal(3000, 5, seed), axis=0)[500:]
        model = fitted(X[:1200], ordered=True, n_estimators=4)
        rates.append([flagged(model, X[1200:]), np.mean(model.p_values(X[1200:]) <= 0.2)])
        assert flagged(model, X[1200:] + 12 * X.std() * np.eye(5)[0]) > 0.95
    labelled, by_p_values = np.mean(rates, axis=0)
    assert 0.005 < labelled < 0.08
    assert 0.05 < by_p_values < 0.25


def patients(n, seed):
    groups = np.random.default_rng(seed).permutation(n).astype(str).repeat(10)
    return normal(n, 5, seed).repeat(10, axis=0) + 0.05 * normal(10 * n, 5, seed + 9), groups


def test_groups_keep_the_rate_for_new_groups():
    (X, groups), (new, _) = patients(200, 0), patients(300, 1)
    model = BallEnsemble(random_state=0, n_estimators=4)
    assert flagged(model.fit(X), new) > 0.5
    assert 0.02 < flagged(model.fit(X, groups=groups), new) < 0.08
    stream = BallEnsemble(random_state=0, n_estimators=4)
    for rows in np.split(np.arange(2000), [1005]):
        stream.partial_fit(X[rows], groups=pd.Series(groups[rows].astype(int)))
    assert stream.offset_ == model.offset_


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([1] * 50, "one group"),
        ([1, 2], "one for each row"),
        ([1, None] * 25, "first in row 1"),
    ],
)
def test_bad_groups_are_named(groups, message):
    with pytest.raises(ValueError, match=message):
        BallEnsemble().fit(normal(50, 2), groups=groups)
