"""Near copies with other labels leave a margin too thin for the method of multipliers."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skmeb import ReducedHullSVM
from skmeb._solvers.lagrangian import multipliers


def near_copies(noise):
    """Return rows, labels and the margin of pairs that are each apart along an axis of its own."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(60, 180))
    steps = noise * rng.uniform(0.5, 2, 60)
    X = np.block([[rows, np.diag(steps)], [rows, -np.diag(steps)]])
    # Equal weights on the two copies cancel all but the steps, and so weights go as 1 / step².
    return X, np.arange(120) < 60, 2 / np.linalg.norm(1 / steps)


def test_a_solve_that_only_creeps_is_given_up(monkeypatch):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(100, 300))
    y = np.tile(rows[:, 0], 2) + 0.5 * rng.normal(size=200) > 0
    rounds = []
    run_round = multipliers.run_round
    monkeypatch.setattr(multipliers, "run_round", lambda *a: rounds.append(1) or run_round(*a))
    with pytest.warns(ConvergenceWarning, match="no more progress"):
        model = ReducedHullSVM(nu=0.1, max_iter=30).fit(np.r_[rows, rows.astype(np.float32)], y)
    assert len(rounds) < 200
    assert 0 < model.lower_bound_ <= model.upper_bound_


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("noise", "gap"), [(1e-3, 1e-6), (1e-5, 1e-6), (1e-7, np.inf)])
def test_the_bounds_hold_on_a_thin_margin(noise, gap):
    X, y, margin = near_copies(noise)
    model = ReducedHullSVM(nu=0.1).fit(X, y)
    assert model.lower_bound_ <= margin <= model.upper_bound_
    assert model.gap_ <= gap
