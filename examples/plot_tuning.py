"""
Tuning with and without labels
==============================

Without labels, ``GridSearchCV`` can pick the tightest boundary that flags the asked share of
unseen rows.
With a few labels it can use the ROC AUC. A sweep then shows what ``nu`` does.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_moons
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from skmeb import SVDD
from skmeb.metrics import anomaly_auc_scorer, make_alarm_scorer
from skmeb.model_selection import sweep
from skmeb.plotting import BallDisplay

normal, _ = make_moons(400, noise=0.07, random_state=0)
X = np.vstack([normal, np.random.default_rng(0).uniform([-1.5, -1], [2.5, 1.5], (20, 2))])
is_anomaly = np.arange(len(X)) >= len(normal)

grid = {"gamma": np.geomspace(0.1, 30, 6)}
folds = list(StratifiedKFold(3).split(X, is_anomaly))
searches = {
    "Alarm score": GridSearchCV(SVDD(nu=0.2), grid, scoring=make_alarm_scorer(0.2)).fit(X),
    "ROC AUC": GridSearchCV(SVDD(nu=0.2), grid, cv=folds, scoring=anomaly_auc_scorer).fit(
        X, is_anomaly
    ),
}

_, axes = plt.subplots(2, 2, figsize=(8.5, 6), layout="constrained")
for (curve, picture), (name, search) in zip(axes, searches.items(), strict=True):
    curve.semilogx(grid["gamma"], search.cv_results_["mean_test_score"], marker="o")
    curve.set(xlabel="gamma", ylabel=name)
    BallDisplay.from_estimator(search.best_estimator_, X, ax=picture, legend=False, s=6)
    picture.set_title(f"gamma = {search.best_params_['gamma']:.3g}")
plt.show()

# %%
# Each fit of a sweep starts from the one before. ``pandas.DataFrame(table)`` shows it all.
table = sweep(SVDD(gamma=10), {"nu": [0.05, 0.1, 0.2, 0.4]}, X)
for nu, radius, support in zip(table["param_nu"], table["radius"], table["n_support"], strict=True):
    print(f"nu={nu}: radius {radius:.4f}, {support} support vectors")
