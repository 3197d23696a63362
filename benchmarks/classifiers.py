"""The classifiers against libsvm on many classes, noisy labels and text."""

import pickle
from functools import partial

import numpy as np
from sklearn.datasets import load_digits, make_blobs, make_classification
from sklearn.model_selection import GridSearchCV, ParameterGrid, train_test_split
from sklearn.svm import SVC, NuSVC

from benchmarks import tables
from benchmarks.harness import Row, compared, normal, seconds, within
from skmeb import HardMarginSVM, ReducedHullSVM, SoftMarginSVM

TITLE = "Classifiers"


def fit_times(X, y, *models):
    return [seconds(partial(model.fit, X, y)) for model in models]


def noisy(n):
    return make_classification(n, 5, n_informative=4, n_redundant=0, flip_y=0.25, random_state=0)


def blobs():
    return make_blobs(4000, 20, centers=50, cluster_std=4, random_state=0)


def digits():
    X, y = load_digits(return_X_y=True)
    for kernel in ("linear", "rbf"):
        times = fit_times(X, y, HardMarginSVM(kernel=kernel), SVC(kernel=kernel, C=1e6))
        yield within(f"Hard margin on digits, {kernel}, against `SVC(C=1e6)`", *times, 1)


def many_classes():
    X, y = blobs()
    models = ReducedHullSVM(nu=0.2, kernel="rbf"), NuSVC(nu=0.2)
    yield within("50 classes, 4,000 × 20, against `NuSVC`: fit", *fit_times(X, y, *models), 1)
    ours, theirs = (len(pickle.dumps(model)) for model in models)
    yield Row(
        "The same: stored size", f"{ours / theirs:.3g}×", "at most 1.5×", ours <= 1.5 * theirs
    )
    times = [seconds(partial(model.predict, X[:1])) for model in models]
    yield within("The same: predicting one row", *times, 1.5)


def label_noise():
    times = fit_times(*noisy(4000), SoftMarginSVM(kernel="rbf"), SVC())
    yield within("`SoftMarginSVM`, a quarter of the labels random, against `SVC`", *times, 1)


def digits_grid():
    X, y = load_digits(return_X_y=True)
    grid = ParameterGrid({"C": np.logspace(-1, 3, 5), "gamma": [0.003, 0.03, 0.3]})
    models = [(SoftMarginSVM(kernel="rbf", **cell), SVC(**cell)) for cell in grid]
    times = np.array([[seconds(partial(m.fit, X / 16, y), 0.2) for m in pair] for pair in models])
    yield within("RBF `SoftMarginSVM`, a grid on the digits, against `SVC`", *times.sum(0), 0.6)
    yield within("The same: its worst cell", *times[np.argmax(times[:, 0] / times[:, 1])], 1.5)


def text():
    models = ReducedHullSVM(nu=0.3), NuSVC(nu=0.3, kernel="linear")
    times = fit_times(*tables.questions_in_halves(), *models)
    yield within("`ReducedHullSVM(nu=0.3)`, text in two classes, against `NuSVC`", *times, 0.5)


def connections():
    for kernel in ("linear", "rbf"):
        models = ReducedHullSVM(nu=0.2, kernel=kernel), NuSVC(nu=0.2, kernel=kernel)
        task = f"`ReducedHullSVM(nu=0.2)`, {kernel}, network connections, against `NuSVC`"
        yield compared(task, *fit_times(*tables.connections(), *models))
    times = fit_times(*tables.connections(), SoftMarginSVM(kernel="rbf"), SVC())
    yield compared("`SoftMarginSVM`, rbf, network connections, against `SVC`", *times)


def automatic_nu():
    X, probes, y, truth = train_test_split(*noisy(24_000), train_size=4000, random_state=0)
    search = GridSearchCV(SVC(), {"C": np.logspace(-2, 2, 5)}, n_jobs=2)
    models = ReducedHullSVM(nu="auto", kernel="rbf"), search
    search.fit(X[:100], y[:100])  # starts the workers
    yield within('`nu="auto"` against a search over five `C`', *fit_times(X, y, *models), 0.5)
    ours, theirs = (100 * model.score(probes, truth) for model in models)
    figure = f"{ours:.1f}% against {theirs:.1f}%"
    yield Row("The same: accuracy", figure, "within half a point", ours >= theirs - 0.5)


def far_row():
    X, y = normal(20_000, 20), np.arange(20_000) % 2
    X[:, 0] += 4 * y
    spoiled = X.copy()
    spoiled[0] = 1e9
    times = [seconds(partial(ReducedHullSVM(nu=0.2).fit, each, y)) for each in (spoiled, X)]
    yield within("Reduced hulls, 20,000 × 20, one wrong-side row 1e9 away, against none", *times, 5)


BENCHMARKS = [
    digits,
    digits_grid,
    many_classes,
    label_noise,
    text,
    connections,
    automatic_nu,
    far_row,
]
