"""
Choosing a kernel by the radius-margin bound
============================================

A hard-margin SVM makes at most about (D / margin)² leave-one-out errors, where D is the
diameter of the smallest ball around the data in feature space. That takes two fits for each
kernel, and no held-out rows. The bound is loose, but its minimum is near that of the test error.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from skmeb import SVDD, HardMarginSVM

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X / 16, y % 2, train_size=600, random_state=0)

gammas, bounds, errors = np.geomspace(0.01, 3, 11), [], []
for gamma in gammas:
    ball = SVDD(nu=0, gamma=gamma).fit(X_train)
    svm = HardMarginSVM(kernel="rbf", gamma=gamma).fit(X_train, y_train)
    bounds.append((2 * ball.radius_ / svm.margin_) ** 2 / len(X_train))
    errors.append(1 - svm.score(X_test, y_test))

_, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
ax.loglog(gammas, bounds, "o-", label="Radius-margin bound")
ax.loglog(gammas, errors, "o-", label="Test error")
ax.axvline(gammas[np.argmin(bounds)], color="gray", linestyle=":", label="Least bound")
ax.set(xlabel="gamma", ylabel="Error rate", title="Odd against even digits")
ax.legend()
plt.show()
