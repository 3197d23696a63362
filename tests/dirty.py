"""Seeded dirty tables, on which the labels that a user sees are checked.

    python -m tests.dirty FIRST_SEED COUNT

A case fits one estimator on a table and on a twin that must give the same labels: permuted,
shifted, in another unit, with a constant column or a larger fill value, or stored another way.
It passes if they agree and the alarm rate holds, or if a warning names the cause: the column that
holds the fill value or the time stamps. Half of the cases leave `nu`, `gamma` and `contamination`
at their defaults.
"""

import re
import sys
import warnings
from collections import Counter
from typing import NamedTuple

import dask.array as da
import numpy as np
from scipy import sparse, stats
from sklearn.base import clone, is_classifier

import skmeb
from tests.differential import pick

#: Values are multiples of this, so that a shift or float32 changes no digit.
GRID = 2.0**-12
NEW_ROWS = 400
#: This share of the rows may change sides if they are this close to the boundary.
FEW_ROWS = 0.01
SOLVER_TOL = 2e-5
#: The chance that a right detector's count of alarms passes either of its bounds.
BAD_LUCK = 1e-5
#: An offset may change the default gamma, and so this share of the labels.
OTHER_GAMMA = 0.2

COLUMNS = {
    "gaussian": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: np.minimum(rng.lognormal(size=n), 500),
    "counts": lambda rng, n: rng.poisson(pick(rng, [0.5, 3, 20]), n),
    "ratings": lambda rng, n: rng.integers(1, 6, n),
    "flags": lambda rng, n: rng.random(n) < 0.3,
    "mostly zero": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.2),
}


class Table(NamedTuple):
    """Training rows with their classes, and the rows to label: those and then new ones."""

    train: object
    y: np.ndarray
    probes: object

    def changed(self, function):
        return Table(function(self.train), self.y, function(self.probes))


def draw_table(rng):
    n, d = pick(rng, [40, 100, 100, 300, 300, 1000]), pick(rng, [1, 2, 3, 5, 8])
    kinds = [pick(rng, list(COLUMNS)) for _ in range(d)]
    kinds = pick(rng, [kinds, kinds, kinds[:1] * d])
    X = np.column_stack([COLUMNS[kind](rng, n + NEW_ROWS) for kind in kinds]).astype(float)
    X = np.round(X / GRID) * GRID
    if rng.random() < 0.2:  # repeats
        X = X[rng.integers(pick(rng, [n // 4, n]), size=len(X))]
    signal = X[:n] @ rng.normal(size=d)
    signal += pick(rng, [0, 0, 0.3]) * signal.std() * rng.normal(size=n)
    y = signal > np.quantile(signal, 0.5)
    if not 0.2 < y.mean() < 0.8:
        y = np.arange(n) % 2 == 0
    if rng.random() < 0.2:  # mixed units
        X *= 2.0 ** rng.integers(-4, 5, d)
    return Table(X[:n], y, X)


def draw_model(rng):
    nu = pick(rng, [0.05, 0.1, 0.1, 0.25, 0.5, 1])
    share = pick(rng, [0.05, 0.1, 0.3])
    soft = {"nu": nu, "contamination": pick(rng, [None, None, share])}
    kernel = {"kernel": pick(rng, ["rbf", "laplacian"]), "gamma": "median"}
    reduced_nu = pick(rng, [0.1, 0.3, 0.39])
    models = [
        skmeb.MinimumEnclosingBall(),
        skmeb.SoftSIB(**soft),
        skmeb.SoftSIB(**soft),
        skmeb.SoftSIB(**soft),
        skmeb.SVDD(kernel="linear", **soft),
        skmeb.SVDD(**soft, **kernel),
        skmeb.SoftSIB(**soft, **kernel),
        skmeb.SVDDCV(nu=nu, contamination=share, random_state=0),
        skmeb.BallEnsemble(contamination=share, n_estimators=4, random_state=0),
        skmeb.HardMarginSVM(),
        skmeb.ReducedHullSVM(nu=reduced_nu),
        skmeb.ReducedHullSVM(nu=reduced_nu, **kernel),
    ]
    return pick(rng, models)


def at_defaults(model):
    defaults = type(model)().get_params()
    names = defaults.keys() & {"nu", "gamma", "contamination"}
    return model.set_params(**{name: defaults[name] for name in names})


def permuted(rng, table):
    order = rng.permutation(len(table.y))
    return table, Table(table.train[order], table.y[order], table.probes)


def shifted(rng, table):
    offsets = rng.choice([0, -1024, 1.7e9], table.train.shape[1])
    return table, table.changed(lambda X: X + offsets)


def rescaled(rng, table):
    unit = pick(rng, [1e-30, 1e-3, 0.3048, 1e6, 1e30])
    return table, table.changed(lambda X: X * unit)


def with_constant(rng, table):
    place, value = rng.integers(table.train.shape[1] + 1), pick(rng, [7, -1e9, 1.7e18])
    twin = table.changed(lambda X: np.insert(X, place, value, axis=1))
    return table, twin.changed(sparse.csr_array) if rng.random() < 0.3 else twin


def with_fill_value(rng, table):
    """The labels of the other rows are the same however large the fill value is."""
    column, sign = rng.integers(table.train.shape[1]), pick(rng, [-1, 1])
    twins = []
    for size in 2.0**44, pick(rng, [1e20, 9.97e36]):
        train = table.train.copy()
        train[7, column] = sign * size
        twins.append(Table(train, table.y, table.probes))
    return twins


def with_time_stamps(rng, table):
    """The unit of a time stamp, seconds or nanoseconds, changes no label."""
    stamps = 1.7e9 + np.sort(rng.integers(3e7, size=len(table.probes)))
    probes = [np.c_[table.probes, stamps * unit] for unit in (2.0**10, 2.0**30)]
    return [Table(X[: len(table.y)], table.y, X) for X in probes]


def stored_otherwise(rng, table):
    containers = [
        sparse.csr_array,
        sparse.csr_array,
        lambda X: X.astype(np.float32),
        lambda X: da.from_array(X, chunks=(len(X) // 3 + 1, -1)),
    ]
    return table, table.changed(pick(rng, containers))


CHANGES = [
    *(permuted, permuted, shifted, rescaled, with_constant, stored_otherwise),
    *(with_fill_value, with_time_stamps),
]


class Answer(NamedTuple):
    labels: np.ndarray
    #: In radii for a ball, and in half margins for a plane.
    decisions: np.ndarray
    warnings: list
    route: tuple = ()


def answer_of(model, table):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", UserWarning)
        model = clone(model).fit(table.train, table.y)
        decisions = np.asarray(model.decision_function(table.probes))
    if getattr(model, "converged_", False):
        assert model.gap_ <= 1e-6, f"converged at a gap of {model.gap_:.1e}"
    labels = np.where(decisions > 0 if is_classifier(model) else decisions >= 0, 1, -1)
    unit = abs(getattr(model, "offset_", 1)) or 1
    texts = [str(warning.message) for warning in caught]
    return Answer(labels, decisions / unit, texts, getattr(model, "route_", ()))


def asked_share(model):
    """Return the share of new rows to flag, or None if the threshold is the ball's surface."""
    share = getattr(model, "contamination", None)
    return 0.1 if share is None and getattr(model, "nu", None) == "auto" else share


def check_rates(model, answer, n, is_drifting=False):
    """Assert that the asked share of rows is flagged, as far as ties and chance allow."""
    is_flagged = answer.labels == -1
    seen, new = is_flagged[:n].sum(), is_flagged[n:].sum()
    share = asked_share(model)
    if share is None:
        assert seen <= getattr(model, "nu", 0) * n + 1e-9, f"{seen} of {n} training rows flagged"
        return
    # Rows that tie with the last accepted one cannot be flagged without passing the share.
    accepted = answer.decisions[:n][~is_flagged[:n]]
    tied = np.sum(accepted <= accepted.min() + SOLVER_TOL)
    if tied > 1 and any("rows tie at the threshold" in text for text in answer.warnings):
        tied = n  # near ties form a chain
    fewest, most = max(int(share * n) + 1 - tied, 0), int(share * n + 1e-9)
    if not isinstance(model, skmeb.BallEnsemble):  # which calibrates on other scores than these
        assert 0.8 * fewest - 1 <= seen <= most, f"{seen} of {n} training rows flagged"
    if is_drifting:
        return
    # Beyond the (k + 1)-th oddest of n rows lies a share of new ones that is Beta(k + 1, n − k).
    low = stats.betabinom.ppf(BAD_LUCK, NEW_ROWS, fewest, n + 1 - fewest) if fewest else 0
    high = stats.betabinom.isf(BAD_LUCK, NEW_ROWS, 1.1 * most + 1, n - most)
    if tied == 1:  # new rows may still tie, as when only their later time stamps differ
        accepted = answer.decisions[n:][~is_flagged[n:]]
        low -= np.sum(accepted <= accepted.min(initial=np.inf) + SOLVER_TOL) - 1
    assert low <= new <= high, f"{new} of {NEW_ROWS} new rows flagged, not {low:.0f} to {high:.0f}"


def names_the_cause(text, change, table, twin):
    """Tell whether a warning blames the column that `change` has spoilt, for what was done to it.

    The other changes lose no digit that matters, so nothing excuses them.
    """
    faults = {with_fill_value: "holds", with_time_stamps: "varies|lies near"}
    if change not in faults:
        return False
    (column,) = np.flatnonzero((table.train != twin.train).any(axis=0))
    return bool(re.search(f"cause is column {column}, which ({faults[change]})", text))


def draw(seed, may_use_defaults=True):
    rng = np.random.default_rng([seed, 2])
    table, model, change = draw_table(rng), draw_model(rng), pick(rng, CHANGES)
    return (
        at_defaults(model) if may_use_defaults and seed % 2 else model,
        change,
        change(rng, table),
    )


def check(seed, may_use_defaults=True):
    """Run one case, and return how it ended. A silent miss raises."""
    model, change, (table, twin) = draw(seed, may_use_defaults)
    expected, found = answer_of(model, table), answer_of(model, twin)
    if not (is_classifier(model) or change is with_fill_value):
        # Later time stamps are new to all but the detector that knows of clocks.
        is_drifting = change is with_time_stamps and not isinstance(model, skmeb.BallEnsemble)
        for answer in expected, found:
            check_rates(model, answer, len(table.y), is_drifting)
    differs = expected.labels != found.labels
    if not differs.any():
        return "right"
    texts = expected.warnings + found.warnings
    if any(names_the_cause(text, change, table, twin) for text in texts):
        return f"warned: {change.__name__}"
    if change is rescaled and "soft-margin" in expected.route + found.route:
        return "a C-SVM, whose C has a unit"
    has_default_gamma = getattr(model, "kernel", "linear") != "linear" and model.gamma is None
    if has_default_gamma and change in (shifted, with_constant):
        if is_classifier(model):
            one, other = (
                np.mean((a.labels[: len(table.y)] > 0) == table.y) for a in (expected, found)
            )
            assert abs(one - other) <= OTHER_GAMMA, f"accuracies of {one:.2f} and {other:.2f}"
        else:
            assert differs.mean() <= OTHER_GAMMA, f"{differs.sum()} labels differ"
        return "right, with another gamma"
    distance = max(abs(answer.decisions[differs]).max() for answer in (expected, found))
    assert differs.mean() <= FEW_ROWS and distance <= SOLVER_TOL, f"{differs.sum()} labels differ"
    return "right but for a few rows within the solver's tolerance"


def main(first, count):
    outcomes = Counter()
    for seed in range(first, first + count):
        try:
            outcome = check(seed)
        except Exception as error:
            outcome = "FAILED"
            model, change, (table, _) = draw(seed)
            described = " ".join(repr(model).split())
            print(seed, change.__name__, table.train.shape, described, repr(error)[:90], flush=True)
        outcomes[outcome] += 1
    print(dict(outcomes))
    return outcomes["FAILED"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
