"""
Anomaly detection in a pipeline
===============================

Learn what the handwritten digits 0 to 4 look like, and flag the other five. A narrow
kernel ranks well, but its own boundary rejects far too many new rows. ``SVDDCV`` ranks the same
way and keeps the false alarms at the rate that was asked for.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

from skmeb import SVDD, SVDDCV

X, y = load_digits(return_X_y=True)
seen, fresh = train_test_split(X[y < 5], test_size=0.4, random_state=0)
novel = X[y >= 5]

calibrated = make_pipeline(MinMaxScaler(), SVDDCV(nu=0.1)).fit(seen)
same_ball = SVDD(kernel="laplacian", gamma=calibrated[-1].gamma_, nu=0.1)
plain = make_pipeline(MinMaxScaler(), same_ball).fit(seen)

_, ax = plt.subplots(figsize=(7.5, 3.8), layout="constrained")
scores = [calibrated.score_samples(rows) for rows in (fresh, novel)]
bins = np.histogram_bin_edges(np.concatenate(scores), 50)
for values, label in zip(scores, ["New digits 0 to 4", "Digits 5 to 9"], strict=True):
    ax.hist(values, bins, alpha=0.6, label=label)
for model, style in [(calibrated, "-"), (plain, "--")]:
    alarms, caught = (np.mean(model.predict(rows) == -1) for rows in (fresh, novel))
    label = f"{type(model[-1]).__name__}: {alarms:.0%} false alarms, {caught:.0%} caught"
    ax.axvline(model[-1].offset_, color="black", linestyle=style, label=label)
    print(label)
ax.set(xlabel="score_samples", ylabel="Rows")
ax.figure.legend(loc="outside lower center", ncols=2)
plt.show()
