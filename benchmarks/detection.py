"""How well anomalies are found without labels, and what tuning costs."""

from functools import partial

import numpy as np
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, ShuffleSplit, train_test_split
from sklearn.preprocessing import StandardScaler, scale
from sklearn.svm import OneClassSVM
from threadpoolctl import threadpool_limits

from benchmarks.harness import Row, anomaly_sets, compared, faster, normal, seconds, within
from skmeb import SVDD, SVDDCV, SoftSIB
from skmeb.model_selection import sweep

TITLE = "Detection and tuning"


def splits(clean, folders="anomaly"):
    """Yield each set's scaled training rows, and its test rows with their labels."""
    for X, y in anomaly_sets(folders).values():
        if len(X) > 3000:
            X, _, y, _ = train_test_split(X, y, train_size=3000, stratify=y, random_state=0)
        seen, X, labels, y = train_test_split(X, y, test_size=0.3, stratify=y, random_state=0)
        scaler = StandardScaler()
        yield scaler.fit_transform(seen[labels == 0] if clean else seen), scaler.transform(X), y


def quality(model, clean, folders="anomaly"):
    """Return the mean ROC AUC in percent, and the mean share of normal test rows flagged."""
    results = []
    for seen, X, y in splits(clean, folders):
        decisions = model.fit(seen).decision_function(X)
        results.append([100 * roc_auc_score(y, -decisions), np.mean(decisions[y == 0] < 0)])
    return np.mean(results, axis=0)


def without_tuning():
    for name, nu, clean, lead in [
        ("`SVDDCV()`, clean", SVDDCV().nu, True, 2),
        ("`SVDDCV()`, polluted", SVDDCV().nu, False, -1),
        ("`SVDDCV(nu=0.1)`, clean", 0.1, True, 4),
    ]:
        ours, alarms = quality(SVDDCV(nu=nu, random_state=0), clean)
        theirs = quality(IsolationForest(random_state=0), clean)[0]
        figure = f"{ours - theirs:+.1f} ({ours:.1f}, {theirs:.1f})"
        task = f"{name}, ROC AUC against `IsolationForest`"
        yield Row(task, figure, f"{lead:+}", ours - theirs >= lead)
        if clean:
            met = abs(alarms - 0.05) <= 0.015
            yield Row(f"{name}, false alarms", f"{alarms:.3f}", "0.05 ± 0.015", met)


def at_the_defaults():
    for model in SVDDCV(), SVDD(), SoftSIB(), IsolationForest(random_state=0):
        (clean, alarms), (polluted, _) = (quality(model, c, "anomaly*") for c in (True, False))
        task = f"`{type(model).__name__}`, 24 sets: ROC AUC clean and polluted, false alarms"
        yield Row(task, f"{clean:.1f}, {polluted:.1f}, {alarms:.1%}")


def on_shuttle():
    X = scale(anomaly_sets()["shuttle"][0])
    ours, theirs = (seconds(partial(model.fit, X)) for model in (SVDDCV(), OneClassSVM()))
    yield faster("`SVDDCV()` against `OneClassSVM()`, shuttle", ours, theirs, 1)


def on_two_columns():
    X = normal(10_000, 2)
    ours, theirs = (seconds(partial(model.fit, X)) for model in (SVDDCV(), OneClassSVM()))
    yield compared("`SVDDCV()` against `OneClassSVM()`, Gaussian 10,000 × 2", ours, theirs)


def choice_by_volume():
    results = []
    for seen, X, y in splits(clean=True):
        gammas = 2.0 ** np.arange(-4, 6) / X.shape[1]
        folds = ShuffleSplit(3, test_size=0.3, random_state=0)
        chosen = GridSearchCV(SVDD(), {"gamma": gammas}, cv=folds, refit=False).fit(seen)
        models = (SVDD(gamma=gamma).fit(seen) for gamma in gammas)
        aucs = [100 * roc_auc_score(y, -model.decision_function(X)) for model in models]
        results.append([X.shape[1], aucs[chosen.best_index_], aucs[4], max(aucs)])
    results = np.array(results)
    for low, high in [(1, 10), (11, 40), (41, 200)]:
        some = results[(low <= results[:, 0]) & (results[:, 0] <= high), 1:]
        task = f"`gamma` by `score`, ROC AUC, {len(some)} sets of {low}–{high} columns"
        yield Row(task, "{:.1f} (default {:.1f}, best of the grid {:.1f})".format(*some.mean(0)))


def sweeps():
    nus = np.linspace(0.02, 0.4, 20)
    for name in ("mammography", "shuttle"):
        X = scale(anomaly_sets()[name][0])
        run = partial(sweep, SVDD(), {"nu": nus}, X, scoring=False)
        cold = sum(seconds(partial(SVDD(nu=nu).fit, X), 0.2) for nu in nus)
        yield within(
            f"`sweep` of 20 `nu`, {name}, not scored, against cold fits", seconds(run), cold, 0.5
        )
        for scoring, how in [(None, "scored"), (False, "not scored")]:
            with threadpool_limits(1):
                alone = seconds(partial(run, scoring=scoring), 4)
            both = seconds(partial(run, scoring=scoring, n_jobs=2), 4)
            yield faster(f"The same, {how}, `n_jobs=2` against one thread", both, alone, 1.6)


BENCHMARKS = [without_tuning, at_the_defaults, on_shuttle, on_two_columns, choice_by_volume, sweeps]
