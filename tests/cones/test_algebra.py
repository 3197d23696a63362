import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from skmeb.cones import Orthant, ProductCone, PSDCone, SecondOrderCone
from tests.cones.programs import CONES, random_elements


@pytest.mark.parametrize("cone", CONES, ids=repr)
@settings(derandomize=True, deadline=None, max_examples=10)
@given(seed=st.integers(0, 2**32), exponent=st.integers(-200, 200))
def test_spectrum_rebuilds_the_element_at_any_scale(cone, seed, exponent):
    x = random_elements(cone, np.random.default_rng(seed), 1)[:, 0]
    scale = 10.0**exponent
    eigenvalues, compose = cone.spectrum(scale * x)
    assert eigenvalues.shape == (cone.rank,)
    assert_allclose(compose(eigenvalues) / scale, x, atol=1e-13)
    assert_allclose(np.sum((eigenvalues / scale) ** 2), cone.inner(x, x))
    assert_allclose(cone.trace(x), cone.inner(x, cone.identity()), atol=1e-13)


@pytest.mark.parametrize("cone", CONES, ids=repr)
def test_frame_is_orthonormal_even_at_zero(cone):
    _, compose = cone.spectrum(np.zeros(cone.size))
    frame = np.array([compose(row) for row in np.eye(cone.rank)])
    assert_allclose(frame @ frame.T, np.eye(cone.rank), atol=1e-15)
    assert_allclose(cone.exp(np.zeros(cone.size)), frame.sum(axis=0))


def test_exponentials_match_the_matrix_exponential():
    rng = np.random.default_rng(0)
    matrix = random_elements(PSDCone(4), rng, 1).reshape(4, 4)
    assert_allclose(PSDCone(4).exp(matrix.ravel()), expm(matrix).ravel())
    x = rng.normal(size=4)
    arrow = x[-1] * np.eye(4)  # the Jordan product with x, times √2
    arrow[-1, :-1] = arrow[:-1, -1] = x[:-1]
    assert_allclose(SecondOrderCone(4).exp(x), expm(arrow / np.sqrt(2)) @ [0, 0, 0, np.sqrt(2)])
    assert_allclose(Orthant(4).exp(x), np.exp(x))


def test_many_second_order_cones_equal_their_product():
    x = np.random.default_rng(0).normal(size=12)
    many = SecondOrderCone(3, count=4)
    product = ProductCone(*[SecondOrderCone(3)] * 4)
    assert_allclose(many.exp(x), product.exp(x))
    assert_allclose(np.sort(many.eigenvalues(x)), np.sort(product.eigenvalues(x)))
    assert_allclose(product.split(x), x.reshape(4, 3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Orthant(0), "at least 1"),
        (lambda: PSDCone(2.5), "integer"),
        (lambda: SecondOrderCone(1), "at least 2"),
        (lambda: ProductCone(), "one or more cones"),
        (lambda: ProductCone([Orthant(1)]), "one or more cones"),
        (lambda: PSDCone(2).exp(np.eye(2)), "flat vector with length 4"),
        (lambda: Orthant(1).trace([np.nan]), "NaN"),
        (lambda: Orthant(1).trace([1j]), "real numbers"),
    ],
)
def test_bad_cones_and_elements_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
