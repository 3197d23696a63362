"""
Shapes
======

One mixture of shapes, and three balls: the smallest that touches each, one that may miss a
third of them, and the smallest that contains them. Crosses mark the witnesses.
"""

import matplotlib.pyplot as plt
import numpy as np

from skmeb import MinimumEnclosingBall, SmallestIntersectingBall, SoftSIB
from skmeb import shapes as sh
from skmeb.plotting import BallDisplay

tilted = [[[0.9, 0.6], [0.6, 2.0]]]
mixture = sh.concatenate(
    [
        sh.Points([[0.3, 0.4]]),
        sh.Segments([[-1.5, -1.5]], [[0.5, -0.8]]),
        sh.Balls([[-3, 2], [7, 4.5]], [0.9, 0.5]),
        sh.Boxes([[1, 1.5]], [[2.5, 2.5]]),
        sh.Polytopes([[[-4.5, -1], [-2.5, -0.5], [-3, -2.2], [-4, -2.4]]]),
        sh.Ellipsoids([[3, -0.5]], tilted),
        sh.HalfEllipsoids([[1, -3]], tilted, [[0, 1]], [-3]),
        sh.Lenses([[-1.2, 3]], [[0.2, 3.4]], [np.eye(2) / 2]),
        sh.ConvexHulls([sh.Balls([[-1.8, 0.3], [-0.9, 1.3]], [0.5, 0.2])]),
    ]
)

figure, axes = plt.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
models = SmallestIntersectingBall(), SoftSIB(nu=0.35), MinimumEnclosingBall()
for ax, model in zip(axes, models, strict=True):
    BallDisplay.from_estimator(model.fit(mixture), mixture, ax=ax, legend=False)
    ax.set_title(f"{model!r}\nradius {model.radius_:.4f}")
axes[0].plot(*models[0].witnesses_.T, "kx", markersize=4)
figure.legend(*axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=3)
plt.show()
