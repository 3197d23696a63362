"""
Three kinds of ball
===================

The smallest ball around points, a kernel ball that leaves outliers out, and the smallest ball
that touches every shape. In each, the few orange objects decide the answer.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_moons

from skmeb import SVDD, MinimumEnclosingBall, SmallestIntersectingBall
from skmeb.plotting import BallDisplay
from skmeb.shapes import Balls, Boxes, Ellipsoids, Polytopes, concatenate

rng = np.random.default_rng(3)
cloud = rng.normal(size=(150, 2)) * [1.2, 0.9]
moons = np.vstack(
    [make_moons(250, noise=0.06, random_state=0)[0], rng.uniform([-1.3, -1], [2.3, 1.5], (8, 2))]
)
shapes = concatenate(
    [
        Balls([[-3.4, 1.6], [0.6, -0.3]], [1, 0.5]),
        Boxes([[1.8, 1.7], [-1.6, -1.2]], [[3.8, 3], [-0.7, -0.3]]),
        Ellipsoids([[0.8, -3.4], [-0.5, 1.3]], [[[0.6, -0.5], [-0.5, 1.8]], [[2, 1], [1, 5]]]),
        Polytopes([[[1.7, -0.6], [3.6, -1.3], [3.1, 0.5]]]),
    ]
)

figure, axes = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")
models = MinimumEnclosingBall(), SVDD(nu=0.1, gamma=2.5), SmallestIntersectingBall()
for ax, model, data in zip(axes, models, [cloud, moons, shapes], strict=True):
    BallDisplay.from_estimator(model.fit(data), data, ax=ax, legend=False)
    ax.set(title=type(model).__name__, xticks=[], yticks=[])
figure.legend(*axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=3)
plt.show()
