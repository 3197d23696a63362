"""Decomposition for a `Program`: the inner solver of the kernel "active-set" methods.

The outline is that of SVMlight (Joachims, 1999): choose a working set, solve on it, update the
gradient, and shrink, that is, drop the rows at a bound that are in no violating pair. A step costs
one kernel block, and one kernel column on the rows left for each coefficient that changed.

It departs from SVMlight in three ways:

- A working set holds all free rows, if they fit, besides the worst violators: see `working_sets`.
- It is solved by SMO or, where that is slow, by pivots: see `blocks`.
- Rows are dropped at once, and come back in the next of the `rounds`.
"""

from collections.abc import Callable, Iterator

import numpy as np

from skmeb._kernels.expansion import Expansion
from skmeb._kernels.program import Program
from skmeb._solvers.kernel import working_sets
from skmeb._solvers.kernel.blocks import BlockSolver
from skmeb._solvers.kernel.optimality import (
    EXACT_FLOORS,
    STOP_FLOORS,
    KKTConditions,
    kkt_violation,
    noise_floor,
)
from skmeb._solvers.stall import Measure, Stall
from skmeb._utils.typing import Floats

#: With at most this many free rows, a linear solve costs less than another iteration.
FEW_FREE = 600
#: A round leaves a share of the KKT violation in this range: less is wasted while the free rows
#: still change, and more does not repay the update of every row's gradient.
_MIN_ROUND_SHARE = 1e-3
_MAX_ROUND_SHARE = 0.25
#: The gap is only roughly proportional to the violation, so a round aims this much lower.
_SAFETY = 4
#: Rounds end after `_PATIENCE` in which the objective has not fallen, nor the violation to
#: `_PROGRESS_SHARE` of itself.
_PATIENCE = 8
_PROGRESS_SHARE = 0.9
#: Working sets in one call of `descend`, so that an iteration's work is bounded.
_MAX_STEPS = 40
#: Rows are dropped only when fewer than this share would remain.
_SHRINK_SHARE = 0.8
#: A squared distance within this multiple of its rounding error is 0.
_ZERO_ERRORS = 4


def rounds(
    program: Program,
    point: Expansion,
    allowed_share: Callable[[], float] = lambda: 0.0,
    solver: BlockSolver | None = None,
) -> Iterator[bool]:
    """Improve `point` in place, yielding before each round whether it is optimal to rounding.

    A round is one call of `descend` and one update of the gradient of all rows. They end at the
    optimum, or on a stall. `allowed_share` returns the share of the present gap that may remain.
    """
    stall = Stall(_PATIENCE)
    solver = solver or BlockSolver()
    is_stalled = False
    while not is_stalled:
        violation = kkt_violation(program, point)
        floor = noise_floor(point)
        yield violation <= EXACT_FLOORS * floor
        if violation <= STOP_FLOORS * floor:
            return
        objective = point.squared_norm / 2 + float((program.linear * point.coef).sum())
        is_stalled = stall.is_reached(
            Measure(violation, share=_PROGRESS_SHARE), Measure(objective, noise=floor)
        )
        share = min(max(_MIN_ROUND_SHARE, allowed_share() / _SAFETY), _MAX_ROUND_SHARE)
        coef = descend(program, point, floor, max(floor, share * violation), solver)
        program.gram.check_definite(np.flatnonzero(coef))
        point.move_to(coef)


def descend(
    program: Program,
    point: Expansion,
    tight: float,
    loose: float = 0.0,
    solver: BlockSolver | None = None,
) -> Floats:
    """Return coefficients better than those of the feasible `point`.

    Unless the step limit came first, their KKT violation on the rows not dropped is at most
    `tight`, or `loose` if many rows are free. The caller checks the other rows, and calls again.
    """
    first_gradient = point.values + program.linear
    result = point.coef.copy()
    active = program  # on the rows not dropped, which are `numbers`
    numbers = np.arange(len(program))
    gradient = first_gradient
    # Without a linear term the objective is a squared distance, and there is no more to do at 0.
    square = point.squared_norm
    is_distance = not (program.linear.any() or program.gram.has_far_rows)
    zero = _ZERO_ERRORS * point.squared_norm_error if is_distance else -np.inf
    solver = solver or BlockSolver()
    random = np.random.default_rng(np.count_nonzero(point.coef))
    for _ in range(_MAX_STEPS):
        coef = result[numbers]
        kkt = KKTConditions(active, coef, gradient)
        target = tight if np.count_nonzero(kkt.is_free) <= FEW_FREE else max(tight, loose)
        if kkt.violation <= target:
            break
        chosen, target = working_sets.choose(active, kkt, gradient, target, random)
        has_all_free = kkt.is_free[chosen].sum() == kkt.is_free.sum()
        block = active.subset(chosen)
        solution = solver.solve(block, coef[chosen], gradient[chosen], target, has_all_free)
        change = solution - coef[chosen]
        result[numbers[chosen]] = solution
        if len(chosen) == len(active) or not change.any():
            break
        is_kept = kkt.is_free | (kkt.row_violations > 0)
        is_kept[chosen] = True
        if is_kept.sum() < _SHRINK_SHARE * len(active):
            kept = np.flatnonzero(is_kept)
            active, numbers, gradient = active.subset(kept), numbers[kept], gradient[kept]
            chosen = np.searchsorted(kept, chosen)
        rise = active.gram.product(chosen[change != 0], change[change != 0])
        square += float(change @ (2 * gradient[chosen] + rise[chosen]))
        if square <= zero:
            break
        gradient = gradient + rise
    return program.restore_feasibility(result, first_gradient)
