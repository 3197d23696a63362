"""Soft-SIB and linear SVDD of points, by a band of rows around the boundary.

An iteration scans for the furthest rows, keeps those near the boundary as they are, and sums
the clear outliers into a quadratic. The method of multipliers solves that model exactly, which
is a Newton step. Rows that cross the boundary from outside the band make the model too
hopeful; the step is then shortened, the next is damped by the missing curvature, and the band
is widened. An iteration costs one pass, one more over the outliers, and one for each shortening.
"""

from typing import NamedTuple

import numpy as np

from skmeb._numerics.arrays import dense
from skmeb._numerics.capped_simplex import cheapest_weights
from skmeb._numerics.norms import norm
from skmeb._numerics.ranking import count_within
from skmeb._problems.soft_ball import PricedBall, Tail
from skmeb._rows.memory import in_memory
from skmeb._solvers.active_set.soft_model import Band
from skmeb._solvers.driver import Steps, exhaust
from skmeb._solvers.lagrangian.capped_quadratic import solve_capped
from skmeb._solvers.lagrangian.minimax import Quadratic, solve_minimax
from skmeb._solvers.stall import Stall, bounds_of
from skmeb._solvers.working_set import PATIENCE, max_working_rows
from skmeb._utils.typing import Floats, Indices

#: The band reaches this many times its width in rows, to find distinct ones among copies.
_COPIES = 4
#: How often one step may be shortened, and after how many such steps the band widens anyway.
_MOST_CUTS, _NARROW_STEPS = 3, 3


class _Held(NamedTuple):
    """The band rows that had weight in the last solve, by increasing row number."""

    indices: Indices
    caps: Floats
    weights: Floats


def run(problem: PricedBall, tol: float) -> Steps:
    """Solve `problem`, starting from the solution on a sample or from the warm start."""
    yield None
    d = problem.rows.shape[1]
    width = max(250, min(4 * d, 600), 4000 // d)
    center = _first_center(problem, width)
    tail, objective = problem.tail(center, _COPIES * width)
    held = _Held(np.empty(0, np.intp), np.empty(0), np.empty(0))
    damping, shortened, stall = 1e-3, 0, Stall(2 * PATIENCE)
    while not stall.is_reached(*bounds_of(problem)):
        before = problem.upper - problem.lower
        members, clear = _split(problem, tail, width, held)
        band = Band(problem, center, _scale(tail, problem.mass), members, clear)
        guess = _guess(band, members[0], held)
        exact = not len(clear[0])
        accuracy = 1e-13 if exact else max(1e-13, min(1e-6, 1e-3 * problem.gap))
        step, weights, hoped = _step(problem, band, 0.0 if exact else damping, guess, accuracy)
        weights = band.spread(weights)
        held = _Held(members[0][weights > 0], members[1][weights > 0], weights[weights > 0])
        trial, spare = band.frame.point(step), 2 * _COPIES * width
        trial_tail, reached = problem.tail(trial, spare)
        yield None
        unit, length = band.frame.scale**problem.power, max(norm(step) ** 2, 1e-300)
        shortfall = reached / unit - hoped * (1 + 10 * accuracy)
        damping = max(2 * shortfall / length, 1e-3 * damping)
        promise = objective - hoped * unit
        if exact or reached <= objective * (1 + 1e-14):
            center, tail, objective = trial, trial_tail, reached
        elif shorter := _shorten(problem, band, step, objective, promise, reached, spare):
            share, center, tail, objective = shorter
            damping, shortened = max(damping, promise / unit / share / length), shortened + 1
            # Far from the solution a wider band costs much more, and is no better a model.
            if shortened <= _NARROW_STEPS:
                continue
        if problem.upper - problem.lower > 0.3 * before:
            width = min(2 * width, max_working_rows(problem.rows) // (4 * _COPIES) + 1)


def _shorten(
    problem: PricedBall,
    band: Band,
    step: Floats,
    objective: float,
    promise: float,
    reached: float,
    spare: int,
) -> tuple[float, Floats, Tail, float] | None:
    """Cut a step that promised a fall of `objective` and raised it to `reached`.

    Returns the share kept, with its centre, tail and objective, if a lower one is found.
    """
    share = 1.0
    for _ in range(_MOST_CUTS if promise > 1e-12 * objective else 0):
        fall = share * promise
        share *= max(0.1, fall / (fall + reached - objective) / 2)  # a parabola's minimum
        center = band.frame.point(share * step)
        tail, reached = problem.tail(center, spare)
        if reached < objective:
            return share, center, tail, reached
    return None


def _first_center(problem: PricedBall, width: int) -> Floats:
    if problem.warm_point is not None:
        return problem.warm_point
    n, d = problem.rows.shape
    size = max(min(n // 24, 2**21 // problem.rows.row_entries), 8 * width)
    _, points, weights = problem.rows.sample(size, problem.weights)
    weights = np.ones(points.shape[0]) if weights is None else weights
    near, rows = dense(points[[weights.argmax()]])[0], in_memory(points)
    if not weights.any():
        return near
    # In many dimensions the mean is as good a guess as a sample's solution.
    if d > 24 or n < 64 * width:
        return near + rows.combine(weights / weights.sum(), near)
    sample = type(problem)(
        rows, weights, problem.mass / problem.total_weight * float(weights.sum())
    )
    exhaust(run(sample, 1e-5), sample, 1e-5, max_iter=8)
    return sample.center


def _scale(tail: Tail, mass: float) -> float:
    """Return the distance of the median outlier, or failing that of any row off the centre."""
    return float(tail.distances[count_within(tail.weights, mass / 2)] or tail.distances[0] or 1)


def _split(
    problem: PricedBall, tail: Tail, width: int, held: _Held
) -> tuple[tuple[Indices, Floats], tuple[Indices, Floats]]:
    """Return the band's rows and the clear outliers, each in order and with their caps."""
    edge = min(count_within(tail.weights, problem.mass), len(tail.indices) - 1)
    # Count distinct distances, so that copies of a row do not use up the band.
    ranks = np.cumsum(np.diff(tail.distances, prepend=np.inf) < 0)
    stop = np.searchsorted(ranks, ranks[edge] + width)
    start = int(np.searchsorted(ranks, ranks[edge] - width))
    start = max(start, min(edge - 64 * width, int(np.count_nonzero(tail.distances))))
    if start <= width:
        start = 0
    caps = problem.caps_of(tail.weights)
    # With no clear rows, keeping the whole support makes every solve improve on the last.
    kept = held.weights < held.caps if start else slice(None)
    indices = np.concatenate([tail.indices[start:stop], held.indices[kept]])
    indices, firsts = np.unique(indices, return_index=True)
    members = indices, np.concatenate([caps[start:stop], held.caps[kept]])[firsts]
    clear = np.flatnonzero(~np.isin(tail.indices[:start], held.indices[kept], kind="sort"))
    clear = clear[np.argsort(tail.indices[clear])]
    return members, (tail.indices[clear], caps[clear])


def _guess(band: Band, members: Indices, held: _Held) -> Floats | None:
    """Return the last weights of the free rows, and caps for the furthest of the others."""
    if not len(held.indices):
        return None
    last = np.zeros(len(members))
    _, here, there = np.intersect1d(members, held.indices, assume_unique=True, return_indices=True)
    last[here] = np.where(held.weights < held.caps, held.weights, 0)[there]
    weights = band.merged(last)
    left = band.mass - weights.sum()
    if left < 1e-9 * band.mass:
        return weights * (band.mass / weights.sum()) if weights.any() else None
    return weights + _fill_furthest(band, np.where(weights > 0, 0, band.caps), left)


def _fill_furthest(band: Band, caps: Floats, mass: float, point: Floats | None = None) -> Floats:
    local = band.frame.coordinates
    distances = in_memory(local).distances(0 * local[0] if point is None else point)
    return cheapest_weights(-distances, caps, mass)


def _step(
    problem: PricedBall, band: Band, damping: float, guess: Floats | None, accuracy: float
) -> tuple[Floats, Floats, float]:
    """Solve the damped model; return the step, the band's weights and the objective hoped for."""
    local, model = band.frame.coordinates, band.model
    if problem.power == 1:
        damped = model._replace(stiffness=model.stiffness + damping)
        solution = solve_minimax(
            local, np.zeros(len(local)), band.caps, band.mass, damped, accuracy, guess
        )
        band.update_bounds_from_minimax(solution)
        step, weights = solution.center, solution.weights
    else:
        step, weights = solve_capped(
            local,
            0.5 * np.einsum("ij,ij->i", local, local),
            band.caps,
            [(slice(None), band.mass)],
            Quadratic(model.pull, 1 + damping / 2),
            _fill_furthest(band, band.caps, band.mass) if guess is None else guess,
            accuracy,
        )
        band.update_bounds_from_mean(weights)
    change = problem.power * float((model.gradient(step) - model.pull) @ step) / 2
    worst = _fill_furthest(band, band.caps, band.mass, step)
    prices = in_memory(local).distances(step) ** problem.power
    return step, weights, band.value + change + float(worst @ prices)
