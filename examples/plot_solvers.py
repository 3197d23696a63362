"""
The solvers compared
====================

Every solver certifies its gap at every iteration. Here each runs to its default tolerance, on
20,000 Gaussian rows of 50 columns.
"""

import matplotlib.pyplot as plt

from skmeb import HardMarginSVM, MinimumEnclosingBall, SoftSIB
from skmeb.datasets import make_two_clouds
from skmeb.plotting import ConvergenceDisplay

X, y = make_two_clouds(20_000, 50, gap=8, random_state=0)
walks, smooth = ["frank-wolfe", "away-step"], ["newton-cg", "lbfgs"]
everything = ["active-set", "scmwu", *walks, "badoiu-clarkson", *smooth]
panels = [
    (MinimumEnclosingBall(), everything),
    (SoftSIB(nu=0.1), ["active-set", "scmwu", *smooth]),
    (HardMarginSVM(), ["active-set", "scmwu", *walks]),
]

figure, axes = plt.subplots(1, 3, figsize=(11, 4), layout="constrained", sharey=True)
for ax, (estimator, solvers) in zip(axes, panels, strict=True):
    ax.set_prop_cycle(color=[plt.cm.tab10(everything.index(solver)) for solver in solvers])
    ConvergenceDisplay.from_estimator(estimator, X, y, solvers=solvers, ax=ax)
    ax.set_title(type(estimator).__name__)
    ax.get_legend().remove()
    ax.label_outer()
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
plt.show()
