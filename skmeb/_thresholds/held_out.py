"""Choose `SVDDCV`'s score, and place its threshold on held-out rows.

Without folds, each row is held out by its own term. From a fold, kernel sums carry over to the
final model. Distances do not: they also hold the centre's norm, which changes by more than the sums
at the threshold.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from skmeb._kernels import Kernel
from skmeb._kernels.selection import Selection
from skmeb._kernels.self_support import Copies
from skmeb._problems.kernel.balls import KernelBall, KernelSquaredBall
from skmeb._solvers.request import Request
from skmeb._thresholds.alarms import shortfall
from skmeb._thresholds.boundary import Boundary
from skmeb._thresholds.influence import KernelCenter
from skmeb._thresholds.new_rows import squared_edge, vanishes
from skmeb._utils.threads import in_parallel
from skmeb._utils.typing import Floats, Indices, Matrix

Fold = tuple[Indices, Indices]

#: The ball levels the sums on its boundary, and what is left of their differences depends on the
#: number of rows. It sets the threshold only below this share of the boundary's sum.
_NEAR_BOUNDARY = 0.75


def held_out_boundary(
    ball: KernelBall,
    copies: Copies,
    folds: list[Fold],
    share: float,
    request: Request,
    n_jobs: int | None,
) -> tuple[Boundary, bool] | None:
    """Return the threshold that flags a `share` of the held-out rows, if the kernel reaches them.

    The flag tells whether the sums weigh all rows equally, instead of by the ball's coefficients.
    """
    center = KernelCenter.of(ball, copies)
    kernel, X, support = center.kernel, center.X, ball.support
    found = center.in_ball(ball, 2, share)
    quiet = Request(request.solver, replace(request.settings, verbose=False))
    fits = in_parallel(partial(_fold_sums, kernel, X, ball.budget, quiet), folds, n_jobs)
    fold_sums = [sums for sums, _ in fits]
    if folds:
        relative = np.concatenate([sums / boundary for sums, boundary in fits])
    else:
        relative = (found.ceiling - found.held_out[copies.labels]) / (
            found.ceiling - ball.radius**2
        )
    by_density = bool(np.quantile(relative, share, method="higher") >= _NEAR_BOUNDARY)
    if by_density:
        support = np.arange(X.shape[0])
        center = center._replace(coef=copies.counts / X.shape[0], squared_norm=1.0)
        found = center.influence(np.maximum(2 - 2 * center.sums(), 0), share)
        fold_sums = in_parallel(partial(_fold_densities, kernel, X), folds, n_jobs)
    labels = copies.labels
    values = np.concatenate([labels[test] for _, test in folds] or [labels])
    squares, ones = found.held_out[values], np.ones(len(values))
    if folds:
        # A repeated value keeps the final model's distance: the folds would give it several, and
        # the threshold could fall among them.
        is_new = ~np.concatenate([np.isin(labels[test], labels[train]) for train, test in folds])
        squares[is_new] = np.maximum(found.ceiling - 2 * np.concatenate(fold_sums), 0)[is_new]
    if vanishes(squares, ones, values, share, found.ceiling):
        return None
    square = squared_edge(squares, ones, share, found.ceiling, is_radial=True)
    missed = shortfall(share, int(np.count_nonzero(squares > square)), len(squares))
    own = copies.own_terms(X, support, found.dropped)
    return Boundary(math.sqrt(square), -math.sqrt(square), missed, own=own), by_density


def _fold_sums(
    kernel: Kernel, X: Matrix, budget: float, request: Request, fold: Fold
) -> tuple[Floats, float]:
    """Return the sums of the held-out rows, and that of the ball's boundary."""
    train, test = fold
    ball = KernelSquaredBall(kernel, X[train], None, budget * len(train) / X.shape[0])
    request.run(ball)
    sums = kernel.product(Selection(X, test), Selection(X, train[ball.support]), ball.dual_coef)
    return sums, (1 + ball.center_norm - ball.radius**2) / 2


def _fold_densities(kernel: Kernel, X: Matrix, fold: Fold) -> Floats:
    train, test = fold
    weights = np.full(len(train), 1 / len(train))
    return kernel.product(Selection(X, test), Selection(X, train), weights)
