"""
Incidents in a metric
=====================

`SeriesDetector` learns two weeks of a made-up load with a daily rhythm. The next week has a spike,
a stuck sensor, a hole, a shift of the level and a burst of noise. The job that runs each night is
no alarm, until the night on which it fails to run.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skmeb import SeriesDetector
from skmeb.plotting import SeriesDisplay

rng = np.random.default_rng(0)
at = pd.date_range("2025-03-03", periods=21 * 288, freq="5min")
is_job = (at.hour == 2) & (at.minute < 20)
daily = 50 - 25 * np.cos(2 * np.pi * (at.hour + at.minute / 60) / 24)
load = pd.Series(daily + 40 * is_job + rng.normal(0, 2, len(at)), at, name="load")

load["2025-03-17 15:00"] += 30
load["2025-03-18 08:00":"2025-03-18 14:40"] = load["2025-03-18 08:00"]
load["2025-03-20 02:00":"2025-03-20 02:15"] -= 40
load["2025-03-21 06:00":] += 15
load["2025-03-23 10:00":"2025-03-23 15:55"] += rng.normal(0, 8, 72)
load = load.drop(load["2025-03-19 09:00":"2025-03-19 17:00"].index)
past, new = load[:"2025-03-16"], load["2025-03-17":]

detector = SeriesDetector(contamination=0.001).fit(past)
for incident in detector.incidents(new).itertuples():
    print(f"{incident.start:%a %H:%M}  {incident.reason}")

SeriesDisplay.from_estimator(detector, new)
plt.show()
