"""The "active-set" solver for `KernelSoftBall`: Soft-SIB of points as a fixed point of SVDD.

The SIB paper leaves the kernel problem open, and this method is in no paper. The problem is to
minimise r + Σ capᵢ (dᵢ − r)₊, where dᵢ = ‖φ(xᵢ) − z‖. At the optimum z = Σ aᵢφ(xᵢ) with
aᵢ ∝ λᵢ / dᵢ, where λ maximises Σ λᵢdᵢ over the capped simplex. These are also the KKT conditions
of the SVDD with the reweighted caps

    uᵢ = capᵢ S / max(dᵢ, r),   where 1 / S = Σ λᵢ / max(dᵢ, r).

So the solver alternates between solving that SVDD, warm, and reweighting the caps at the new
distances. For nu = 1 this is Weiszfeld's iteration for the geometric median.

An iteration solves once on all rows. It then reweights and solves several times on a working set
of the furthest rows, with Anderson acceleration, and takes one kernel product with the others. The
iteration cannot reach an optimum at a row, where dᵢ = 0, so the nearest row is tested separately.

An update changes the weight of every row outside. Where that product is costly, several updates
run on a Nyström model of the change, and one exact product follows.
"""

import copy
from dataclasses import replace

import numpy as np

from skmeb._kernels.expansion import Expansion
from skmeb._kernels.extended import MAX_WORK, ExtendedExpansion
from skmeb._kernels.nystroem import Nystroem
from skmeb._kernels.program import Program
from skmeb._numerics.arrays import spread
from skmeb._numerics.capped_simplex import cheapest_weights
from skmeb._numerics.ranking import largest
from skmeb._problems.kernel.balls import KernelSoftBall, smallest_radius
from skmeb._solvers import routes
from skmeb._solvers.driver import Steps
from skmeb._solvers.kernel import active_set
from skmeb._solvers.kernel.decomposition import descend
from skmeb._solvers.kernel.optimality import (
    EXACT_FLOORS,
    EXACT_TOL,
    POLISH_ROUNDS,
    kkt_violation,
    noise_floor,
)
from skmeb._solvers.kernel.start import cold_point
from skmeb._solvers.stall import Measure, Stall
from skmeb._utils.typing import Floats, Indices

#: Updates of the caps in one iteration.
_UPDATES = 12
#: The working set holds the furthest rows up to `_WORKING_BUDGETS`, and `_SPARE_ROWS` more,
#: because rows cross the boundary as the centre moves.
_WORKING_BUDGETS = 1.3
_SPARE_ROWS = 200
#: Earlier updates that the extrapolation uses.
_MEMORY = 4
#: It ignores directions below this share in its normal equations, which are rounding.
_RCOND = 1e-12
#: It changes the logarithm of a cap by at most this, since its model is linear.
_MAX_LOG_SHIFT = 1
#: Rows within this share of the nearest one's distance may be copies of it.
_SAME_DISTANCE = 1e-6
#: A relative change of the caps that no longer shows in the scores.
_CONVERGED = 1e-9
#: The gap is checked on all rows when the caps change by less than this share of `tol`.
_TOL_SHARE = 0.3
#: Up to this support, polishing is cheap: the caps are iterated to convergence whatever the gap.
_SMALL_SUPPORT = 1000
#: The solver stops after `_PATIENCE` iterations that leave `_PROGRESS_SHARE` of the gap or more.
_PATIENCE = 8
_PROGRESS_SHARE = 0.99
#: The typical rows that a start among far ones is made of.
_START_ROWS = 256
#: From this many kernel values, a product costs more than several updates on a model of them.
_MANY_VALUES = 5 * 10**6
#: The model's caps are iterated until their change has fallen to the first share. It is used
#: again if the true change has fallen to the second.
_PREDICTED_SHARE = 1e-4
_PREDICTED_PROGRESS = 0.1


def run(problem: KernelSoftBall, tol: float) -> Steps:
    """Solve the problem, yielding after each iteration whether it is still polishing."""
    if problem.caps.min() >= 1:  # the hard ball: no cap can bind, and squaring changes nothing
        yield from active_set.run(problem, tol)
        return
    point, caps = _first_point(problem)
    tried_rows: set[int] = set()
    n_solved = 0
    stall = Stall(_PATIENCE)
    while True:
        problem.update_bounds(point)
        distances = _distances(point)
        if _test_nearest_row(problem, distances, tried_rows) and problem.gap <= tol:
            yield None
            return
        max_work = MAX_WORK / _UPDATES
        if problem.is_limited_by_rounding(tol) and ExtendedExpansion.can_refine(point, max_work):
            routes.note("extended-precision")
            point = ExtendedExpansion(point)
            n_solved = 0
            stall.reset()
            continue
        # The distance of a far row is nearly all of the objective, so a small gap does not
        # bound the error in the other rows' weights.
        must_converge = problem.gram.has_far_rows or (
            tol <= EXACT_TOL and len(problem.support) <= _SMALL_SUPPORT
        )
        n_solved += problem.is_solved(tol)
        may_polish = must_converge and n_solved <= POLISH_ROUNDS
        yield may_polish and not _is_exact(problem, point, caps, distances)
        if stall.is_reached(Measure(problem.upper - problem.lower, share=_PROGRESS_SHARE)):
            return
        # Solving on all rows first makes the distances good enough to choose a working set.
        program = replace(problem.program, high=caps)
        point.move_to(descend(program, point, noise_floor(point)))
        aim = min(_TOL_SHARE * tol, _CONVERGED if must_converge else 1)
        caps = _reweight_on_working_set(problem, point, caps, aim)
        problem.gram.check_definite(np.flatnonzero(point.coef))


def _first_point(problem: KernelSoftBall) -> tuple[Expansion, Floats]:
    """Return a point, and caps for which it is feasible."""
    weights = problem.start_weights()
    if weights is None and problem.gram.has_far_rows:
        weights = _typical_weights(problem)
    if weights is None:
        return cold_point(problem.program), problem.caps
    point = problem.start_point()
    point.move_to(weights / weights.sum())
    program = replace(problem.program, high=_reweighted_caps(_distances(point), problem.caps))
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


def _reweighted_caps(distances: Floats, caps: Floats) -> Floats:
    """Return the u of the module's docstring, at these distances."""
    shares = cheapest_weights(-distances, caps)
    clipped = np.maximum(distances, smallest_radius(distances, caps, 1.0))
    return caps / clipped / (shares / clipped).sum()


def _is_exact(problem: KernelSoftBall, point: Expansion, caps: Floats, distances: Floats) -> bool:
    change = _change(point, caps, _reweighted_caps(distances, problem.caps))
    program = replace(problem.program, high=caps)
    return bool(
        change <= _CONVERGED and kkt_violation(program, point) <= EXACT_FLOORS * noise_floor(point)
    )


def _test_nearest_row(problem: KernelSoftBall, distances: Floats, tried: set[int]) -> bool:
    """Try the nearest row as the centre if r may be 0 there. Tell whether a row is the best yet."""
    row = int(np.argmin(distances))
    further = distances > distances[row] * (1 + _SAME_DISTANCE)
    if row not in tried and problem.caps[further].sum() < 1:
        tried.add(row)
        problem.update_bounds_from_row(row)
    return len(problem.support) == 1 and problem.radius == 0 and bool(tried)


def _reweight_on_working_set(
    problem: KernelSoftBall, whole: Expansion, old_caps: Floats, aim: float
) -> Floats:
    """Move `whole` until its caps change by less than `aim`, and return those."""
    working = _working_set(problem, whole)
    point, unweighted = whole.subset(working), problem.program.subset(working)
    caps = old_caps[working]
    is_costly = len(working) * int(np.count_nonzero(point.coef)) >= _MANY_VALUES
    if _can_predict(point) and routes.takes("nystroem", is_costly):
        caps = _reweight_by_prediction(unweighted, point, caps, aim)
    caps = _reweight(unweighted, point, caps, aim)
    # The other rows are inside the ball, so their factor is the largest one, S / r.
    all_caps = problem.caps * (caps / unweighted.high).max()
    all_caps[working] = caps
    whole.follow(point, working)
    return all_caps


def _reweight(
    unweighted: Program, point: Expansion, caps: Floats, aim: float, model: Nystroem | None = None
) -> Floats:
    """Reweight the caps and solve, several times, and return the caps.

    With a `model` of the kernel matrix, `point` is left with values that are only predicted.
    """
    anderson = _Anderson()
    for _ in range(_UPDATES):
        image = _reweighted_caps(_distances(point), unweighted.high)
        if _change(point, caps, image) <= aim:
            break
        was_capped = point.coef >= caps
        caps = anderson.extrapolate(caps, image)
        program = replace(unweighted, high=caps)
        coef = np.where(was_capped, caps, point.coef)
        coef = program.restore_feasibility(coef, point.values + program.linear)
        if model is None:
            point.move_to(coef)
        else:
            point.restore(coef, point.values + model.product(coef - point.coef), 0.0)
        point.move_to(descend(program, point, noise_floor(point)))
    return caps


def _change(point: Expansion, caps: Floats, image: Floats) -> float:
    """Return the largest relative change of the cap of a row in the support."""
    return float(abs(image / caps - 1)[point.coef > 0].max())


def _can_predict(point: Expansion) -> bool:
    gram = point.gram
    is_plain = gram.kernel.source.is_definite and not gram.has_far_rows
    return is_plain and type(point) is Expansion and Nystroem.fits(gram)


def _reweight_by_prediction(
    unweighted: Program, point: Expansion, caps: Floats, aim: float
) -> Floats:
    """Move `point` to the fixed points of a Nyström model of the changes, while that helps.

    Each costs one exact product, where `_reweight` takes one for every update.
    """
    model = Nystroem(point.gram, np.flatnonzero(point.coef))
    last_change = np.inf
    for _ in range(_UPDATES):
        change = _change(point, caps, _reweighted_caps(_distances(point), unweighted.high))
        if not aim < change < _PREDICTED_PROGRESS * last_change:
            break
        last_change = change
        predicted = copy.copy(point)
        caps = _reweight(
            unweighted, predicted, caps, max(aim / 2, _PREDICTED_SHARE * change), model
        )
        point.move_to(predicted.coef)
        point.move_to(descend(replace(unweighted, high=caps), point, noise_floor(point)))
    return caps


def _working_set(problem: KernelSoftBall, point: Expansion) -> Indices:
    distances = _distances(point)
    is_needed = (point.coef > 0) | (
        cheapest_weights(-distances, problem.caps, _WORKING_BUDGETS) > 0
    )
    count = min(int(np.count_nonzero(is_needed)) + _SPARE_ROWS, len(distances))
    taken = largest(np.where(is_needed, np.inf, distances), count)
    # Copies of a row cross the boundary together, so all are taken if one is.
    return np.flatnonzero(np.isin(distances, distances[taken]))


class _Anderson:
    """Anderson acceleration of the logarithms of the caps. It restarts if the residual grows."""

    def __init__(self) -> None:
        self._images: list[Floats] = []
        self._residuals: list[Floats] = []

    def extrapolate(self, caps: Floats, image: Floats) -> Floats:
        """Return the next caps, given that the solution for `caps` reweights them to `image`."""
        residual = np.log(image / caps)
        if self._residuals and abs(residual).max() > abs(self._residuals[-1]).max():
            self._images = []
            self._residuals = []
        self._images = [*self._images[-_MEMORY:], np.log(image)]
        self._residuals = [*self._residuals[-_MEMORY:], residual]
        if len(self._images) == 1:
            return image
        differences = np.diff(self._residuals, axis=0)
        products = np.einsum("ik,jk->ij", differences, np.vstack([differences, residual]))
        mix = np.linalg.lstsq(products[:, :-1], products[:, -1], rcond=_RCOND)[0]
        shift = np.einsum("i,ik->k", mix, np.diff(self._images, axis=0))
        caps = image * np.exp(-np.clip(shift, -_MAX_LOG_SHIFT, _MAX_LOG_SHIFT))
        # The caps must hold a weight of 1.
        return np.asarray(caps / min(caps.sum(), 1))
