"""What is found, what is left alone, and what is said about it."""

import re

import numpy as np
import pandas as pd
import pytest

from skmeb import SeriesDetector
from tests.series.metrics import CUT, DAY, alarms, noise, spoiled, wave


@pytest.fixture(scope="module")
def model():
    return SeriesDetector().fit(wave()[:CUT])


def covering(found, first, last):
    return found[(found.end >= first) & (found.start <= last)]


def oddest(model, frame, first, last):
    found = covering(model.incidents(frame[frame.index >= CUT]), *wave()["at"][[first, last]])
    return found.loc[found.n_rows.idxmax()], len(found)


def numbers(sentence):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*", sentence)]


@pytest.mark.parametrize(("change", "kind"), [(12, "spike"), (-12, "drop"), (1e200, "spike")])
def test_a_spike_is_brief_and_told_with_its_value(model, change, kind):
    frame = spoiled(wave(), 1600, change)
    incident, _ = oddest(model, frame, 1600, 1600)
    assert (incident.start, incident.kind, incident.value) == (
        frame["at"][1600],
        kind,
        frame.cpu[1600],
    )
    assert incident.expected == pytest.approx(wave().cpu[1600], abs=3)
    assert numbers(incident.reason)[-1] == pytest.approx(incident.expected, abs=0.5)
    assert incident.n_rows <= (10 if abs(change) < 100 else DAY + 1)


def with_wild_values(values):
    # The last day of training is clean, since a fault keeps the shape odd for a period.
    frame, rows = wave(), np.random.default_rng(1).choice(CUT - DAY, len(values), replace=False)
    frame.loc[rows, "cpu"] = values
    return frame


@pytest.mark.parametrize(
    "values",
    [[1e9, -9999], [0] * 3, [500, 300, 900], [np.inf] * 3, [-9999] * 10, [-9999] * 60, [0] * 40],
    ids=lambda values: f"{len(values)} like {values[0]}",
)
def test_wild_values_in_training_hide_neither_the_period_nor_later_spikes(values):
    frame, rows = with_wild_values(values), np.arange(1500, 1900, 100)
    model = SeriesDetector().fit(frame[:CUT])
    assert model.columns_["period"] == SeriesDetector().fit(wave()[:CUT]).columns_["period"]
    assert alarms(model, frame[CUT:]).mean() <= 0.02
    assert alarms(model, spoiled(frame, rows, [9, -9, 9, -9])[CUT:])[rows - CUT].all()


@pytest.mark.parametrize(("count", "is_alarm"), [(3, True), (60, False)])
def test_a_fill_value_is_an_alarm_if_it_is_rare_or_stays(count, is_alarm):
    frame = with_wild_values([-9999] * count)
    frame.loc[[1600, *range(1800, 1830)], "cpu"] = -9999
    model = SeriesDetector().fit(frame[:CUT])
    assert alarms(model, frame[CUT:])[1600 - CUT] == is_alarm
    assert model.reasons(frame[CUT:]).value[1829] == -9999
    assert model.columns_["fill_values"] == [[], [] if is_alarm else [-9999]]


def test_a_stuck_value(model):
    frame = wave()
    frame.loc[1600:1626, "cpu"] = 41.25
    incident, count = oddest(model, frame, 1606, 1626)
    assert (count, incident.kind) == (1, "stuck")
    assert incident.reason.startswith(
        "cpu stayed at 41.25 for 6 h 30 min, where it usually moves by"
    )


def test_a_hole_and_missing_values(model):
    incident, _ = oddest(model, wave().drop(range(1601, 1640)), 1640, 1640)
    assert incident.reason == "No row came for 10 h, where one usually comes every 15 min."
    incident, _ = oddest(model, spoiled(wave(), range(1600, 1620), np.nan), 1600, 1619)
    assert incident.reason == "cpu had no value for 5 h."
    assert not alarms(model, spoiled(wave(), 1600, np.nan)[CUT:])[1600 - CUT]


def test_a_burst_of_noise(model):
    incident, count = oddest(
        model, spoiled(wave(), range(1600, 1660), 5 * noise(60, 5)), 1600, 1659
    )
    assert (count, incident.kind) == (1, "noise")


@pytest.mark.parametrize("size", [6, -40])
def test_a_lasting_level_is_one_incident_and_then_normal(size):
    frame = spoiled(wave(30), range(1500, 30 * DAY), size)
    model = SeriesDetector().fit(frame[:CUT])
    incident, count = oddest(model, frame[:1700], 1500, 1699)
    assert (count, incident.kind) == (1, "shift")
    assert numbers(incident.reason)[0] == pytest.approx(abs(size), rel=0.2)
    rates = []
    for start in range(CUT, len(frame), DAY):
        rates.append(alarms(model, frame[start : start + DAY]).mean())
        model.partial_fit(frame[start : start + DAY])
    assert np.mean(rates[5:]) < 0.03
    later = spoiled(wave(31), range(31 * DAY), size)
    assert alarms(model, spoiled(later, 30 * DAY + 9, 8)[30 * DAY :])[9]


def test_an_odd_shape_within_the_usual_range():
    x = np.sin(np.arange(4000) * 2 * np.pi / 50) + 0.03 * noise(4000)
    x[3500:3525] = np.interp(np.arange(25), [0, 12, 25], [0, 0.6, 0]) + 0.03 * noise(25, 1)
    scores = SeriesDetector().fit(x[:3000]).score_samples(x[3000:])
    assert 500 <= scores.argmin() <= 550


@pytest.mark.parametrize("trend", ["line", "walk", "growth"])
def test_a_trend_floods_nothing_and_hides_no_spike(trend):
    t = np.arange(3000.0)
    x = {"line": t, "walk": noise(3000, 1).cumsum(), "growth": 100 * np.exp(t / 1500)}[trend]
    x = x + noise(3000) + 15 * (t == 2500)
    is_alarm = alarms(SeriesDetector().fit(x[:1500]), x[1500:])
    assert is_alarm[1000]
    assert is_alarm.mean() < (0.08 if trend == "growth" else 0.03)


def test_sensors_that_stop_agreeing():
    inflow = noise(3000).cumsum()
    frame = pd.DataFrame({"inflow": inflow, "outflow": 2 * inflow + 0.3 * noise(3000, 1)})
    frame.loc[2500:, "outflow"] += np.minimum(np.arange(500) / 50, 3)
    model = SeriesDetector().fit(frame[:2000])
    is_alarm, found = alarms(model, frame[2000:]), model.incidents(frame[2000:])
    assert is_alarm[:500].mean() < 0.04 < 0.8 < is_alarm[650:800].mean()
    assert found.kind[found.n_rows.idxmax()] == "disagreement"
    assert model.columns_["given"] == [["outflow"], ["inflow"]]


PEAKS = {
    "daily": ("15min", 40 * DAY, lambda at: (at.hour == 6) & (at.minute < 30)),
    "weekly": ("1h", 24 * 84, lambda at: (at.day_of_week == 0) & (at.hour == 9)),
    "monthly": ("1D", 1100, lambda at: at.day == 1),
    "month's end": ("1D", 1100, lambda at: at.is_month_end),
    "monthly, by the hour": ("1h", 24 * 300, lambda at: (at.day == 1) & (at.hour < 3)),
}


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("name", PEAKS)
def test_a_usual_peak_is_no_alarm_but_its_absence_is(name, zone):
    step, n, rule = PEAKS[name]
    at = pd.date_range("2025-03-03", periods=n, freq=step, tz=zone)  # the clock changes on the 30th
    is_peak, cut = np.asarray(rule(at)), n * 6 // 10
    usual = 100 + 10 * np.sin(at.hour * np.pi / 12) - 15 * (at.day_of_week > 4) * (name != "daily")
    load = pd.Series(usual + 60 * is_peak * (1 + 0.05 * noise(n, 1)) + 2 * noise(n), at)
    model, new, is_peak = SeriesDetector().fit(load[:cut]), load[cut:].copy(), is_peak[cut:]
    assert alarms(model, new)[is_peak].mean() <= 0.15
    assert alarms(model, new).mean() <= 0.04
    last = np.flatnonzero(is_peak)[-1]
    new.iloc[last] = usual[cut + last]
    assert model.reasons(new).kind.iloc[last] == "absence"


def test_a_clock_without_a_zone_may_skip_an_hour():
    frame = wave(start="2025-03-12", tz="Europe/Berlin")
    frame["at"] = frame["at"].dt.tz_localize(None)
    assert "hole" not in set(SeriesDetector().fit(frame[:CUT]).incidents(frame[CUT:]).kind)


def test_nights_and_weekends_without_rows_are_no_holes():
    frame = wave(42)
    frame = frame[(frame["at"].dt.day_of_week < 5) & frame["at"].dt.hour.between(8, 17)]
    found = SeriesDetector().fit(frame[:800]).incidents(frame[800:].drop(frame.index[890:905]))
    assert found.start[found.kind == "hole"].tolist() == [frame["at"].iloc[905]]


def test_what_has_been_seen_a_few_times_stops_alarming():
    spikes = 1000 + np.random.default_rng(0).integers(150, 250, 14).cumsum()
    x = noise(4000) + 30 * np.isin(np.arange(4000), spikes)
    model, found = SeriesDetector().fit(x[:1000]), []
    for start in range(1000, 4000, 100):
        found += alarms(model, x[start : start + 100]).tolist()
        model.partial_fit(x[start : start + 100])
    assert np.take(found, spikes - 1000).tolist()[:3] == [True] * 3
    assert not np.take(found, spikes - 1000)[8:].any()
    assert alarms(model, np.r_[noise(20, 1), 60])[-1]


def test_a_counter_is_judged_by_its_rise():
    rises = np.random.default_rng(0).poisson(100, 3000)
    rises[2600] = 200
    total = np.concatenate([each.cumsum() for each in np.split(rises, [700, 2300])])
    model = SeriesDetector().fit(total[:2000])
    is_alarm = alarms(model, total[2000:])
    assert (is_alarm[300], is_alarm[600], model.columns_["role"]) == (False, True, ["counter"])
    assert is_alarm.mean() < 0.03


@pytest.mark.parametrize("kind", ["noise", "counts", "rare counts", "heavy", "uneven", "columns"])
def test_ordinary_rows_are_flagged_at_about_the_rate(kind):
    rng = np.random.default_rng(0)
    at = pd.Timestamp("2025") + pd.to_timedelta(rng.exponential(600, 8000).cumsum(), "s")
    X = {
        "noise": noise(8000),
        "counts": rng.poisson(4, 8000),
        "rare counts": rng.poisson(0.1, 8000),
        "heavy": rng.lognormal(0, 1, 8000),
        "uneven": pd.Series(10 * np.sin((at.hour + at.minute / 60) * np.pi / 12) + noise(8000), at),
        "columns": rng.normal(size=(8000, 4)) @ rng.normal(size=(4, 4)),
    }[kind]
    assert 0.002 <= alarms(SeriesDetector().fit(X[:4000]), X[4000:]).mean() <= 0.022


def test_noise_that_grows_with_the_level():
    x = 100 * np.exp(np.arange(3000) / 1000) * (1 + 0.05 * noise(3000))
    assert alarms(SeriesDetector().fit(x[:1500]), x[1500:]).mean() < 0.08


@pytest.mark.parametrize("wild", [1e9, np.inf])
def test_a_wild_training_value_hides_nothing(wild):
    x = noise(3000)
    x[[700, 2000]] = wild, 9
    assert alarms(SeriesDetector().fit(x[:1500]), x[1500:])[500]


def test_a_column_that_training_lacked_is_not_judged():
    X = np.c_[noise(900), np.where(np.arange(900) > 500, 1, np.nan)]
    assert alarms(SeriesDetector().fit(X[:500]), X[500:]).mean() < 0.04


def test_a_constant_is_quiet_until_it_moves():
    model = SeriesDetector().fit(np.full(300, 7.0))
    assert np.flatnonzero(alarms(model, np.r_[np.full(400, 7.0), 7.5])).tolist() == [400]


@pytest.mark.parametrize("limits", [{"direction": "up"}, {"direction": "down"}, {"min_change": 8}])
def test_every_alarm_obeys_the_limits(limits):
    frame = spoiled(wave(), [1500, 1600, 1700], [20, -20, 6])
    frame = spoiled(frame, range(1780, 1830), 5)
    told = SeriesDetector(**limits).fit(frame[:CUT]).reasons(frame[CUT:]).dropna(subset="kind")
    changes = (told.value - told.expected).astype(float)
    sign = {"up": 1, "down": -1}.get(limits.get("direction"))
    assert (changes * sign > 0).all() if sign else (abs(changes) >= 8).all()
    assert (1500 in told.index, 1600 in told.index) == (sign != -1, sign != 1)
    assert sign or 1700 not in told.index


def test_limits_by_column():
    frame = spoiled(wave().assign(io=wave(seed=1).cpu), [1500, 1600], [20, -20])
    frame = spoiled(frame, [1700, 1800], [20, -20], "io")
    model = SeriesDetector(direction={"cpu": "down"}, min_change={"io": 30}).fit(frame[:CUT])
    assert alarms(model, frame[CUT:])[np.r_[1500:1900:100] - CUT].tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize("n_days", [8, 10, 12, 14])
def test_quiet_weekends_are_learnt_from_two_weeks_or_less(n_days):
    at = pd.date_range("2025-03-10", periods=144 * (n_days + 7), freq="10min")
    peak = 25 * np.exp(-((at.hour + at.minute / 60 - 14) ** 2) / 18) * (at.day_of_week < 5)
    load = pd.Series(40 + peak + np.random.default_rng(5).normal(0, 1.5, len(at)), at)
    model, new = SeriesDetector().fit(load[: 144 * n_days]), load[144 * n_days :]
    assert np.mean(model.predict(new) == -1) < 0.02
    is_spike = np.arange(len(new)) % 97 == 60
    assert (model.predict(new + 30 * is_spike)[is_spike] == -1).all()
    assert np.mean(model.predict(new + 9 * is_spike)[is_spike] == -1) >= 0.8  # six deviations
