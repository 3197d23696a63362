"""Intersecting balls of shapes, against Clarabel."""

from functools import partial

import cvxpy as cp
import numpy as np

from benchmarks.harness import Row, clock, faster, normal, one_pass, passes, peak_bytes, seconds
from skmeb import shapes as sh
from skmeb import smallest_intersecting_ball
from tests.shapes import instances

TITLE = "Shapes"
N, D, VERTICES = 2000, 16, 16


def problems():
    """Yield each kind's shapes, a CVXPY expression for a point of each, and its constraints."""
    centers, sizes = 3 * normal(N, D), np.random.default_rng(1).uniform(0.2, 1, (N, D))
    free, share = cp.Variable((N, D)), cp.Variable((N, 1))
    yield (
        "balls",
        sh.Balls(centers, sizes[:, 0]),
        centers + free,
        [cp.norm(free, axis=1) <= sizes[:, 0]],
    )
    yield (
        "boxes",
        sh.Boxes(centers - sizes, centers + sizes),
        centers + free,
        [free <= sizes, free >= -sizes],
    )
    along = cp.multiply(share @ np.ones((1, D)), sizes)
    yield (
        "segments",
        sh.Segments(centers, centers + sizes),
        centers + along,
        [share >= 0, share <= 1],
    )
    vertices = centers[:, None] + normal(N * VERTICES, D, 2).reshape(N, VERTICES, D) / 2
    weights = cp.Variable((N, VERTICES), nonneg=True)
    mixed = cp.vstack([cp.sum(cp.multiply(weights, vertices[:, :, j]), axis=1) for j in range(D)]).T
    simplex = [cp.sum(weights, axis=1) == 1]
    yield "polytopes", sh.Polytopes(list(vertices)), mixed, simplex
    yield (
        "reduced polytopes",
        sh.ReducedPolytopes(list(vertices), 0.3),
        mixed,
        [*simplex, weights <= 0.3],
    )
    axes = np.linalg.qr(normal(N * D, D, 3).reshape(N, D, D))[0] * sizes[:, None, :]
    mapped = cp.vstack([cp.sum(cp.multiply(free, axes[:, j]), axis=1) for j in range(D)]).T
    ellipsoids = sh.Ellipsoids(centers, np.linalg.inv(axes @ axes.transpose(0, 2, 1)))
    yield "ellipsoids", ellipsoids, centers + mapped, [cp.norm(free, axis=1) <= 1]


def against_clarabel():
    for k, (name, shapes, points, constraints) in enumerate(problems()):
        radius, center = cp.Variable(), cp.Variable((1, D))
        reach = cp.norm(points - np.ones((N, 1)) @ center, axis=1) <= radius
        problem = cp.Problem(cp.Minimize(radius), [reach, *constraints])
        problem.solve(cp.CLARABEL, tol_gap_rel=1e-6, tol_gap_abs=1e-6)
        assert abs(smallest_intersecting_ball(shapes).radius / problem.value - 1) < 1e-5
        ours = seconds(partial(smallest_intersecting_ball, shapes))
        task = f"2,000 {name} in 16-D, against Clarabel's solve time"
        yield faster(task, ours, problem.solver_stats.solve_time, 20 if k < 3 else 10)


def many_shapes():
    def balls(n):
        return sh.Balls(3 * normal(n, 10), np.abs(normal(n, 1, 1)[:, 0]))

    def boxes(n):
        return sh.Boxes(3 * normal(n, 10), 3 * normal(n, 10) + np.abs(normal(n, 10, 1)))

    for make, width in [(balls, 11), (boxes, 20)]:
        few, many = (partial(smallest_intersecting_ball, make(n)) for n in (10**5, 10**6))
        ours = seconds(many)
        yield passes(f"1,000,000 {make.__name__} in 10-D", ours, one_pass(normal(10**6, width)), 30)
        growth = ours / seconds(few), peak_bytes(many) / peak_bytes(few)
        figure = "{:.1f}× the time, {:.1f}× the memory".format(*growth)
        yield Row(f"The same, against 100,000 {make.__name__}", figure, "12×", max(growth) <= 12)


def scmwu():
    times = {}
    for kind in instances.KINDS:
        shapes = instances.make(kind, 200, 16, 0).shapes
        assert smallest_intersecting_ball(shapes, solver="scmwu").converged
        times[kind] = seconds(partial(smallest_intersecting_ball, shapes, solver="scmwu"), 0.3)
    slowest = max(times, key=times.get)
    figure = f"{clock(times[slowest])} ({slowest})"
    yield Row(
        "scmwu certifies 1e-2, 200 shapes in 16-D, slowest kind", figure, "2 s", times[slowest] < 2
    )


BENCHMARKS = [against_clarabel, many_shapes, scmwu]
