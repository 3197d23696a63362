"""
Review alarms, and find more
============================

A few handwritten eights are hidden among the other digits. Each round reviews the five oddest
rows. With ``add_labels``, the first eight that turns up leads to the others.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

from skmeb import BallEnsemble

X, digit = load_digits(return_X_y=True)
kept = (digit != 8) | (np.cumsum(digit == 8) <= 50)
X, is_eight = X[kept], digit[kept] == 8

detector = BallEnsemble(random_state=0).fit(X)
by_first_ranking = np.argsort(detector.score_samples(X))[:100]

reviewed = []
for _ in range(20):
    scores = detector.score_samples(X)
    scores[reviewed] = np.inf
    oddest = np.argsort(scores)[:5]
    detector.add_labels(X[oddest], is_eight[oddest])  # the true digit stands in for a reviewer
    reviewed.extend(oddest)

_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for rows, label in (reviewed, "With add_labels"), (by_first_ranking, "Without"):
    ax.step(np.arange(101), np.r_[0, is_eight[rows].cumsum()], where="post", label=label)
ax.axhline(is_eight.sum(), color="gray", linestyle=":", label="All anomalies")
ax.set(xlabel="Rows reviewed", ylabel="Anomalies found", title="Eights among 1,673 digits")
ax.legend(loc="center left")
plt.show()
