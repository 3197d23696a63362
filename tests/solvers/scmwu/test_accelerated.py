"""The accelerated schedule on thin margins, against Clarabel."""

import tracemalloc

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.preprocessing import scale

from skmeb import HardMarginSVM, ReducedHullSVM
from skmeb.exceptions import NotSeparableWarning
from tests import oracles

IRIS, SPECIES = (each[50:] for each in load_iris(return_X_y=True))


def test_breast_cancer_is_found_separable():
    X, y = load_breast_cancer(return_X_y=True)
    X = scale(X)
    model = HardMarginSVM(solver="scmwu").fit(X, y)
    assert model.converged_
    assert model.score(X, y) == 1
    assert "active-set" not in model.route_
    oracles.assert_brackets(model, oracles.hull_distance(X, y))


@pytest.mark.parametrize("nu", [0.1, 0.5, 0.9])
def test_weighted_reduced_hulls_hold_clarabels_distance(nu):
    weights = np.resize([0.0, 1.0, 2.0, 3.0, 1.0], len(IRIS))
    model = ReducedHullSVM(nu=nu, solver="scmwu").fit(IRIS, SPECIES, sample_weight=weights)
    assert model.converged_
    oracles.assert_brackets(model, oracles.hull_distance(IRIS, SPECIES, nu, weights))


def test_the_route_names_the_exact_solver_when_it_supplied_the_model():
    with pytest.warns(NotSeparableWarning):
        model = HardMarginSVM(solver="scmwu").fit(IRIS, SPECIES)
    assert "active-set" in model.route_


def test_a_support_of_all_rows_is_copied_once():
    X, y = np.random.default_rng(0).normal(size=(12_000, 100)), np.arange(12_000) % 2
    X[:, 0] += 12 * y
    tracemalloc.start()
    model = HardMarginSVM(solver="scmwu").fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.support_vectors_.nbytes > 0.9 * X.nbytes
    assert peak < 1.5 * X.nbytes
