import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmeb.cones import SCMWU, Orthant
from tests.cones.programs import CONES, random_elements

ROUNDS = 600


def punishing(cone, weights, rng):
    """Charge the most where the learner plays the most."""
    eigenvalues, compose = cone.spectrum(weights)
    return compose(np.where(eigenvalues >= np.median(eigenvalues), 1.0, -1.0))


def biased(cone, weights, rng):
    """Hide one good direction in noise, so that not learning costs a linear regret."""
    eigenvalues, compose = cone.spectrum(random_elements(cone, rng, 1)[:, 0])
    good = cone.spectrum(np.arange(cone.size)).compose(np.eye(cone.rank)[0])
    return 0.2 * compose(np.sign(eigenvalues)) - 0.8 * good


@pytest.mark.parametrize("cone", CONES, ids=repr)
@pytest.mark.parametrize("adversary", [punishing, biased])
@pytest.mark.parametrize("adaptive", [False, True])
def test_regret_is_within_the_bound(cone, adversary, adaptive):
    entropy = np.log(cone.rank)
    rng = np.random.default_rng(0)
    learner = SCMWU(cone, step=None if adaptive else np.sqrt(entropy / ROUNDS))
    suffered = 0.0
    total = np.zeros(cone.size)
    for _ in range(ROUNDS):
        loss = adversary(cone, learner.weights, rng)
        suffered = suffered + learner.weights @ loss
        total = total + loss
        learner.update(loss)
    regret = suffered - cone.eigenvalues(total).min()
    assert regret <= 2 * np.sqrt(ROUNDS * entropy)
    assert learner.regret == pytest.approx(regret, abs=1e-8)
    assert cone.trace(learner.weights) == pytest.approx(1)
    assert cone.eigenvalues(learner.weights).min() >= -1e-15


@pytest.mark.parametrize("cone", CONES, ids=repr)
def test_fixed_step_plays_the_normalised_exponential(cone):
    losses = random_elements(cone, np.random.default_rng(1), 5).T
    learner = SCMWU(cone, step=0.3)
    for loss in losses:
        learner.update(loss)
    expected = cone.exp(-0.3 * losses.sum(axis=0))
    assert_allclose(learner.weights, expected / cone.trace(expected), atol=1e-14)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_adaptive_step_ignores_units(scale):
    plain = SCMWU(CONES[-1])
    scaled = SCMWU(CONES[-1])
    for loss in random_elements(CONES[-1], np.random.default_rng(2), 20).T:
        assert_allclose(scaled.update(scale * loss).weights, plain.update(loss).weights, atol=1e-12)


def test_equal_losses_leave_the_weights_uniform():
    assert_allclose(SCMWU(Orthant(4)).update(np.zeros(4)).update(np.ones(4)).weights, 0.25)


@pytest.mark.parametrize("step", [0, -1, np.inf, "big"])
def test_bad_steps_are_refused(step):
    with pytest.raises(ValueError, match="step must be"):
        SCMWU(Orthant(2), step=step)
