"""The plain columns that a column becomes, the order of the rows, and what a model stores."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skmeb import BallEnsemble
from tests.ensemble.tables import fitted, flagged, normal, with_column


def assert_caught(frame, **faults):
    """Fit on all but 150 rows, which must be ordinary, and alarms once they have the faults."""
    model, new = fitted(frame[:-150], n_estimators=2), frame[-150:]
    assert flagged(model, new) < 0.13
    assert flagged(model, new.assign(**faults)) > 0.9


def stamps(first_hour, n_hours, zone=None, n=1000):
    rng = np.random.default_rng(1)
    hours = 24 * rng.integers(100, 160, n) + first_hour + n_hours * rng.random(n)
    return (
        pd.Series(pd.Timestamp("2023") + pd.to_timedelta(hours, "h"))
        .dt.floor("s")
        .dt.tz_localize(zone)
    )


@pytest.mark.parametrize(
    ("usual", "fault"), [("{} MB", "{} GB"), ("{} mW", "{} MW"), ("{} DR", "{} CR"), ("{}", "<{}")]
)
def test_the_text_around_a_number_counts(usual, fault):
    sizes = (600 + 40 * normal(1000, 1, 1)[:, 0]).round()
    texts = [usual.format(x) if k % 3 else fault.format(x // 200) for k, x in enumerate(sizes)]
    assert_caught(with_column(texts), extra=[fault.format(x) for x in sizes[:150]])


@pytest.mark.parametrize("spell", [lambda x: x, lambda x: x.dt.strftime("%d/%b/%Y:%H:%M:%S %z")])
def test_the_hour_of_a_stamp_is_judged_on_its_own_clock(spell):
    logins = stamps(9, 8, "Asia/Tokyo")
    assert_caught(with_column(spell(logins)), extra=spell(logins - pd.Timedelta(8.5, "h")))


def test_a_change_of_the_clocks_makes_no_alarms():
    opening = stamps(8, 0.5).sort_values(ignore_index=True) - pd.Timedelta(60, "D")
    frame = with_column(opening.dt.tz_localize("Europe/Berlin"))
    is_winter = opening < "2023-03-26"
    assert flagged(fitted(frame[is_winter]), frame[~is_winter]) < 0.13


def test_times_of_day_wrap_at_midnight():
    jobs = stamps(23, 0.97).dt.strftime("%H:%M:%S").mask(np.arange(1000) % 100 == 7, "00:01:00")
    frame = with_column(jobs)
    model = fitted(frame)
    assert flagged(model, frame[:100].assign(extra="00:00:20")) < 0.5
    assert flagged(model, frame[:100].assign(extra="12:00:00")) == 1


def test_an_end_before_its_start_is_an_alarm():
    start = stamps(0, 24)
    lengths = pd.to_timedelta(np.exp(normal(1000, 1, 1)[:, 0]), "h").round("s")
    assert_caught(with_column(start).assign(end=start + lengths), end=start - lengths)


def test_a_date_may_be_missing_only_where_its_row_says_so():
    is_open = np.arange(1000) % 3 == 0
    frame = with_column(stamps(0, 24).mask(is_open)).assign(state=np.where(is_open, "open", "sent"))
    assert_caught(frame, state=np.where(is_open, "sent", "open")[-150:])


def test_a_stated_format_is_used_and_shown():
    frame = with_column(stamps(9, 8).dt.strftime("%Hh%M %j|%y"))
    model = fitted(frame, column_roles={"extra": "%Hh%M %j|%y"})
    assert (model.columns_["role"][-1], model.columns_["format"][-1]) == ("time", "%Hh%M %j|%y")
    assert flagged(model, frame[:50].assign(extra="03h10 120|23")) == 1


def test_a_later_batch_in_doubt_is_a_warning():
    frame = with_column(stamps(0, 0))
    with pytest.warns(UserWarning, match="Column 'extra' of X is ambiguous.*column_roles"):
        fitted(frame).predict(frame[:1].assign(extra="05/04/2023"))


KEYS = {
    "numbered shops": lambda k: 1000 + k // 25,
    "named shops": lambda k: np.array([f"shop {x // 25:03}" for x in k]),
    "a measurement": lambda k: np.sort(normal(len(k), 1, 2)[:, 0]),
    "a meter": lambda k: 50_000 + 37 * k + k % 7,
    "years": lambda k: 1990 + k // 25,
}


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.sampled_from(sorted(KEYS)), st.booleans(), st.integers(0, 10**6))
def test_values_that_training_has_seen_are_judged_as_in_the_shuffled_table(name, falls, seed):
    rng, k = np.random.default_rng(seed), np.arange(500)
    frame = pd.DataFrame({"key": KEYS[name](k), "size": k // 25 + 0.2 * rng.normal(size=500)})
    faulty = frame.assign(key=np.roll(frame.key, 250))
    in_order = fitted(frame[:: -1 if falls else 1], n_estimators=2)
    shuffled = fitted(frame.sample(frac=1, random_state=seed), n_estimators=2)
    assert np.mean(in_order.predict(frame) == shuffled.predict(frame)) > 0.95
    assert flagged(in_order, faulty) >= flagged(shuffled, faulty) - 0.02 > 0.9


def test_labels_and_groups_follow_their_rows_through_a_merge():
    frame = pd.DataFrame(normal(600, 2), columns=["a", "b"]).assign(key=np.arange(600) % 50)
    frame["label"] = np.where(frame.a > 1.5, 1.0, np.nan)
    keys = dd.from_pandas(pd.DataFrame({"key": np.arange(50), "site": np.arange(50) % 7}), 3)
    merged = dd.from_pandas(frame, 4).merge(keys, on="key", broadcast=False)
    model = BallEnsemble(random_state=0).fit(
        merged[["a", "b"]], labels=merged.label, groups=merged[["site", "key"]]
    )
    assert_array_equal(model.predict(pd.DataFrame({"a": [1.9, -1.7], "b": 0.0})), [-1, 1])


@pytest.mark.parametrize("max_samples", ["auto", 200])
def test_a_model_stores_only_the_text_that_it_needs(max_samples):
    frame = with_column([f"secret{k % 400}@example.org" for k in range(1200)])
    frame["note"] = [f"note-{k}-x" for k in range(1200)]
    model = BallEnsemble(column_roles={"extra": "ignore"}, max_samples=max_samples, random_state=0)
    model.fit(frame[:150], labels=np.r_[1, 0, [np.nan] * 148]).partial_fit(frame[150:])
    stored = pickle.dumps(model.add_labels(frame[-2:], [1, 0]))
    assert b"secret" not in stored
    assert 0 < stored.count(b"note-") <= (1200 if max_samples == "auto" else 200) + 4


def test_digits_that_a_stated_format_does_not_fit_are_unreadable():
    frame = with_column(stamps(0, 0).dt.strftime("%Y%m%d").astype(int))
    model = fitted(frame, column_roles={"extra": "%Y%m%d"})
    told = model.reasons(frame[:3].assign(extra=[20231301, 20230231, 20239999]))
    assert told.kind.tolist() == 3 * ["unreadable"]


@pytest.mark.parametrize("form", ["{} января 2024 г.", "1{} 1/2"])
def test_spellings_that_no_format_fits_are_a_warning(form):
    with pytest.warns(UserWarning, match="looks like"):
        fitted(with_column([form.format(k % 28 + 1) for k in range(100)]))


def test_excels_separator_line_is_a_warning():
    with pytest.warns(UserWarning, match="skiprows=1"):
        fitted(pd.DataFrame(normal(100, 2), columns=["sep=", "Unnamed: 1"]))


@pytest.mark.parametrize("n_days", [2, 4, 5])
def test_a_daily_cycle_is_no_drift(n_days):
    at = pd.date_range("2025", periods=288 * n_days, freq="5min")
    load = np.where((at.hour >= 9) & (at.hour < 18), 80, 20) + 2 * normal(len(at), 1)[:, 0]
    model = fitted(pd.DataFrame({"at": at, "load": load}), ordered=True, contamination=0.01)
    assert (
        flagged(model, pd.DataFrame({"at": at[-1] + pd.Timedelta(12, "h"), "load": [0, 150]})) == 1
    )


@pytest.mark.parametrize("hour", [1, 12])
def test_two_rush_hours_are_usual_hours(hour):
    logins = stamps(6, 2) + pd.to_timedelta(np.arange(1000) % 2 * 12, "h")
    assert_caught(with_column(logins), extra=stamps(hour, 1)[:150].to_numpy())


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d_%H-%M-%S", "%Y-%m-%dT%H", "(%Y-%m-%d %H:%M)", '="%Y-%m-%d %H:%M"']
)
def test_stamps_of_file_names_and_exports_are_dates(form):
    night = stamps(2, 2)[:150].dt.strftime(form).to_numpy()
    assert_caught(with_column(stamps(9, 8).dt.strftime(form)), extra=night)


@pytest.mark.parametrize("forms", [('="{}"', '"{}"'), ("Dr {}", "Cr {}")])
def test_amounts_in_quotes_or_after_debit_and_credit_are_numbers(forms):
    amounts = (600 + 40 * normal(1000, 1, 1)[:, 0]).round(2)
    texts = [forms[k % 2].format(x) for k, x in enumerate(amounts)]
    assert_caught(with_column(texts), extra=forms[0].format(999.25))


@pytest.mark.parametrize("form", ["%Y-%j %H:%M", "%y%m%d %H%M%S"])
def test_stamps_that_no_format_fits_are_a_warning(form):
    with pytest.warns(UserWarning, match="looks like dates"):
        fitted(with_column(stamps(9, 8).dt.strftime(form)))


def test_stamps_as_digits_go_on_into_the_next_year():
    at = pd.date_range("2024-11-20", periods=1200, freq="h")
    frame = with_column(at.strftime("%Y%m%d%H%M%S").astype(int))
    assert flagged(fitted(frame[:900]), frame[1010:]) < 0.13


def test_a_measurement_near_2000_goes_on_for_no_span():
    assert_caught(with_column((2000 + 10 * normal(1000, 1, 1)[:, 0]).round()), extra=2065.0)


@pytest.mark.parametrize("negative_share", [0.02, 0.5, 1])
def test_zeros_vouch_for_no_tiny_amount_of_either_sign(negative_share):
    rng = np.random.default_rng(0)
    amounts = rng.lognormal(5, 0.6, 1000) * np.where(rng.random(1000) < negative_share, -1, 1)
    assert_caught(with_column(amounts * (rng.random(1000) < 0.4)), extra=amounts[:150] / 300)


@pytest.mark.parametrize("value", [0, 190])
def test_a_repeated_extreme_within_the_asked_share_is_an_alarm(value):
    X = 100 + 10 * normal(1000, 2)
    X[:40] = value
    assert flagged(fitted(X), X[:40]) == 1


def test_a_far_value_is_blamed_and_not_its_exact_partner():
    frame = pd.DataFrame({"x": 50 + normal(900, 1)[:, 0]})
    frame["y"] = (10 * frame.x).round()
    new = frame[:2] * np.array([[10, 1], [1, 10]])
    assert fitted(frame).reasons(new).column.tolist() == ["x", "y"]


def test_a_date_far_outside_is_not_told_by_its_weekday():
    frame = with_column(pd.date_range("2024", periods=900, freq="h")).assign(k=np.arange(900))
    told = fitted(frame).reasons(frame[:1].assign(extra=pd.Timestamp("1970")))
    assert "earlier than all" in told.reason.item()


def test_a_level_that_came_after_the_last_refit_is_counted():
    frame = with_column(["u", "v"] * 500)
    model = fitted(frame).partial_fit(later := frame[:30].assign(extra="zed"))
    assert "as in 30 of the 1,030" in model.reasons(later[:1]).reason.item()


@pytest.mark.parametrize(("n_strays", "fault"), [(2, {"extra": "w"}), (6, {"constant": 2.0})])
def test_stray_levels_elsewhere_excuse_nothing_new(n_strays, fault):
    strays = {f"s{k}": np.where(np.arange(200) == k, "x", "y") for k in range(n_strays)}
    frame = with_column(["u", "v"] * 100).assign(constant=1.0, **strays)
    assert flagged(fitted(frame), frame[50:].assign(**fault)) == 1


def test_wild_values_elsewhere_excuse_no_far_value():
    X = normal(400, 4)
    X[[7, 9, 11], [1, 2, 3]] = 1e4, 500, -900
    assert flagged(fitted(X, contamination=0.005), X[50:150] + np.array([25, 0, 0, 0])) == 1
