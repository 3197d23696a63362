"""Minimise over z: ½ zᵀHz − linear·z plus the largest Σ λᵢ(cᵢ − uᵢ·z), for 0 ≤ λᵢ ≤ capᵢ.

The weights keep their sum. This is a soft ball's model where fixed outliers make H definite. Few
weights are then free, and the dual, min ½‖linear + Σ λᵢuᵢ‖² − c·λ in the norm of H⁻¹, is quickly
solved by decomposition. A round gives the free rows and the worst violators to `smo.Block`, and
costs O(nd) besides.
"""

import numpy as np
from scipy.linalg import lapack

from skmeb._core.smo import Block
from skmeb._numerics.ranking import largest
from skmeb._numerics.vectors import norms
from skmeb._solvers.lagrangian.minimax import Minimax
from skmeb._solvers.lagrangian.multipliers import Quadratic
from skmeb._utils.cancellation import check_cancelled
from skmeb._utils.typing import EPS, Floats

#: A round takes so many violators from each bound.
_BATCH = 48
#: With more rounds, or more free rows, than these the method of multipliers is the quicker.
_MAX_ROUNDS = 60
_MAX_FREE = 600
#: The steps of a round, for each of its rows.
_SMO_STEPS_PER_ROW = 8
_PIVOTS_PER_ROW = 4
#: SMO leaves this share of a round's violation. Pivots finish one that holds every violator.
_ROUND_SHARE = 1e-2
#: The KKT violation that is rounding, for lengths of order 1.
_NOISE = 16 * EPS
#: A distance is expanded only from this length, and for a step of at most this share of it.
_MIN_DISTANCE = 0.05
_MAX_RELATIVE_STEP = 0.5


def solve_linear_terms(
    directions: Floats, costs: Floats, caps: Floats, hessian: Floats, linear: Floats, start: Floats
) -> tuple[Floats, Floats] | None:
    """Return z and the weights, from the feasible weights `start`; None if that proves slow."""
    factor, is_singular = lapack.dpotrf(hessian, lower=True)
    if is_singular:
        return None
    weights = np.minimum(start, caps)
    point = lapack.dpotrs(factor, linear + weights @ directions, lower=True)[0]
    for _ in range(_MAX_ROUNDS):
        check_cancelled()
        gradient = directions @ point - costs
        rising = np.where(weights < caps, gradient, np.inf)
        falling = np.where(weights > 0, gradient, -np.inf)
        violation = falling.max() - rising.min()
        noise = _NOISE * (1 + np.abs(point).sum())
        if violation <= 2 * noise:
            return point, weights
        is_chosen = (weights > 0) & (weights < caps)
        if not np.count_nonzero(is_chosen) <= _MAX_FREE:
            return None
        is_chosen[largest(-rising, _BATCH)] = is_chosen[largest(falling, _BATCH)] = True
        has_all = is_chosen[(rising < falling.max()) | (falling > rising.min())].all()
        chosen = np.flatnonzero(is_chosen)
        whitened = lapack.dtrtrs(factor, directions[chosen].T, lower=True)[0]
        solution = _solve_block(
            whitened.T @ whitened,
            weights[chosen],
            gradient[chosen] - rising.min(),
            caps[chosen],
            (max(_ROUND_SHARE * violation, noise), noise if has_all else np.inf),
        )
        change = whitened @ (solution - weights[chosen])
        point = point + lapack.dtrtrs(factor, change, lower=True, trans=True)[0]
        weights[chosen] = solution
    return None


def solve_expanded(
    points: Floats, caps: Floats, quadratic: Quadratic, start: Floats
) -> Minimax | None:
    """Do `solve_minimax` with each distance expanded about 0, to second order under `start`."""
    distances = norms(points)
    if not distances.min() >= _MIN_DISTANCE:
        return None
    directions = points / distances[:, None]
    used = np.flatnonzero(start)
    irls_weights = start[used] / distances[used]
    vectors = directions[used] * np.sqrt(irls_weights)[:, None]
    hessian = -(vectors.T @ vectors)
    hessian.flat[:: len(hessian) + 1] += quadratic.diagonal + irls_weights.sum()
    if quadratic.matrix is not None:
        hessian += quadratic.matrix
    found = solve_linear_terms(directions, distances, caps, hessian, quadratic.linear, start)
    if found is None or np.linalg.norm(found[0]) > _MAX_RELATIVE_STEP * distances.min():
        return None
    step, weights = found
    residuals = np.subtract(points, step, out=directions)
    residuals *= (weights / norms(residuals))[:, None]
    return Minimax(step, weights, residuals)


def _solve_block(
    matrix: Floats, weights: Floats, gradient: Floats, caps: Floats, targets: tuple[float, float]
) -> Floats:
    """Take SMO steps to the first violation of `targets`, and then pivots to the second."""
    size = len(caps)
    scale = matrix.diagonal().max() or 1.0
    block = Block(matrix / scale, weights, gradient / scale, np.zeros(size), caps, size)
    rough, exact = targets
    if not block.exchange(rough / scale, _SMO_STEPS_PER_ROW * size) or exact < rough:
        block.pivot(min(rough, exact) / scale, _PIVOTS_PER_ROW * size)
    return weights
