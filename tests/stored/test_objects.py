"""The public objects that are not models: old pickles work, and new ones name nothing private."""

import importlib
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from packaging.version import Version

import skmeb
from skmeb import cones, shapes
from tests.stored.make_objects import LOSS, objects

OBJECTS = objects()
PRODUCT = OBJECTS["product"]
#: The oldest scikit-learn that is known to read the stored scorer.
MIN_READER = Version("1.9")


class PublicUnpickler(pickle.Unpickler):
    """Fails on any class or function that has a private name in skmeb."""

    def find_class(self, module, name):
        if module.split(".")[0] == "skmeb":
            assert "._" not in f"{module}.{name}"
        return super().find_class(module, name)


def round_trip(item):
    return PublicUnpickler(io.BytesIO(pickle.dumps(item))).load()


@pytest.fixture(scope="module")
def first_release():
    return pickle.loads(Path(__file__).with_name("objects_1.pickle").read_bytes())


@pytest.fixture(params=["first release", "present"])
def load(request, first_release):
    """Map a name to a copy of that object, read from an old pickle or from a new one."""
    if request.param == "present":
        return lambda name: round_trip(OBJECTS[name])
    return first_release.__getitem__


def test_stored_classes_and_functions_are_the_present_ones(first_release):
    for path, item in first_release.items():
        module, _, name = path.rpartition(".")
        if module and name != "anomaly_auc_scorer":
            assert item is getattr(importlib.import_module(module), name)


def test_a_stored_scorer_scores(load, request):
    if request.node.callspec.id == "first release" and Version(sklearn.__version__) < MIN_READER:
        pytest.skip("a scorer is scikit-learn's object, which its older versions cannot read")
    X = np.random.default_rng(0).standard_normal((30, 2))
    model = skmeb.SVDD().fit(X)
    y = np.resize([1, 1, -1], len(X))
    expected = skmeb.metrics.anomaly_auc_scorer(model, X, y)
    assert load("skmeb.metrics.anomaly_auc_scorer")(model, X, y) == expected


def test_a_stored_cone_has_its_algebra(load):
    cone = load("product")
    assert repr(cone) == "ProductCone(Orthant(2), SecondOrderCone(3, count=2), PSDCone(2))"
    assert [len(part) for part in cone.split(LOSS)] == [2, 6, 4]
    assert cone.trace(cone.identity()) == pytest.approx(8)
    assert_array_equal(cone.exp(LOSS), PRODUCT.exp(LOSS))


def test_a_stored_learner_goes_on_learning(load):
    learner = load("learner")
    expected = cones.SCMWU(PRODUCT).update(LOSS).update(-LOSS[::-1])
    for loss in (LOSS, np.roll(LOSS, 3), -LOSS):
        assert learner.rounds == expected.rounds
        assert learner.regret == pytest.approx(expected.regret, rel=1e-12)
        assert_allclose(learner.weights, expected.weights, atol=1e-12)
        learner = round_trip(learner).update(loss)
        expected.update(loss)


def test_a_stored_spectrum_composes(load):
    eigenvalues, compose = load("spectrum")
    assert_array_equal(compose(eigenvalues**2), [9, 16])


def test_stored_oracles_maximise(load):
    direction = np.array([3.0, -4.0])
    assert_array_equal(load("box")(direction), [5, 0])
    assert_allclose(load("ball")(direction), [4, -2])
    assert_array_equal(load("simplex")(direction), [3, 0])
    game = cones.solve_game(cones.Orthant(2), [[3, 1], [1, 2]], load("simplex"))
    assert game.lower_bound <= 5 <= game.upper_bound


def test_a_stored_solution_keeps_its_certificate(load):
    solution = load("solution")
    assert isinstance(solution, cones.Solution)
    assert solution.converged
    assert solution.lower_bound <= 3 <= solution.upper_bound <= 1.01 * solution.lower_bound
    assert (solution.primal >= [1, 2]).all()
    assert solution.value == pytest.approx(solution.primal.sum())


def test_stored_mixtures_and_selections_measure(load):
    mixture = load("mixture")
    assert isinstance(mixture, shapes.Mixture)
    assert_allclose(mixture.distances([0, 3]), [2, 2])
    assert_allclose(mixture[1].furthest([0, 0]), [[3, 4]])
    selection = load("selection")
    assert isinstance(selection, shapes.Selection)
    assert_allclose(selection.distances([0, 0]), [3])
    assert_allclose(selection.support([0, 1]), [[5, 2]])


@pytest.mark.parametrize("cone", [*PRODUCT.cones, PRODUCT], ids=repr)
def test_every_spectrum_pickles(cone):
    element = LOSS[: cone.size]
    eigenvalues, compose = round_trip(cone.spectrum(element))
    assert_array_equal(eigenvalues, cone.eigenvalues(element))
    assert_array_equal(compose(np.exp(eigenvalues)), cone.exp(element))


@pytest.mark.parametrize("name", OBJECTS)
def test_new_pickles_name_nothing_private(name):
    assert type(round_trip(OBJECTS[name])) is type(OBJECTS[name])
