"""Seeded cone programs, each with the optimal value that Clarabel finds."""

import cvxpy as cp
import numpy as np

from skmeb.cones import (
    BallOracle,
    BoxOracle,
    Orthant,
    ProductCone,
    PSDCone,
    SecondOrderCone,
    SimplexOracle,
)


def membership(cone, image):
    """Return the CVXPY constraints that put `image` in `cone`."""
    if isinstance(cone, Orthant):
        return [image >= 0]
    if isinstance(cone, SecondOrderCone):
        blocks = cp.reshape(image, (cone.count, cone.dim), order="C")
        return [cp.norm(blocks[:, :-1], axis=1) <= blocks[:, -1]]
    if isinstance(cone, PSDCone):
        return [cp.reshape(image, (cone.order, cone.order), order="C") >> 0]
    constraints = []
    start = 0
    for factor in cone.cones:
        constraints += membership(factor, image[start : start + factor.size])
        start += factor.size
    return constraints


def easy_set(oracle, x):
    if isinstance(oracle, BoxOracle):
        return [x >= oracle.lower, x <= oracle.upper]
    if isinstance(oracle, BallOracle):
        return [cp.norm(x - oracle.center) <= oracle.radius]
    return [x >= 0, cp.sum(x) == oracle.total]


def optimum(objective, cone, A, oracle, offset, maximize=False):
    x = cp.Variable(len(objective))
    sense = cp.Maximize if maximize else cp.Minimize
    constraints = membership(cone, A @ x + offset) + easy_set(oracle, x)
    return cp.Problem(sense(objective @ x), constraints).solve(solver=cp.CLARABEL)


def random_elements(cone, rng, count):
    """Return `count` columns in the cone's space, with symmetric semidefinite blocks."""
    spectra = [cone.spectrum(rng.normal(size=cone.size)) for _ in range(count)]
    return np.column_stack([compose(eigenvalues) for eigenvalues, compose in spectra])


def linear(seed):
    rng = np.random.default_rng(seed)
    return {
        "objective": rng.uniform(0.5, 1.5, 10),
        "cone": Orthant(30),
        "A": -rng.uniform(size=(30, 10)),
        "oracle": BoxOracle(np.zeros(10), np.ones(10)),
        "offset": rng.uniform(1, 2, 30),
        "maximize": True,
    }


def second_order(seed):
    rng = np.random.default_rng(seed)
    cone = SecondOrderCone(4, count=10)
    return {
        "objective": rng.normal(size=6),
        "cone": cone,
        "A": random_elements(cone, rng, 6),
        "oracle": BallOracle(np.zeros(6), 2.0),
        "offset": 2 * cone.identity(),
    }


def max_cut(seed, n=12):
    edges = np.triu(np.random.default_rng(seed).random((n, n)) < 0.4, 1)
    adjacency = (edges + edges.T).astype(float)
    degrees = adjacency.sum(axis=1)
    return {
        "objective": np.ones(n),
        "cone": PSDCone(n),
        "A": np.column_stack([np.diag(row).ravel() for row in np.eye(n)]),
        "oracle": BoxOracle(degrees / 4, degrees / 2 + 1),
        "offset": (adjacency - np.diag(degrees)).ravel() / 4,
    }


def mixed(seed):
    rng = np.random.default_rng(seed)
    cone = ProductCone(Orthant(5), SecondOrderCone(3, count=2), PSDCone(3))
    A = random_elements(cone, rng, 8)
    return {
        "objective": rng.uniform(1, 3, 8),
        "cone": cone,
        "A": A,
        "oracle": SimplexOracle(8),
        "offset": 0.4 * cone.identity() - A.mean(axis=1),
    }


PROGRAMS = [linear, second_order, max_cut, mixed]

CONES = [
    Orthant(6),
    SecondOrderCone(5),
    SecondOrderCone(3, count=4),
    PSDCone(4),
    ProductCone(Orthant(2), ProductCone(SecondOrderCone(3), PSDCone(2))),
]
