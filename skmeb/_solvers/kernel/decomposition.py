"""Decomposition for a `Program`: the inner solver of the kernel "active-set" methods.

The outline is that of SVMlight (Joachims, 1999): choose a working set, solve on it, update the
gradient, and shrink, that is, drop the rows at a bound that are in no violating pair. A step costs
one kernel block, and one kernel column on the rows left for each coefficient that changed.

It departs from SVMlight in three ways:

- A working set holds all free rows, if they fit, besides the worst violators. One solve can then
  meet the KKT conditions to rounding.
- It is solved by SMO or, where that is slow, by pivots: see `skmeb._core.smo`.
- Rows are dropped at once, and come back in the next of the `rounds`.
"""

from collections.abc import Callable, Iterator

import numpy as np

from skmeb._core.smo import Block
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.program import Program
from skmeb._solvers.kernel.optimality import (
    EXACT_FLOORS,
    STOP_FLOORS,
    KKTConditions,
    count_free,
    kkt_violation,
    noise_floor,
)
from skmeb._solvers.stall import Measure, Stall
from skmeb._utils.typing import Floats, Indices

#: With at most this many free rows, a linear solve costs less than another iteration.
FEW_FREE = 600
#: A round leaves a share of the KKT violation in this range: less is wasted while the free rows
#: still change, and more does not repay the update of every row's gradient.
_LEAST_ROUND_SHARE = 1e-3
_MOST_ROUND_SHARE = 0.25
#: The gap is only roughly proportional to the violation, so a round aims this much lower.
_SAFETY = 4
#: Rounds end after so many in which neither the objective falls, nor the violation to this share.
_PATIENCE = 8
_PROGRESS_SHARE = 0.9
#: Rows at a bound in a working set, to which it adds one for every so many free rows.
_BOUND_ROWS = 256
_FREE_PER_BOUND_ROW = 4
#: Working sets in one call of `descend`, so that an iteration's work is bounded.
_MAX_STEPS = 40
#: A working set is solved until its violation is this share of that of all active rows.
_BLOCK_SHARE = 0.01
#: The same if it holds every violator, or only a sample of the free rows.
_CLOSE_SHARE = 1e-3
#: With free rows left out, solving a working set to the target would not bring all rows to it.
_PARTIAL_TARGET_SHARE = 1 / 8
#: Rows are dropped only when fewer than this share would remain.
_SHRINK_SHARE = 0.8
#: The size of a working set when the free rows do not all fit.
_SAMPLED_ROWS = 2048
#: Multiply-adds that the pivots of one block may take, about a second.
_PIVOT_WORK = 2**31
#: Pivots for each row of a block, at most: enough for each to enter and leave a few times.
_PIVOTS_PER_ROW = 8
#: SMO steps for each row of a block before SMO counts as slow.
_SMO_STEPS_PER_ROW = 4
#: Pivoting on f free rows takes about as long as f² / this steps of SMO.
_PIVOT_COST_DIVISOR = 8
#: A block is rescaled unless its diagonal is within this factor of 1.
_WELL_SCALED = 1e3


def rounds(
    program: Program, point: Expansion, allowed_share: Callable[[], float] = lambda: 0.0
) -> Iterator[bool]:
    """Improve `point` in place, yielding before each round whether it is optimal to rounding.

    A round is one call of `descend` and one update of the gradient of all rows. They end at the
    optimum, or on a stall. `allowed_share` returns the share of the present gap that may remain.
    """
    stall = Stall(_PATIENCE)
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
        share = min(max(_LEAST_ROUND_SHARE, allowed_share() / _SAFETY), _MOST_ROUND_SHARE)
        coef = descend(program, point, floor, max(floor, share * violation))
        program.gram.check_definite(np.flatnonzero(coef))
        point.move_to(coef)


def descend(program: Program, point: Expansion, tight: float, loose: float = 0.0) -> Floats:
    """Return coefficients better than those of the feasible `point`.

    Unless the step limit came first, their KKT violation on the rows not dropped is at most
    `tight`, or `loose` if many rows are free. The caller checks the other rows, and calls again.
    """
    whole = program
    first_gradient = point.values + program.linear
    result = point.coef.copy()
    active = np.arange(len(program))
    coef = point.coef.copy()
    gradient = first_gradient
    solver = _BlockSolver()
    random = np.random.default_rng(np.count_nonzero(coef))
    for _ in range(_MAX_STEPS):
        kkt = KKTConditions(program, coef, gradient)
        target = tight if np.count_nonzero(kkt.is_free) <= FEW_FREE else max(tight, loose)
        if kkt.violation <= target:
            break
        chosen = _working_set(program, kkt, gradient, random)
        is_last = len(chosen) == len(program)
        has_all_free = kkt.is_free[chosen].sum() == kkt.is_free.sum()
        is_violator = kkt.row_violations > 0
        has_all_violators = is_violator[chosen].sum() == is_violator.sum()
        if not is_last:
            share = _BLOCK_SHARE if has_all_free and not has_all_violators else _CLOSE_SHARE
            target *= 1 if has_all_free else _PARTIAL_TARGET_SHARE
            target = max(target, share * kkt.violation)
        block = program.subset(chosen)
        solution = solver.solve(block, coef[chosen], gradient[chosen], target, has_all_free)
        change = solution - coef[chosen]
        coef[chosen] = result[active[chosen]] = solution
        if is_last or not change.any():
            break
        kept = kkt.is_free | is_violator
        kept[chosen] = True
        if kept.sum() < _SHRINK_SHARE * len(program):
            places = np.flatnonzero(kept)
            program = program.subset(places)
            chosen = np.searchsorted(places, chosen)
            active = active[places]
            coef = coef[places]
            gradient = gradient[places]
        gradient = gradient + program.gram.product(chosen[change != 0], change[change != 0])
    return whole.restore_feasibility(result, first_gradient)


def _working_set(
    program: Program, kkt: KKTConditions, gradient: Floats, random: np.random.Generator
) -> Indices:
    """Choose the free rows, and the worst violators evenly from each group and direction."""
    free = np.flatnonzero(kkt.is_free)
    limit = program.gram.block_limit
    if len(program) <= min(limit, len(free) + 2 * _BOUND_ROWS):
        return np.arange(len(program))
    count = _BOUND_ROWS + len(free) // _FREE_PER_BOUND_ROW
    count = min(count, max(limit - len(free), limit // _FREE_PER_BOUND_ROW))
    rises = kkt.may_rise
    falls = kkt.may_fall
    if len(free) + count <= limit:
        rises = rises & ~kkt.is_free
        falls = falls & ~kkt.is_free
    else:
        # The worst violators lie on one side of the data, and solving on them alone would make the
        # other rows worse. So two thirds of the set are a random sample of the free rows.
        count = min(limit, _SAMPLED_ROWS)
        free = random.choice(free, min(2 * count // 3, len(free)), replace=False)
        count -= len(free)
    chosen = [free]
    groups = [rows for rows, _ in program.groups()]
    count = max(count // (2 * len(groups)), 1)
    for rows in groups:
        for side, sign in (rises, 1), (falls, -1):
            places = rows.start + np.flatnonzero(side[rows])
            if len(places) > count:
                places = places[np.argpartition(sign * gradient[places], count)[:count]]
            chosen.append(places)
    is_chosen = np.zeros(len(program), dtype=bool)
    is_chosen[np.concatenate(chosen)] = True
    return np.flatnonzero(is_chosen)


class _BlockSolver:
    """Solves programs that fit in the cache, by SMO until that proves slow, then by pivots."""

    def __init__(self) -> None:
        self._is_pivoting = False

    def solve(
        self, program: Program, coef: Floats, gradient: Floats, target: float, has_all_free: bool
    ) -> Floats:
        """Return the solution. `coef` and `gradient` are overwritten."""
        size = len(program)
        matrix = program.gram.block(np.arange(size))
        gram = program.gram
        # Scaled by a far row, the entries of the others would underflow.
        scale = gram.typical_norm**2 if gram.has_far_rows else float(gram.diagonal.max())
        if scale > 0 and not 1 / _WELL_SCALED < scale < _WELL_SCALED:
            matrix /= scale
            gradient = gradient / scale
            target /= scale
        block = Block(matrix, coef, gradient, program.low, program.high, program.split)
        # Pivots pay only if no free row is left out to undo their work, or if they are cheap.
        may_pivot = has_all_free or size <= _BOUND_ROWS
        if not (self._is_pivoting and may_pivot):
            if block.exchange(target, _SMO_STEPS_PER_ROW * size) or not may_pivot:
                return coef
            # Give SMO about the time that pivots would take.
            if block.exchange(target, count_free(program, coef) ** 2 // _PIVOT_COST_DIVISOR):
                return coef
        steps = min(_PIVOTS_PER_ROW * size, _PIVOT_WORK // (size * (count_free(program, coef) + 1)))
        block.pivot(target, steps)
        self._is_pivoting = True
        return coef
