"""
Alarms on a raw table, and why
==============================

``BallEnsemble`` takes a log of deliveries as it is, with time stamps, text, gaps and a fill
value. Six faults are planted in the next day's rows. It finds them, and says what is wrong.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skmeb import BallEnsemble
from skmeb.plotting import ExplanationDisplay

rng, n = np.random.default_rng(0), 4000
km = rng.gamma(4, 3, n).round(1)
log = pd.DataFrame(
    {
        "time": pd.date_range("2026-03-01", periods=n, freq="2min"),
        "order": [f"A{number}" for number in range(n)],
        "depot": rng.choice(["north", "south", "harbour"], n),
        "km": km,
        "duration": pd.to_timedelta(5 + 2 * km + rng.normal(0, 1.5, n), "min").round("s"),
        "parcels": 1 + rng.poisson(2, n),
        "celsius": np.where(rng.random(n) < 0.3, -9999, rng.normal(4, 1, n).round(1)),
        "rating": np.where(rng.random(n) < 0.5, np.nan, rng.integers(1, 6, n)),
    }
)
past, today = log[:3300], log[3300:].copy()
today.loc[3400, "depot"] = "moon"
today.loc[3500, ["km", "duration"]] = 6, pd.Timedelta(55, "min")  # each is ordinary on its own
today.loc[3600, "parcels"] = 19
today.loc[3700, "celsius"] = 13
today.loc[3800, "km"] = np.nan
today.loc[3900, "time"] = pd.Timestamp("1970-01-01")

detector = BallEnsemble(contamination=0.01, random_state=0).fit(past)
is_alarm = detector.predict(today) == -1
print(detector.reasons(today[is_alarm]).sort_values("p_value").reason.str.cat(sep="\n"))

_, (left, right) = plt.subplots(1, 2, figsize=(12, 4.2), layout="constrained", width_ratios=[1, 2])
oddness = -detector.score_samples(today)
left.scatter(today.index[~is_alarm], oddness[~is_alarm], s=8, color="gray", label="Normal")
left.scatter(today.index[is_alarm], oddness[is_alarm], s=22, color="firebrick", label="Alarm")
left.axhline(-detector.offset_, color="black", linewidth=1, label="Threshold")
left.set(xlabel="Row", ylabel="Oddness (minus score_samples)", title="The next day's rows")
left.legend(loc="upper left")
ExplanationDisplay.from_estimator(detector, today, max_rows=8, ax=right)
plt.show()
