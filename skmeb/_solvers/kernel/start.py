"""First points for a `Program` over capped simplices: from a subsample or from an earlier fit."""

from dataclasses import replace

import numpy as np

from skmeb._kernels.expansion import Expansion
from skmeb._kernels.program import Program
from skmeb._solvers import routes
from skmeb._solvers.kernel.decomposition import descend
from skmeb._solvers.kernel.optimality import kkt_violation, noise_floor
from skmeb._utils.typing import Floats

#: The subsample is one row in `_STRIDE`. Its solve, started in the same way, costs 1 / `_STRIDE`².
_STRIDE = 6
#: With fewer rows at their cap, it costs more than it saves.
_MIN_CAPPED = 500
#: The subsample is solved until its violation has fallen to this share.
_COARSE_SHARE = 1e-3
#: If the caps have grown more than tenfold, the rows that were at theirs say little.
_MIN_USAGE = 0.1
#: Ratios of weight to cap within this share of the largest differ by rounding alone.
_SAME_USAGE = 1e-9
#: Rows of each group in the mean. Only a rough direction is needed.
_MEAN_ROWS = 32


def cold_point(program: Program) -> Expansion:
    """Return the best vertex at a subsample's solution, or at the mean of a few rows."""
    has_many_capped = bool(np.median(program.high - program.low) * _MIN_CAPPED <= 1)
    if len(program) > _MIN_CAPPED and routes.takes("subsample", has_many_capped):
        gradient = _gradient_from_subsample(program)
    else:
        gradient = gradient_at_mean(program)
    point = Expansion(program.gram)
    point.move_to(program.vertex(gradient))
    return point


def warm_point(program: Program, weights: Floats, point: Expansion) -> Expansion:
    """Move `point` to a feasible point near earlier `weights`, which may have had other caps.

    Rows that were at their cap go to the new cap, and feasibility is restored with the rows
    nearest to the old boundary.
    """
    caps = program.high - program.low
    coef = np.empty(len(program))
    rescale = np.ones(len(program))
    for rows, total in program.groups():
        shares = weights[rows] / weights[rows].sum()
        usage = shares / caps[rows]
        was_capped = usage >= usage.max() * (1 - _SAME_USAGE)
        if np.count_nonzero(was_capped) > 1 and usage.max() > _MIN_USAGE:
            shares = np.where(was_capped, caps[rows], shares / usage.max())
        shares = np.minimum(shares, caps[rows])
        coef[rows] = total * shares
        rescale[rows] = 1 / shares.sum()
    shared = np.flatnonzero(point.coef * coef)
    scale = float(np.median(coef[shared] / point.coef[shared])) if len(shared) else 1.0
    point.move_to(coef, scale)
    gradient = rescale * point.values + program.linear
    point.move_to(program.restore_feasibility(point.coef, gradient))
    return point


def _gradient_from_subsample(program: Program) -> Floats:
    """Return the gradient of all rows at a rough solution for a subsample."""
    caps = program.high - program.low
    sample = np.concatenate([np.arange(at.start, at.stop, _STRIDE) for at, _ in program.groups()])
    coarse = program.subset(sample)
    growth = np.empty(len(sample))
    for (rows, _), (part, _) in zip(program.groups(), coarse.groups(), strict=True):
        growth[part] = np.minimum(caps[rows], 1).sum() / np.minimum(caps[sample[part]], 1).sum()
    coarse = replace(coarse, low=coarse.low * growth, high=coarse.high * growth)
    point = cold_point(coarse)
    target = max(_COARSE_SHARE * kkt_violation(coarse, point), noise_floor(point))
    coef = descend(coarse, point, target)
    return program.gram.product(sample[coef != 0], coef[coef != 0]) + program.linear


def gradient_at_mean(program: Program) -> Floats:
    """Return the gradient at the mean of about `_MEAN_ROWS` rows of each group."""
    columns = []
    coef = []
    for rows, total in program.groups():
        stride = (rows.stop - rows.start) // _MEAN_ROWS + 1
        columns.append(np.arange(rows.start, rows.stop, stride))
        coef.append(np.full(len(columns[-1]), total / len(columns[-1])))
    return program.gram.product(np.concatenate(columns), np.concatenate(coef)) + program.linear
