"""Decomposition for a `Program`: working sets solved in the cache, on a shrinking set of rows.

The outline is that of SVMlight (Joachims, 1999). A working set holds the free rows and the
worst violators. It is solved by SMO, and where that is slow, by pivoting with the linear
system of the free rows. A step costs one kernel block, and one kernel column on the rows still
active for each coefficient that changed.
"""

import numpy as np
from numpy.typing import NDArray

from skmeb._core.smo import Block
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.program import Program
from skmeb._utils.typing import Floats, Indices

#: With at most this many free rows, a linear solve costs less than another iteration.
FEW_FREE = 600
#: Rows at a bound in a working set.
_NEWCOMERS = 256
#: Working sets in one call of `descend`, so that an iteration's work is bounded.
_MAX_STEPS = 40
#: A working set is solved until its violation is this share of that of all active rows.
_BLOCK_SHARE = 0.01
#: The same if it holds every violator, or only a sample of the free rows.
_CLOSE_SHARE = 1e-3
#: Rows are dropped only when fewer than this share would remain.
_SHRINK_SHARE = 0.8
#: The size of a working set when the free rows do not all fit.
_SAMPLED_ROWS = 2048
#: Multiply-adds that the pivots of one block may take, about a second.
_PIVOT_WORK = 2**31


def noise_floor(point: Expansion) -> float:
    """Return the violation that the rounding of the gradient can account for."""
    size = float(abs(point.coef).sum())
    return point.noise * point.mass * (point.mass / size) if size else 0.0


def violation(program: Program, point: Expansion) -> float:
    """Return the largest difference in gradient between two rows that could trade weight."""
    return _Standing(program, point.coef, point.values + program.linear).violation


class _Standing:
    """How far each row is from the optimality conditions.

    Attributes
    ----------
    violation : float
        The largest gradient of a row that may fall less the least of one that may rise.
    urge : ndarray
        What a row would gain, per unit, by a trade with its best partner; negative if nothing.
    rises, falls : ndarray of bool
        Which moves the bounds allow.
    """

    def __init__(self, program: Program, coef: Floats, gradient: Floats) -> None:
        self.rises, self.falls = coef < program.high, coef > program.low
        self.urge = np.empty(len(coef))
        self.violation = 0.0
        for rows, _ in program.groups():
            rising = np.where(self.rises[rows], gradient[rows], np.inf)
            falling = np.where(self.falls[rows], gradient[rows], -np.inf)
            least, most = rising.min(), falling.max()
            np.maximum(most - rising, falling - least, out=self.urge[rows])
            self.violation = max(self.violation, float(most - least))

    @property
    def free(self) -> NDArray[np.bool_]:
        return self.rises & self.falls


def descend(program: Program, point: Expansion, tight: float, loose: float = 0.0) -> Floats:
    """Return coefficients better than those of the feasible `point`.

    They meet the `tight` violation on the rows that looked relevant, unless the step limit came
    first; with many free rows, only the `loose` one. Rows dropped on the way may violate it, so
    the caller checks and calls again.
    """
    whole, first_gradient = program, point.values + program.linear
    result, active = point.coef.copy(), np.arange(len(program))
    coef, gradient = point.coef.copy(), first_gradient
    solver, random = _BlockSolver(), np.random.default_rng(np.count_nonzero(coef))
    for _ in range(_MAX_STEPS):
        standing = _Standing(program, coef, gradient)
        target = tight if np.count_nonzero(standing.free) <= FEW_FREE else max(tight, loose)
        if standing.violation <= target:
            break
        chosen = _working_set(program, standing, gradient, random)
        is_last = len(chosen) == len(program)
        has_all_free = standing.free[chosen].sum() == standing.free.sum()
        has_all_urgent = (standing.urge[chosen] > 0).sum() == (standing.urge > 0).sum()
        share = _BLOCK_SHARE if has_all_free and not has_all_urgent else _CLOSE_SHARE
        aim = (
            target
            if is_last
            else max(target if has_all_free else target / 8, share * standing.violation)
        )
        block = program.subset(chosen)
        solution = solver.solve(block, coef[chosen], gradient[chosen], aim, has_all_free)
        change = solution - coef[chosen]
        coef[chosen] = result[active[chosen]] = solution
        if is_last or not change.any():
            break
        kept = standing.free | (standing.urge > 0)
        kept[chosen] = True
        if kept.sum() < _SHRINK_SHARE * len(program):
            places = np.flatnonzero(kept)
            program, chosen = program.subset(places), np.searchsorted(places, chosen)
            active, coef, gradient = active[places], coef[places], gradient[places]
        gradient = gradient + program.gram.product(chosen[change != 0], change[change != 0])
    return whole.restore_feasibility(result, first_gradient)


def _working_set(
    program: Program, standing: _Standing, gradient: Floats, random: np.random.Generator
) -> Indices:
    """Choose the free rows and the most urgent others, evenly from each group and direction."""
    free = standing.free
    n_free, limit = int(np.count_nonzero(free)), program.gram.block_limit
    if len(program) <= min(limit, n_free + 2 * _NEWCOMERS):
        return np.arange(len(program))
    count = min(_NEWCOMERS + n_free // 4, max(limit - n_free, limit // 4))
    if n_free + count <= limit:
        chosen, rises, falls = (
            [np.flatnonzero(free)],
            standing.rises & ~free,
            standing.falls & ~free,
        )
    else:
        chosen, rises, falls, count = [], standing.rises, standing.falls, min(limit, _SAMPLED_ROWS)
        # The worst rows alone lie on one side of the data, and would make the others worse.
        spread = random.choice(np.flatnonzero(free), min(2 * count // 3, n_free), replace=False)
        chosen, count = [spread], count - len(spread)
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
        if scale > 0 and not 1e-3 < scale < 1e3:
            matrix /= scale
            gradient, target = gradient / scale, target / scale
        block = Block(matrix, coef, gradient, program.low, program.high, program.split)
        # Pivots pay only if no free row is left out to undo their work, or if they are cheap.
        may_pivot = has_all_free or size <= _NEWCOMERS
        if not (self._is_pivoting and may_pivot):
            if block.exchange(target, 4 * size) or not may_pivot:
                return coef
            # Give SMO about the time that pivots would take.
            if block.exchange(target, count_free(program, coef) ** 2 // 8):
                return coef
        steps = min(8 * size, _PIVOT_WORK // (size * (count_free(program, coef) + 1)))
        block.pivot(target, steps)
        self._is_pivoting = True
        return coef


def count_free(program: Program, coef: Floats) -> int:
    """Return the number of rows strictly between their bounds."""
    return int(np.count_nonzero((program.low < coef) & (coef < program.high)))
