"""
Classifying uncertain data
==========================

Each measurement is known only up to a confidence ellipse. The widest margin between the
centres cuts through ellipses. The widest margin between the ellipses does not.
"""

import matplotlib.pyplot as plt
import numpy as np

from skmeb import HardMarginSVM
from skmeb.shapes import Ellipsoids

rng = np.random.default_rng(4)
y = np.arange(16) % 2
means = rng.normal(size=(16, 2)) * [0.6, 1.5] + np.outer(y, [5, 0])
roots = rng.normal(size=(16, 2, 2)) * rng.uniform(0.1, 0.45, (16, 1, 1))
ellipses = Ellipsoids.from_covariances(means, roots @ roots.swapaxes(1, 2) + np.eye(2) / 99, 0.95)

angles = np.linspace(0, 2 * np.pi, 100)
outlines = np.stack([ellipses.support([np.cos(a), np.sin(a)]) for a in angles], axis=1)
_, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained", sharex=True, sharey=True)
for ax, name, data in zip(axes, ["Centres", "Ellipses"], [means, ellipses], strict=True):
    svm = HardMarginSVM().fit(data, y)
    for outline, mean, label in zip(outlines, means, y, strict=True):
        ax.fill(*outline.T, color=f"C{label}", alpha=0.3)
        ax.plot(*mean, ".", color=f"C{label}")
    along = svm.coef_[0, ::-1] * [1, -1]
    for point in svm.closest_points_:
        ax.axline(point, point + along, color="black", linestyle="--", linewidth=1)
    ax.plot(*svm.closest_points_.T, "k-o", markersize=4)
    ax.set(title=f"{name}: margin {svm.margin_:.3f}", aspect="equal")
plt.show()
