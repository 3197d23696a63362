"""The kinds of working set of `decomposition`, and how closely each is solved.

Each is free rows and the worst violators. `_all_free` is the usual kind: one solve on it can meet
the KKT conditions. `_some_free` takes its place if the free rows do not fit in the cache.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._kernels.program import Program
from skmeb._numerics.ranking import largest
from skmeb._solvers.kernel.optimality import KKTConditions
from skmeb._utils.typing import Floats, Indices

#: Rows at a bound in a working set, which gains one more for every `_FREE_PER_BOUND_ROW` free rows.
_BOUND_ROWS = 256
_FREE_PER_BOUND_ROW = 4
#: The size of a working set when the free rows do not all fit.
_SAMPLED_ROWS = 2048
#: It aims at this share of the target, or the other free rows would stay just above that.
_SAMPLED_SHARE = 1 / 8
#: A working set is solved until its violation is this share of that of all active rows.
_BLOCK_SHARE = 0.01
#: A C-SVM that is wrong by more than a margin has many rows still to enter, which undo more work.
_EARLY_BLOCK_SHARE = 0.1


class WorkingSet(NamedTuple):
    """Rows in increasing order, and the KKT violation to solve them to."""

    rows: Indices
    target: float


def choose(
    program: Program,
    kkt: KKTConditions,
    gradient: Floats,
    target: float,
    random: np.random.Generator,
) -> WorkingSet:
    """Return the next working set, on the way to a violation of `target` on all rows."""
    n_free = int(np.count_nonzero(kkt.is_free))
    limit = program.gram.block_limit
    if len(program) <= min(limit, n_free + 2 * _BOUND_ROWS):
        return WorkingSet(np.arange(len(program)), target)
    count = _BOUND_ROWS + n_free // _FREE_PER_BOUND_ROW
    count = min(count, max(limit - n_free, limit // _FREE_PER_BOUND_ROW))
    if n_free + count <= limit:
        rows = _all_free(program, kkt, gradient, count)
    else:
        rows = _some_free(program, kkt, gradient, random)
        target *= _SAMPLED_SHARE
    is_early = not any(program.totals) and kkt.violation > 1
    share = _EARLY_BLOCK_SHARE if is_early else _BLOCK_SHARE
    return WorkingSet(rows, max(target, share * kkt.violation))


def _all_free(program: Program, kkt: KKTConditions, gradient: Floats, count: int) -> Indices:
    """Choose the free rows, and the `count` worst violators at a bound."""
    rises, falls = ~kkt.may_fall & kkt.may_rise, ~kkt.may_rise & kkt.may_fall
    return np.union1d(np.flatnonzero(kkt.is_free), _worst(program, rises, falls, gradient, count))


def _some_free(
    program: Program, kkt: KKTConditions, gradient: Floats, random: np.random.Generator
) -> Indices:
    """Choose a random sample of the free rows for two thirds of the set, and the worst violators.

    Those lie on one side of the data, and solving on them alone would make the other rows worse.
    """
    size = min(program.gram.block_limit, _SAMPLED_ROWS)
    free = np.flatnonzero(kkt.is_free)
    free = random.choice(free, min(2 * size // 3, len(free)), replace=False)
    return np.union1d(free, _worst(program, kkt.may_rise, kkt.may_fall, gradient, size - len(free)))


def _worst(
    program: Program,
    rises: NDArray[np.bool_],
    falls: NDArray[np.bool_],
    gradient: Floats,
    count: int,
) -> Indices:
    """Return the `count` rows that gain most by their move, evenly by group and direction."""
    groups = [rows for rows, _ in program.groups()]
    count = max(count // (2 * len(groups)), 1)
    chosen = []
    for rows in groups:
        for side, sign in (rises, -1), (falls, 1):
            places = rows.start + np.flatnonzero(side[rows])
            chosen.append(places[largest(sign * gradient[places], count)])
    return np.concatenate(chosen)
