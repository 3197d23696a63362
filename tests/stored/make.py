"""Store models in the present format: ``python -m tests.stored.make``.

Run this once for each format version. A file that has been released is never rewritten.
"""

import pickle
import warnings
from pathlib import Path

import joblib
import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics.pairwise import rbf_kernel

import skmeb
from skmeb._utils.persistence import FORMAT_VERSION
from tests.shapes import instances


def answers(model, X):
    """Return what a stored object must go on answering."""
    if isinstance(model, skmeb.shapes.Shapes):
        return [model.support(X[0]), model.project(X[1])]
    if isinstance(model, skmeb.BallResult | skmeb.DistanceResult):
        return [model.lower_bound, model.upper_bound, model.support, model.dual_coef]
    if isinstance(model, skmeb.BallEnsemble):
        X = X if model.n_features_in_ == X.shape[1] else with_words(X)
        return [model.decision_function(X), model.predict(X), model.explain(X), model.offset_]
    if isinstance(model, skmeb.SeriesDetector):
        X = metrics(900)[700:]
        return [model.decision_function(X), model.predict(X), model.p_values(X), model.offset_]
    certificate = [model.lower_bound_, model.upper_bound_, model.support_, model.dual_coef_]
    return [model.decision_function(X), model.predict(X), *certificate]


def with_words(X):
    """Append 300 columns, of which each row uses two."""
    return np.c_[X, (np.arange(300) % 150 == np.arange(len(X))[:, None] % 13)]


def metrics(n):
    """Return records of a daily wave with a monthly event and spikes, its double, and a counter."""
    hours = 4 * np.arange(n)
    at = np.datetime64("2024-01-01T00") + hours
    noise = np.cos(hours**2 % 1009)
    is_first = at == at.astype("M8[M]")
    load = (
        5 * np.sin(hours * np.pi / 12)
        + noise
        + 30 * is_first
        + 15 * (hours % 211 == 100)
        - 9 * (hours == 3200)
    )
    columns = (
        at.astype("M8[s]").astype(str),
        load,
        2 * load + noise[hours // 8],
        9 * hours + noise + 1,
    )
    return [
        dict(zip("tabc", row, strict=True))
        for row in zip(*(x.tolist() for x in columns), strict=True)
    ]


def probes_of(name, X, new):
    """Return what the model `name` is asked about. Training rows show that it still knows them."""
    if name == "svdd, precomputed":
        return rbf_kernel(np.r_[new, X], X)
    if name == "soft, wide":
        return np.r_[with_words(new), with_words(X)]
    return new if name.startswith("ensemble") else np.r_[new, X]


def models(X):
    y = np.digitize(X[:, 0], [-0.5, 0.5])
    is_rare = np.arange(len(X)) % 8 == 0
    kinds = {kind: instances.make(kind, 8, 3, 0).shapes for kind in instances.KINDS}
    # The tests' own subclasses are not ours to keep opening.
    shapes = {kind: each for kind, each in kinds.items() if b"tests." not in pickle.dumps(each)}
    ensemble = skmeb.BallEnsemble(n_estimators=2, column_roles={1: "category"}, random_state=0)
    table = np.c_[np.where(X[:, 0] > 1, np.nan, X[:, 0]), y, X[:, 2]]
    return shapes | {
        "enclosing": skmeb.MinimumEnclosingBall().fit(X),
        "intersecting": skmeb.SmallestIntersectingBall().fit(shapes["boxes"]),
        "soft": skmeb.SoftSIB(contamination=0.2).fit(X),
        "soft, kernel": skmeb.SoftSIB(kernel="poly", coef0=1).fit(sparse.csr_array(X)),
        "svdd": skmeb.SVDD(warm_start=True).fit(X),
        "soft, wide": skmeb.SoftSIB().fit(with_words(X)),
        "svdd, narrow": skmeb.SVDD(gamma=1e4).fit(X),
        "svdd, precomputed": skmeb.SVDD(kernel="precomputed").fit(rbf_kernel(X)),
        "svdd, linear": skmeb.SVDD(kernel="linear").fit(X),
        "calibrated": skmeb.SVDDCV(random_state=0).fit(X),
        "ensemble": ensemble.fit(table),
        "ensemble, words": clone(ensemble).fit(with_words(table)),
        "ensemble, labels": clone(ensemble)
        .fit(np.r_[table, table + 0.1])
        .add_labels(table[:4] + 2, [1, 0, 1, 0]),
        "series": skmeb.SeriesDetector().fit(metrics(700)),
        "hard": skmeb.HardMarginSVM().fit(X, y),
        "hard, shapes": skmeb.HardMarginSVM().fit(shapes["balls"][:2], [0, 1]),
        "hard, overlapping": skmeb.HardMarginSVM().fit(X, np.arange(len(X)) % 2),
        "reduced": skmeb.ReducedHullSVM(nu=0.3, kernel="rbf").fit(X, y),
        "reduced, C-SVM": skmeb.ReducedHullSVM().fit(X, is_rare),
        "reduced, weightless": skmeb.ReducedHullSVM().fit(X, y, sample_weight=y != 1),
        "soft margin": skmeb.SoftMarginSVM(multi_class="ovo").fit(X, y),
        "soft margin, rest": skmeb.SoftMarginSVM().fit(X, y),
        "soft margin, kernel, rest": skmeb.SoftMarginSVM(kernel="rbf", multi_class="ovr").fit(X, y),
        "soft margin, kernel": skmeb.SoftMarginSVM(kernel="rbf").fit(X, y > 0),
        "ball result": skmeb.minimum_enclosing_ball(X),
        "distance result": skmeb.polytope_distance(X, X + 9),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", skmeb.exceptions.NotSeparableWarning)
    warnings.filterwarnings("ignore", "The kernel has collapsed")
    X, new = np.split(np.random.default_rng(0).standard_normal((30, 3)), [24])
    cases = {}
    for name, model in models(X).items():
        probes = probes_of(name, X, new)
        cases[name] = model, probes, answers(model, probes)
    stem = Path(__file__).with_name(f"format_{FORMAT_VERSION}")
    with open(stem.with_suffix(".pickle"), "xb") as file:
        pickle.dump(cases, file, protocol=4)
    with open(stem.with_suffix(".joblib"), "xb") as file:
        joblib.dump(cases, file)
