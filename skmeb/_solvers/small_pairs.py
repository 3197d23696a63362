"""The "active-set" solver on small pairs of classes, without a problem or the driver.

Those cost some milliseconds a pair, and the solve a tenth of that. Here each class's own kernel
matrix is computed once for all of its pairs, and `_core.small_hulls` solves and certifies many
pairs in one call. A pair that it cannot certify, such as one whose hulls meet, is left to
`separation` or `soft_margin.planes`.
"""

import math
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._core.small_hulls import SmallHulls, SmallMargins
from skmeb._core.threads import thread_limit
from skmeb._kernels import Kernel
from skmeb._kernels.selection import Selection
from skmeb._numerics.arrays import row_entries, spread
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
    classes: Classes, nus: Floats | None, request: Request
) -> dict[tuple[int, int], Separator]:
    """Return the planes that are certified, by their positive class and their later, negative one.

    `nus` has an entry for each two classes, which is 0 for a hard margin. None asks for C-SVMs
    with a kernel and the plain hinge loss, whose costs are the weights.
    """
    codes = _small_classes(classes)
    if len(codes) < 2 or not _is_usable(classes, request) or not routes.takes(ROUTE):
        return {}
    small = classes._replace(members=[classes.members[code] for code in codes])
    batch = _Batch(small, None if nus is None else nus[np.ix_(codes, codes)], request.settings.tol)
    with serial_blas():
        batch.run()
    for plane in batch.found.values() if request.settings.verbose else ():
        show_progress(title(EXACT, [ROUTE]), 1, plane, plane.run.history[0, 1], end="\n")
    return {(codes[i], codes[j]): plane for (i, j), plane in batch.found.items()}


def _small_classes(classes: Classes) -> list[int]:
    """Return the smallest classes, as far as their rows and kernel matrices fit in the cache."""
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
    return sorted(order[fits & is_small].tolist())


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
    """All pairs of some small classes. A task is one class against a stretch of later ones."""

    def __init__(self, classes: Classes, nus: Floats | None, tol: float | None) -> None:
        self.found: dict[tuple[int, int], Separator] = {}
        self._is_soft = nus is None
        self._nus = np.zeros((len(classes.members),) * 2) if nus is None else nus
        self._is_linear = classes.kernel is None
        self._kernel = classes.kernel or Kernel("linear")
        problem = (
            PointHulls if self._is_linear else KernelSoftMargin if self._is_soft else KernelHulls
        )
        self._tol = problem.exact_tol if tol is None else tol
        self._sizes = np.array([len(rows) for rows in classes.members], dtype=np.intp)
        self._starts = np.append(0, self._sizes.cumsum())
        self._own_starts = np.append(0, np.square(self._sizes).cumsum())
        self._capacity = int(np.sort(self._sizes)[-2:].sum())
        self._own = np.empty(self._own_starts[-1])
        self._rows = np.concatenate(classes.members)
        self._codes = np.repeat(np.arange(len(self._sizes)), self._sizes)
        self._weights = classes.weights[self._rows]
        self._totals = np.add.reduceat(self._weights, self._starts[:-1]).tolist()
        selection = Selection(classes.X, self._rows)
        self._source = self._kernel.source
        self._entry_error = self._source.rounding(selection)
        self._points = self._source.load_rows(selection, slice(None))
        self._origin = np.zeros(classes.X.shape[1])
        if self._is_linear and not sparse.issparse(self._points):
            sample = self._points[spread(len(self._rows), _ORIGIN_ROWS)]
            self._origin = np.sort(sample, axis=0)[len(sample) // 2]
            self._points -= self._origin
        self._local = threading.local()

    def run(self) -> None:
        """Fill `found`."""
        affordable = self._kernel.cache_words // 2 // (_SQUARES_PER_THREAD * self._capacity**2)
        worthwhile = len(self._rows) ** 2 // (2 * _THREAD_WORDS)
        n_threads = max(int(min(thread_limit(), affordable, worthwhile)), 1)
        run_tasks(self._fill_own, range(len(self._sizes)), n_threads)
        run_tasks(self._solve, self._tasks(), n_threads)

    def _span(self, first: int, last: int) -> slice:
        return slice(self._starts[first], self._starts[last])

    def _fill_own(self, code: int) -> None:
        points = self._points[self._span(code, code + 1)]
        own = self._own[self._own_starts[code] : self._own_starts[code + 1]]
        self._source.fill(points, points, own.reshape(self._sizes[code], -1))

    def _tasks(self) -> Iterator[tuple[int, range]]:
        for positive, size in enumerate(self._sizes):
            first = positive + 1
            while first < len(self._sizes):
                end = self._starts[first] + _TASK_WORDS // size
                last = max(int(self._starts.searchsorted(end, side="right")) - 1, first + 1)
                yield positive, range(first, last)
                first = last

    def _solver(self) -> SmallHulls:
        """Return this thread's solver."""
        if not hasattr(self._local, "solver"):
            arrays = self._starts, self._weights, self._own_starts, self._own
            kind = SmallMargins if self._is_soft else SmallHulls
            self._local.solver = kind(*arrays, self._capacity, self._entry_error, self._tol)
        return self._local.solver

    def _solve(self, task: tuple[int, range]) -> None:
        positive, negatives = task
        started = time.perf_counter()
        own = self._span(positive, positive + 1)
        others = self._span(negatives.start, negatives.stop)
        cross = np.empty((own.stop - own.start, others.stop - others.start))
        self._source.fill(self._points[own], self._points[others], cross)
        nus = self._nus[positive, negatives.start : negatives.stop]
        certificates, of_own, of_others = self._solver().solve(
            positive, negatives.start, nus, cross
        )
        histories = np.ones((len(negatives), 1, 4))
        histories[:, 0, 1] = (time.perf_counter() - started) / len(negatives)
        histories[:, 0, 2:] = certificates[:, :2]

        # The rows in use, pair by pair, with those of the positive class first.
        (pairs, firsts), (seconds,) = of_own.nonzero(), of_others.nonzero()
        places = np.append(firsts + own.start, seconds + others.start)
        weights = np.append(of_own[pairs, firsts], of_others[seconds])
        pairs = np.append(pairs, self._codes[seconds + others.start] - negatives.start)
        order = np.argsort(pairs, kind="stable")
        places, weights = places[order], weights[order]
        ends = pairs[order].searchsorted(np.arange(len(negatives) + 1)).tolist()
        for k, certificate in enumerate(certificates.tolist()):
            lower, totals = certificate[0], (self._totals[positive], self._totals[negatives[k]])
            # The model of a constant C-SVM may be that of another loss.
            if lower and not (self._is_soft and is_constant(lower, *totals)):
                used = slice(ends[k], ends[k + 1])
                plane = self._plane(places[used], weights[used], certificate, histories[k])
                self.found[positive, negatives[k]] = plane

    def _plane(
        self, places: Indices, weights: Floats, certificate: list[float], history: Floats
    ) -> Separator:
        """Return the plane that is +1 and -1 on the edges of the margin."""
        lower, upper, high, low = certificate
        run = Run(EXACT, 1, history, False, True, None, (ROUTE,))
        bounds = lower, upper, upper / lower - 1, run, False, math.nan if self._is_soft else lower
        if self._is_soft:
            return Separator(*bounds, self._rows[places], weights, level=high)
        scale = 2 / (high - low)
        level = -(high + low) / (high - low)
        if not self._is_linear:
            return Separator(*bounds, self._rows[places], scale * weights, level)
        closest = np.maximum([weights, -weights], 0) @ self._points[places]
        coef = scale * (closest[0] - closest[1])
        closest += self._origin
        return Separator(*bounds, self._rows[places], coef, level, weights, self._origin, closest)
