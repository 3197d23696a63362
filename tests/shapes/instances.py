"""Seeded random shapes of every kind, each with an independent description for CVXPY.

``make(kind, n, d, seed)`` returns an `Instance`. Its `shapes` is the collection, and its
``constraints(V)`` puts row i of the (n, d) CVXPY expression V in shape i.
"""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from skmeb import shapes as sh


class Instance(NamedTuple):
    shapes: sh.Shapes
    #: ``constraints(V, t=1)`` puts ``V[i]`` in ``t[i]`` times shape i; hulls need the factor.
    constraints: Callable


class Diamonds(sh.Shapes):
    """Balls of the 1-norm, written as a user would: a shape and a support function."""

    def __init__(self, centers, radii):
        self.centers = centers
        self.radii = radii
        self.shape = centers.shape

    def support(self, directions):
        directions = np.broadcast_to(directions, self.shape)
        axes = np.eye(self.shape[1])[np.abs(directions).argmax(axis=1)]
        return self.centers + self.radii[:, None] * np.sign(directions) * axes


class SupportOnly(sh.Shapes):
    """Hides everything about a collection but its support function."""

    def __init__(self, hidden):
        self.hidden = hidden
        self.shape = hidden.shape

    def support(self, directions):
        return self.hidden.support(directions)


def _times(t, rows):
    return cp.multiply(cp.reshape(t, (len(rows), 1), order="C"), rows)


def _norm_balls(centers, radii, p):
    return lambda V, t: [cp.norm(V - _times(t, centers), p, axis=1) <= cp.multiply(t, radii)]


def _in_ellipsoids(V, t, centers, roots):
    return [cp.norm(roots[i] @ (V[i] - t[i] * centers[i])) <= t[i] for i in range(len(centers))]


def _in_polytopes(arrays, caps):
    def constraints(V, t):
        result = []
        for i, vertices in enumerate(arrays):
            a = cp.Variable(len(vertices), nonneg=True)
            result += [V[i] == a @ vertices, cp.sum(a) == t[i], a <= caps[i] * t[i]]
        return result

    return constraints


def _roots(rng, n, d, size):
    """Return matrices R whose RᵀR are precisions, with half-lengths from 0.2 to 1.5 sizes."""
    rotations = np.linalg.qr(rng.normal(size=(n, d, d)))[0]
    roots = rotations / (size * rng.uniform(0.2, 1.5, (n, d, 1)))
    return roots, roots.transpose(0, 2, 1) @ roots


def _vertex_arrays(rng, centers, size):
    d = centers.shape[1]
    return [c + size * rng.normal(size=(rng.integers(1, 10), d)) / d**0.5 for c in centers]


def _points(rng, centers, size):
    return sh.Points(centers), lambda V, t: [_times(t, centers) == V]


def _balls(rng, centers, size):
    radii = size * rng.uniform(0.1, 1, len(centers))
    return sh.Balls(centers, radii), _norm_balls(centers, radii, 2)


def _segments(rng, centers, size):
    half = size * rng.normal(size=centers.shape) / centers.shape[1] ** 0.5

    def constraints(V, t):
        along = cp.Variable(len(centers))
        return [_times(t, centers) + _times(along, half) == V, cp.abs(along) <= t]

    return sh.Segments(centers - half, centers + half), constraints


def _boxes(rng, centers, size):
    half = size * rng.uniform(0.1, 1.5, centers.shape) / centers.shape[1] ** 0.5
    lower = centers - half
    upper = centers + half
    return sh.Boxes(lower, upper), lambda V, t: [_times(t, lower) <= V, _times(t, upper) >= V]


def _polytopes(rng, centers, size):
    arrays = _vertex_arrays(rng, centers, size)
    return sh.Polytopes(arrays), _in_polytopes(arrays, np.ones(len(arrays)))


def _reduced_polytopes(rng, centers, size):
    arrays = _vertex_arrays(rng, centers, size)
    caps = np.array([rng.uniform(1.1, 2.5) / len(vertices) for vertices in arrays])
    return sh.ReducedPolytopes(arrays, caps), _in_polytopes(arrays, caps)


def _ellipsoids(rng, centers, size):
    roots, precisions = _roots(rng, *centers.shape, size)
    return sh.Ellipsoids(centers, precisions), lambda V, t: _in_ellipsoids(V, t, centers, roots)


def _half_ellipsoids(rng, centers, size):
    roots, precisions = _roots(rng, *centers.shape, size)
    normals = rng.normal(size=centers.shape)
    half_widths = np.linalg.norm(np.einsum("nij,ni->nj", np.linalg.inv(roots), normals), axis=1)
    offsets = (normals * centers).sum(axis=1) + half_widths * rng.uniform(-0.8, 0.8, len(centers))

    def constraints(V, t):
        cut = cp.sum(cp.multiply(normals, V), axis=1) <= cp.multiply(t, offsets)
        return [*_in_ellipsoids(V, t, centers, roots), cut]

    return sh.HalfEllipsoids(centers, precisions, normals, offsets), constraints


def _lenses(rng, centers, size):
    roots, precisions = _roots(rng, *centers.shape, size)
    w = rng.normal(size=centers.shape)
    w *= rng.uniform(0.1, 0.9, (len(w), 1)) / np.linalg.norm(w, axis=1, keepdims=True)
    half = np.linalg.solve(roots, w[:, :, None])[:, :, 0]
    a = centers - half
    b = centers + half
    return (
        sh.Lenses(a, b, precisions),
        lambda V, t: _in_ellipsoids(V, t, a, roots) + _in_ellipsoids(V, t, b, roots),
    )


def _hulls(rng, centers, size):
    n, d = centers.shape
    members = [
        build(rng, centers + size * rng.normal(size=(n, d)) / (2 * d**0.5), size / 2)
        for build in (_balls, _boxes, _ellipsoids)
    ]

    def constraints(V, t):
        pieces = [(cp.Variable((n, d)), cp.Variable(n, nonneg=True)) for _ in members]
        result = [sum(U for U, _ in pieces) == V, t == sum(share for _, share in pieces)]
        for (_, inside), piece in zip(members, pieces, strict=True):
            result += inside(*piece)
        return result

    groups = [sh.concatenate([shapes[i] for shapes, _ in members]) for i in range(n)]
    return sh.ConvexHulls(groups), constraints


def _diamonds(rng, centers, size):
    radii = size * rng.uniform(0.1, 1.5, len(centers))
    return Diamonds(centers, radii), _norm_balls(centers, radii, 1)


def _curved_support_only(rng, centers, size):
    shapes, constraints = _ellipsoids(rng, centers, size)
    return SupportOnly(shapes), constraints


def _mixing(builders):
    def build_mixture(rng, centers, size):
        blocks = np.array_split(np.arange(len(centers)), min(len(builders), len(centers)))
        parts = [
            (slice(rows[0], rows[-1] + 1), *build(rng, centers[rows], size))
            for rows, build in zip(blocks, builders, strict=False)
        ]
        return (
            sh.concatenate([shapes for _, shapes, _ in parts]),
            lambda V, t: [c for rows, _, inside in parts for c in inside(V[rows], t[rows])],
        )

    return build_mixture


_ENCLOSABLE = {
    "balls": _balls,
    "boxes": _boxes,
    "ellipsoids": _ellipsoids,
    "polytopes": _polytopes,
    "segments": _segments,
    "points": _points,
    "half-ellipsoids": _half_ellipsoids,
    "lenses": _lenses,
    "hulls": _hulls,
}
_ENCLOSABLE["mixture"] = _mixing(list(_ENCLOSABLE.values()))
_BUILDERS = {
    **_ENCLOSABLE,
    "reduced-polytopes": _reduced_polytopes,
    "support-only": _diamonds,
    "curved-support-only": _curved_support_only,
    "support-only-mixture": _mixing([_diamonds, _reduced_polytopes, _balls]),
}

KINDS = tuple(_BUILDERS)
#: The kinds that have a furthest point.
ENCLOSABLE = tuple(_ENCLOSABLE)


def make(kind, n, d, seed, *, size=1.0, spread=2.0):
    """Return n shapes of radius about `size`, around Gaussian centres of deviation `spread`."""
    rng = np.random.default_rng(seed)
    shapes, inside = _BUILDERS[kind](rng, spread * rng.normal(size=(n, d)), size)
    return Instance(shapes, lambda V, t=None: inside(V, np.ones(n) if t is None else t))


def minimise(objective, constraints):
    """Return Clarabel's optimal value."""
    problem = cp.Problem(cp.Minimize(objective), constraints)
    return problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)


def distances_to(instance, points):
    """Return Clarabel's distance from ``points[i]`` to shape i."""
    V = cp.Variable(instance.shapes.shape)
    distances = cp.norm(V - np.broadcast_to(points, V.shape), axis=1)
    minimise(cp.sum(distances), instance.constraints(V))
    return distances.value


def intersecting_optimum(instance, weights=None, budget=0.0):
    """Return Clarabel's optimum of the intersecting ball, or of Soft-SIB if `budget` > 0."""
    n, d = instance.shapes.shape
    V = cp.Variable((n, d))
    center = cp.Variable((1, d))
    radius = cp.Variable(nonneg=True)
    distances = cp.norm(V - np.ones((n, 1)) @ center, axis=1)
    if budget == 0:
        return minimise(radius, [*instance.constraints(V), distances <= radius])
    weights = np.ones(n) if weights is None else weights
    return minimise(radius + weights @ cp.pos(distances - radius) / budget, instance.constraints(V))
