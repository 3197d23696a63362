"""
Tuning without labels
=====================

``GridSearchCV`` needs neither labels nor ``scoring`` to choose an ``SVDD``'s ``gamma``. It sees
two measurements of benign tumours only. Its winner flags about a tenth of new benign tumours, as
the default asks, and most of the malignant ones.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmeb import SVDD
from skmeb.model_selection import sweep
from skmeb.plotting import BallDisplay

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X = X[["worst radius", "worst concave points"]]
seen, benign = train_test_split(X[y == 1], test_size=0.4, random_state=0)
malignant = X[y == 0]

gammas = np.geomspace(0.01, 100, 9)
search = GridSearchCV(make_pipeline(StandardScaler(), SVDD()), {"svdd__gamma": gammas}).fit(seen)
false_alarms, found = (np.mean(search.predict(rows) == -1) for rows in (benign, malignant))
print(f"Flagged: {false_alarms:.0%} of new benign tumours, and {found:.0%} of malignant ones")

_, (curve, picture) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
curve.semilogx(gammas, search.cv_results_["mean_test_score"], marker="o")
curve.set(xlabel="gamma", ylabel="score on held-out benign rows")
picture.scatter(*malignant.to_numpy().T, s=12, marker="x", color="0.6", label="Malignant")
BallDisplay.from_estimator(search.best_estimator_, benign, ax=picture)
picture.set_title(f"New rows, gamma = {search.best_params_['svdd__gamma']:.2g}")
plt.show()

# %%
# A sweep shows what ``nu`` does. Each fit starts from the one before.
table = sweep(search.best_estimator_, {"svdd__nu": [0.05, 0.1, 0.2, 0.4]}, seen, scoring=False)
for nu, support in zip(table["param_svdd__nu"], table["n_support"], strict=True):
    print(f"nu={nu}: {support} support vectors")
