"""First points for a `Program` over capped simplices: from a subsample or from an earlier fit."""

from dataclasses import replace

import numpy as np

from skmeb._kernels.expansion import Expansion
from skmeb._kernels.program import Program
from skmeb._solvers.kernel.decomposition import descend, noise_floor, violation
from skmeb._utils.typing import Floats, Indices

_STRIDE = 6
#: With fewer rows at their cap than this, a subsample costs more than it saves.
_FEW_CAPPED = 100
#: The subsample is solved until its violation has fallen to this share.
_COARSE_SHARE = 1e-3
#: If the caps have grown more than tenfold, the rows that were at theirs say little.
_LEAST_USAGE = 0.1


def cold_point(program: Program) -> Expansion:
    """Return a feasible point: the vertex that the solution on every sixth row points to."""
    point = Expansion(program.gram)
    point.move_to(program.vertex(_guess_gradient(program)))
    return point


def warm_point(program: Program, weights: Floats, point: Expansion) -> Expansion:
    """Move `point` to a feasible point near earlier `weights`, which may have had other caps.

    Rows that were at their cap go to the new cap, and the sums are mended with the rows
    nearest to the old boundary.
    """
    caps, coef, rescale = program.high - program.low, np.empty(len(program)), np.ones(len(program))
    for rows, total in program.groups():
        shares = weights[rows] / weights[rows].sum()
        usage = shares / caps[rows]
        was_capped = usage >= usage.max() * (1 - 1e-9)
        if np.count_nonzero(was_capped) > 1 and usage.max() > _LEAST_USAGE:
            shares = np.where(was_capped, caps[rows], shares / usage.max())
        shares = np.minimum(shares, caps[rows])
        coef[rows], rescale[rows] = total * shares, 1 / shares.sum()
    shared = np.flatnonzero(point.coef * coef)
    scale = float(np.median(coef[shared] / point.coef[shared])) if len(shared) else 1.0
    point.move_to(coef, scale)
    point.move_to(program.restore_feasibility(coef, rescale * point.values + program.linear))
    return point


def _guess_gradient(program: Program) -> Floats:
    caps = program.high - program.low
    sample = _every(program, _STRIDE)
    if len(program) * 2 < 16 * _FEW_CAPPED or np.median(caps) * _FEW_CAPPED > 1:
        return gradient_at_mean(program)
    coarse = program.subset(sample)
    growth = np.empty(len(sample))
    for (rows, _), (part, _) in zip(program.groups(), coarse.groups(), strict=True):
        growth[part] = np.minimum(caps[rows], 1).sum() / np.minimum(caps[sample[part]], 1).sum()
    coarse = replace(coarse, low=coarse.low * growth, high=coarse.high * growth)
    point = cold_point(coarse)
    target = max(_COARSE_SHARE * violation(coarse, point), noise_floor(point))
    coef = descend(coarse, point, target)
    used = np.flatnonzero(coef)
    return program.gram.product(sample[used], coef[used]) + program.linear


def gradient_at_mean(program: Program) -> Floats:
    """Return the gradient at the mean of a few dozen rows of each group."""
    columns, coef = [], []
    for rows, total in program.groups():
        columns.append(np.arange(rows.start, rows.stop, (rows.stop - rows.start) // 32 + 1))
        coef.append(np.full(len(columns[-1]), total / len(columns[-1])))
    return program.gram.product(np.concatenate(columns), np.concatenate(coef)) + program.linear


def _every(program: Program, stride: int) -> Indices:
    return np.concatenate([np.arange(at.start, at.stop, stride) for at, _ in program.groups()])
