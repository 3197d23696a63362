"""The "active-set" solver for kernel Soft-SIB: a fixed point of SVDD."""

from dataclasses import replace

import numpy as np

from skmeb._kernels.expansion import Expansion
from skmeb._kernels.extended import MOST_WORK, ExtendedExpansion
from skmeb._numerics.arrays import spread
from skmeb._numerics.capped_simplex import cheapest_weights
from skmeb._problems.kernel.balls import KernelSoftBall, smallest_radius
from skmeb._solvers.driver import Steps
from skmeb._solvers.kernel import active_set as kernel_active_set
from skmeb._solvers.kernel.decomposition import descend, noise_floor, violation
from skmeb._solvers.kernel.start import cold_point
from skmeb._utils.typing import Floats, Indices

#: Updates of the caps in one iteration.
_UPDATES = 12
#: The band holds the furthest rows up to this many budgets, and a few more.
_BAND_BUDGETS, _BAND_SPARE = 1.3, 200
#: Earlier updates that the extrapolation uses.
_MEMORY = 4
#: A relative change of the caps that no longer shows in the scores.
_SETTLED = 1e-9
#: The gap is checked on all rows when the caps change by less than this share of `tol`.
_TOL_SHARE = 0.3
#: Up to this support, the caps are settled whatever the gap.
_SMALL_SUPPORT = 1000
_PATIENCE = 8
#: The typical rows that a start among far ones is made of.
_START_ROWS = 256


def run(problem: KernelSoftBall, tol: float) -> Steps:
    """Solve `KernelSoftBall`, which the SIB paper leaves open.

    At the optimum the centre is Σ aᵢφ(xᵢ) with aᵢ ∝ λᵢ / dᵢ, where λ in the capped simplex picks
    the furthest rows. So a solves the SVDD whose caps are capᵢ S / max(dᵢ, r), with
    1 / S = Σ λᵢ / max(dᵢ, r). For nu = 1 this is Weiszfeld's iteration.

    An iteration updates the caps and solves that SVDD several times, with Anderson's
    extrapolation, on a band of the furthest rows. It then takes one product with all rows.
    """
    if problem.caps.min() >= 1:  # the hard ball: no cap can bind, and squaring changes nothing
        yield from kernel_active_set.run(problem, tol)
        return
    point, caps = _first_point(problem)
    tried_rows: set[int] = set()
    extra_rounds, idle, least_width = 0, 0, np.inf
    while idle < _PATIENCE:
        problem.update_bounds(point)
        distances = _distances(point)
        if _try_nearest_row(problem, distances, tried_rows) and problem.gap <= tol:
            yield None
            return
        if problem.is_blurred(tol) and ExtendedExpansion.can_refine(point, MOST_WORK / _UPDATES):
            point, extra_rounds, idle = ExtendedExpansion(point), 0, 0
            continue
        # The distance of a far row is nearly all of the objective, so the gap says nothing of
        # the other rows. Only the fixed point does.
        must_settle = problem.gram.has_far_rows or (
            tol <= kernel_active_set.EXACT_TOL and len(problem.support) <= _SMALL_SUPPORT
        )
        extra_rounds += problem.is_solved(tol)
        may_polish = must_settle and extra_rounds <= kernel_active_set.EXTRA_ROUNDS
        yield may_polish and not _is_exact(problem, point, caps, distances)
        idle = 0 if problem.upper - problem.lower < 0.99 * least_width else idle + 1
        least_width = min(least_width, problem.upper - problem.lower)
        # Solving on all rows first makes the distances good enough to choose a band.
        program = replace(problem.program, high=caps)
        point.move_to(descend(program, point, noise_floor(point)))
        aim = min(_TOL_SHARE * tol, _SETTLED if must_settle else 1)
        coef, caps = _iterate_on_band(problem, point, caps, aim)
        problem.gram.check_definite(np.flatnonzero(coef))
        point.move_to(coef)


def _first_point(problem: KernelSoftBall) -> tuple[Expansion, Floats]:
    """Return a point, and caps for which it is feasible."""
    weights = problem.start_weights()
    if weights is None and problem.gram.has_far_rows:
        weights = _typical_weights(problem)
    if weights is None:
        return cold_point(problem.program), problem.caps
    point = problem.start_point()
    point.move_to(weights / weights.sum())
    program = replace(problem.program, high=_bent_caps(_distances(point), problem.caps))
    # Rows well outside were at their old caps, whatever those were.
    gradient = point.values + program.linear
    is_outside = (program.vertex(gradient) >= program.high) & (point.coef > 0)
    point.move_to(
        program.restore_feasibility(np.where(is_outside, program.high, point.coef), gradient)
    )
    return point, program.high


def _typical_weights(problem: KernelSoftBall) -> Floats:
    """Return weights on a few typical rows. SVDD's own start would be near the far ones."""
    gram = problem.gram
    typical = np.flatnonzero(gram.norms <= gram.typical_norm)
    chosen = typical[spread(len(typical), _START_ROWS)]
    weights = np.zeros(len(gram))
    weights[chosen] = problem.weights[chosen]
    return weights


def _distances(point: Expansion) -> Floats:
    """Return distances that rounding keeps positive, so that they can divide."""
    squares, errors = point.squared_distances()
    return np.sqrt(np.maximum(np.maximum(squares, errors), np.finfo(np.float64).tiny))


def _bent_caps(distances: Floats, caps: Floats) -> Floats:
    """Return the caps of the SVDD that agrees with Soft-SIB at these distances."""
    shares = cheapest_weights(-distances, caps)
    reach = np.maximum(distances, smallest_radius(distances, caps, 1.0))
    return caps / reach / (shares / reach).sum()


def _is_exact(problem: KernelSoftBall, point: Expansion, caps: Floats, distances: Floats) -> bool:
    used = point.coef > 0
    change = abs(_bent_caps(distances, problem.caps)[used] / caps[used] - 1).max()
    program = replace(problem.program, high=caps)
    return bool(change <= _SETTLED and violation(program, point) <= 4 * noise_floor(point))


def _try_nearest_row(problem: KernelSoftBall, distances: Floats, tried: set[int]) -> bool:
    """Offer the nearest row as the centre if the radius may be 0 there. Tell whether it won."""
    row = int(np.argmin(distances))
    further = distances > distances[row] * (1 + 1e-6)
    if row not in tried and problem.caps[further].sum() < 1:
        tried.add(row)
        problem.update_bounds_from_row(row)
    return len(problem.support) == 1 and problem.radius == 0 and bool(tried)


def _iterate_on_band(
    problem: KernelSoftBall, whole: Expansion, old_caps: Floats, aim: float
) -> tuple[Floats, Floats]:
    """Return new weights and their caps, from updates on the rows that are likely to matter."""
    band = _band(problem, whole)
    plain, point, caps = problem.program.subset(band), whole.subset(band), old_caps[band]
    history = _Anderson()
    for _ in range(_UPDATES):
        wanted = _bent_caps(_distances(point), plain.high)
        if abs(wanted / caps - 1)[point.coef > 0].max() <= aim:
            break
        was_capped, caps = point.coef >= caps, history.extrapolate(caps, wanted)
        program = replace(plain, high=caps)
        coef = np.where(was_capped, caps, point.coef)
        point.move_to(program.restore_feasibility(coef, point.values + program.linear))
        point.move_to(descend(program, point, noise_floor(point)))
    # Rows off the band are inside, so their caps are bent as much as any.
    coef, all_caps = np.zeros(len(old_caps)), problem.caps * (caps / plain.high).max()
    coef[band], all_caps[band] = point.coef, caps
    return coef, all_caps


def _band(problem: KernelSoftBall, point: Expansion) -> Indices:
    distances = _distances(point)
    is_needed = (point.coef > 0) | (cheapest_weights(-distances, problem.caps, _BAND_BUDGETS) > 0)
    count = min(int(np.count_nonzero(is_needed)) + _BAND_SPARE, len(distances))
    return np.sort(np.argpartition(np.where(is_needed, -np.inf, -distances), count - 1)[:count])


class _Anderson:
    """Anderson's extrapolation of the logarithms of the caps."""

    def __init__(self) -> None:
        self._images: list[Floats] = []
        self._residuals: list[Floats] = []

    def extrapolate(self, caps: Floats, wanted: Floats) -> Floats:
        """Return the next caps, given that solving with `caps` has called for `wanted`."""
        residual = np.log(wanted / caps)
        if self._residuals and abs(residual).max() > abs(self._residuals[-1]).max():
            self._images, self._residuals = [], []
        self._images = [*self._images[-_MEMORY:], np.log(wanted)]
        self._residuals = [*self._residuals[-_MEMORY:], residual]
        if len(self._images) == 1:
            return wanted
        differences = np.diff(self._residuals, axis=0)
        products = np.einsum("ik,jk->ij", differences, np.vstack([differences, residual]))
        mix = np.linalg.lstsq(products[:, :-1], products[:, -1], rcond=1e-12)[0]
        shift = np.einsum("i,ik->k", mix, np.diff(self._images, axis=0))
        caps = wanted * np.exp(-np.clip(shift, -1, 1))
        # The caps must hold a weight of 1.
        return np.asarray(caps / min(caps.sum(), 1))
