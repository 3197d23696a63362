"""The accelerated schedule on thin margins, against Clarabel."""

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
