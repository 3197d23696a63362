"""
Quick start
===========

Enclose a set, flag outliers and separate two classes, on scikit-learn's bundled data.
Each ball and margin comes with a lower and an upper bound on the optimum.
"""

from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmeb import BallEnsemble, HardMarginSVM, MinimumEnclosingBall


def bounds(model):
    return f"in [{model.lower_bound_:.12g}, {model.upper_bound_:.12g}], gap {model.gap_:.0e}"


# %%
# The smallest ball around 178 wines.
wines = load_wine().data
ball = make_pipeline(StandardScaler(), MinimumEnclosingBall()).fit(wines)[-1]
print(f"Wine: {len(ball.support_)} of {len(wines)} rows decide the enclosing ball")
print(f"  radius {bounds(ball)}")

# %%
# Learn what benign tumours look like, and flag what does not.
X, y = load_breast_cancer(return_X_y=True)
seen, fresh = train_test_split(X[y == 1], random_state=0)
detector = BallEnsemble(contamination=0.05, random_state=0).fit(seen)
caught, alarms = ((detector.predict(rows) == -1).mean() for rows in (X[y == 0], fresh))
print(f"Breast cancer: flags {caught:.0%} of malignant and {alarms:.0%} of fresh benign tumours")
column = detector.explain(X[y == 0]).mean(axis=0).argmax()
print(f"  above all for their {load_breast_cancer().feature_names[column]}")

# %%
# The widest margin between handwritten threes and eights.
X, y = load_digits(return_X_y=True)
chosen = (y == 3) | (y == 8)
X_train, X_test, y_train, y_test = train_test_split(X[chosen], y[chosen], random_state=0)
classifier = make_pipeline(StandardScaler(), HardMarginSVM()).fit(X_train, y_train)
print(f"Digits: tells 3 from 8 with accuracy {classifier.score(X_test, y_test):.1%}")
print(f"  margin {bounds(classifier[-1])}")
