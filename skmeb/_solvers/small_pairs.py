"""The "active-set" solver on small pairs of classes, without a problem or the driver.

Those cost some milliseconds a pair, and the solve a tenth of that. Here each class's own kernel
matrix is computed once for all of its pairs, and `_core.small_hulls` solves and certifies many
pairs in one call. A pair that it cannot certify, such as one whose hulls meet, is left to
`separation` or `soft_margin.planes`.
"""

import math
import threading
import time
from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._core.small_hulls import SmallHulls, SmallMargins
from skmeb._core.threads import thread_limit
from skmeb._kernels import Kernel
from skmeb._kernels.selection import Selection
from skmeb._numerics.arrays import dense, row_entries, spread
from skmeb._problems.hulls import PointHulls
from skmeb._problems.kernel.hulls import KernelHulls
from skmeb._problems.kernel.soft_margin import KernelSoftMargin, is_constant
from skmeb._solvers import routes
from skmeb._solvers.driver import EXACT, Run, show_progress, title
from skmeb._solvers.request import Request
from skmeb._solvers.separation import Separator
from skmeb._utils.tasks import run_tasks
from skmeb._utils.threads import serial_blas
from skmeb._utils.typing import Floats, Indices, Matrix

ROUTE = "small-pairs"

#: The most rows in a pair. Beyond, the columns that decomposition needs cost less than all of them.
_MAX_PAIR_ROWS = 1450
#: With the linear kernel, the most rows of a class, and what each entry of a row adds to that.
_LINEAR_ROWS = 200
_LINEAR_ROWS_PER_ENTRY = 4
#: A thread holds a pair's matrix, its factor, and the block between the classes.
_SQUARES_PER_THREAD = 2.25
#: The kernel values of one task, which then stay in the processor's cache.
_TASK_WORDS = 2**16
#: Kernel values that repay the start of a thread.
_THREAD_WORDS = 2**17
#: BLAS factors a pair of this size on one thread, unasked. Finding it would cost more than the fit.
_SERIAL_ROWS = 96
#: Differences of linear rows must not overflow.
_MAX_ENTRY = 1e300
#: The rows whose median is the origin of linear ones.
_ORIGIN_ROWS = 31


class Classes(NamedTuple):
    """Rows in memory, by class. `kernel` is None for a plane in the space of the columns."""

    kernel: Kernel | None
    X: Matrix
    #: The rows of positive weight in each class.
    members: list[Indices]
    weights: Floats


def separate(
    classes: Classes, pairs: Indices, nus: Floats | None, request: Request
) -> list[Separator]:
    """Return one batch of the `pairs` that are small and certified, or none.

    `nus` has an entry for each pair, which is 0 for a hard margin. None asks for C-SVMs with a
    kernel and the plain hinge loss, whose costs are the weights.
    """
    is_small = _are_small(classes)
    numbers = np.flatnonzero(is_small[pairs].all(axis=1))
    if not len(numbers) or not _is_usable(classes, request) or not routes.takes(ROUTE):
        return []
    members = [rows if is_small[code] else rows[:0] for code, rows in enumerate(classes.members)]
    batch = _Batch(classes._replace(members=members), pairs, nus, request.settings.tol)
    found = batch.solve(numbers)
    for _, seconds, lower, upper in found.run.history[:, 0] if request.settings.verbose else ():
        bounds = SimpleNamespace(lower=lower, upper=upper, gap=upper / lower - 1)
        show_progress(title(EXACT, [ROUTE]), 1, bounds, seconds, end="\n")
    return [found] if len(found.number) else []


def _are_small(classes: Classes) -> NDArray[np.bool_]:
    """Mark the smallest classes, as far as their rows and kernel matrices fit in the cache."""
    words = (classes.kernel or Kernel("linear")).cache_words
    entries = row_entries(classes.X)
    most = math.inf if classes.kernel else _LINEAR_ROWS + _LINEAR_ROWS_PER_ENTRY * entries
    sizes = np.array([len(rows) for rows in classes.members])
    order = np.argsort(sizes, kind="stable")
    sizes = sizes[order]
    pair_sizes = sizes + np.append(0, sizes[:-1])
    buffers = _SQUARES_PER_THREAD * pair_sizes**2
    fits = np.maximum(np.cumsum(sizes * (sizes + entries)), buffers) <= words // 2
    is_small = (sizes > 0) & (sizes <= most) & (pair_sizes <= _MAX_PAIR_ROWS)
    return np.asarray(fits & is_small)[np.argsort(order)]


def _is_usable(classes: Classes, request: Request) -> bool:
    """Tell whether the request is for this solver, on values that need no closer look."""
    is_exact = isinstance(request.solver, str) and request.solver in ("auto", EXACT)
    if not is_exact or request.settings.options:
        return False
    if classes.kernel is not None:
        return classes.kernel.source.is_definite
    values = classes.X.data if sparse.issparse(classes.X) else classes.X
    return bool(values.size and float(np.maximum(values.max(), -values.min())) < _MAX_ENTRY)


class _Batch:
    """The pairs of some small classes. A task is one class against a stretch of others."""

    def __init__(
        self, classes: Classes, pairs: Indices, nus: Floats | None, tol: float | None
    ) -> None:
        self._pairs = pairs
        self._is_soft = nus is None
        self._nus = np.zeros(len(pairs)) if nus is None else nus
        self._is_linear = classes.kernel is None
        self._kernel = classes.kernel or Kernel("linear")
        problem = (
            PointHulls if self._is_linear else KernelSoftMargin if self._is_soft else KernelHulls
        )
        self._sizes = np.array([len(rows) for rows in classes.members], dtype=np.intp)
        self._starts = np.append(0, self._sizes.cumsum())
        self._own_starts = np.append(0, np.square(self._sizes).cumsum())
        self._capacity = int(np.sort(self._sizes)[-2:].sum())
        self._own = np.empty(self._own_starts[-1] if len(pairs) > 1 else 0)
        self._rows = np.concatenate(classes.members)
        self._weights = classes.weights[self._rows]
        selection = Selection(classes.X, self._rows)
        self._source = self._kernel.source
        self._points = self._source.load_rows(selection, slice(None))
        self._origin = np.zeros(classes.X.shape[1])
        if self._is_linear and not sparse.issparse(self._points):
            sample = self._points[spread(len(self._rows), _ORIGIN_ROWS)]
            self._origin = np.sort(sample, axis=0)[len(sample) // 2]
            self._points -= self._origin
        self._new_solver = partial(
            SmallMargins if self._is_soft else SmallHulls,
            self._capacity,
            self._source.rounding(selection),
            problem.exact_tol if tol is None else tol,
        )
        self._local = threading.local()

    def solve(self, numbers: Indices) -> Separator:
        """Solve the pairs with these numbers, and return those that are certified."""
        started = time.perf_counter()
        affordable = self._kernel.cache_words // 2 // (_SQUARES_PER_THREAD * self._capacity**2)
        worthwhile = len(self._rows) ** 2 // (2 * _THREAD_WORDS)
        n_threads = max(int(min(thread_limit(), affordable, worthwhile)), 1)
        if len(self._pairs) > 1:
            run_tasks(self._fill_own, np.flatnonzero(self._sizes).tolist(), n_threads)
        pairs = self._pairs[numbers]
        stretches = self._sizes[pairs].prod(axis=1).cumsum() // _TASK_WORDS + pairs[:, 0]
        tasks = np.split(numbers, np.flatnonzero(np.diff(stretches)) + 1)
        with serial_blas() if self._capacity > _SERIAL_ROWS else nullcontext():
            solved = run_tasks(self._solve_task, tasks, n_threads)
        certificates, sizes, places, coef = map(np.concatenate, zip(*solved, strict=True))
        is_kept = sizes > 0
        if self._is_soft:  # the model of a constant C-SVM may be that of another loss
            codes = np.arange(len(self._sizes)).repeat(self._sizes)
            is_kept &= ~is_constant(certificates[:, 0], *np.bincount(codes, self._weights)[pairs.T])
        places, coef = places[is_kept.repeat(sizes)], coef[is_kept.repeat(sizes)]
        seconds = (time.perf_counter() - started) / len(numbers)
        found = self._planes(certificates[is_kept], sizes[is_kept], places, coef, seconds)
        return found._replace(number=numbers[is_kept], sizes=sizes[is_kept])

    def _points_of(self, first: int, last: int) -> Matrix:
        return self._points[self._starts[first] : self._starts[last + 1]]

    def _fill_own(self, code: int) -> None:
        points = self._points_of(code, code)
        own = self._own[self._own_starts[code] : self._own_starts[code + 1]]
        self._source.fill(points, points, own.reshape(self._sizes[code], -1))

    def _solve_task(self, numbers: Indices) -> tuple[Floats, Indices, Indices, Floats]:
        pairs = self._pairs[numbers]
        own, others = (self._points_of(first, last) for first, last in pairs[[0, -1]].T)
        if not hasattr(self._local, "solver"):
            self._local.solver = self._new_solver()
        solver: SmallHulls = self._local.solver
        cross = None
        if len(self._pairs) > 1:
            cross = np.empty((own.shape[0], others.shape[0]))
            self._source.fill(own, others, cross)
        else:  # nothing is shared, and the page faults of a copy would cost as much as the solve
            matrix, split = np.asarray(solver.entries), own.shape[0]
            self._source.fill(own, own, matrix[:split, :split])
            self._source.fill(own, others, matrix[:split, split:])
            self._source.fill(others, others, matrix[split:, split:])
            matrix[split:, :split] = matrix[:split, split:].T
        classes = self._starts, self._weights, self._own_starts, self._own
        return solver.solve(*classes, np.ascontiguousarray(pairs), self._nus[numbers], cross)

    def _planes(
        self, certificates: Floats, sizes: Indices, places: Indices, weights: Floats, seconds: float
    ) -> Separator:
        """Return the planes that are +1 and -1 on the edges of their margins."""
        lower, upper, high, low = certificates.T
        histories = np.stack(np.broadcast_arrays(1, seconds, lower, upper), axis=1)[:, None]
        run = Run(EXACT, 1, histories, False, True, None, (ROUTE,))
        bounds = lower, upper, upper / lower - 1, run, False, math.nan if self._is_soft else lower
        support = self._rows[places]
        if self._is_soft:
            return Separator(*bounds, support, weights, level=high)
        scales = 2 / (high - low)
        level = -(high + low) / (high - low)
        if not self._is_linear:
            return Separator(*bounds, support, scales.repeat(sizes) * weights, level)
        # Each pair has two rows of this matrix, for the positive and the negative hull's point.
        sides = 2 * np.arange(len(sizes)).repeat(sizes) + (weights < 0)
        mixes = sparse.csr_array((abs(weights), (sides, places)), (2 * len(sizes), len(self._rows)))
        closest = dense(mixes @ self._points).reshape(len(sizes), 2, len(self._origin))
        coef = scales[:, None] * (closest[:, 0] - closest[:, 1])
        closest += self._origin
        return Separator(*bounds, support, coef, level, weights, self._origin, closest)
