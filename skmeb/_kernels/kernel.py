"""A kernel with its parameters, and the tiling that keeps its matrices within the cache."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmeb._core.threads import thread_limit
from skmeb._kernels import tiles
from skmeb._kernels.selection import Selection
from skmeb._numerics.arrays import slices
from skmeb._utils.tasks import run_tasks
from skmeb._utils.typing import Floats, Matrix

KERNEL_NAMES = ("linear", "rbf", "laplacian", "poly", "cosine", "precomputed")

#: The side of the largest square tile, 8 MiB.
_TILE_SIDE = 1024
#: Rows that are loaded together even if they are long, so that loading is little of the work.
_MIN_LOADED = 128
#: TILE_ROWS of kernel_tiles.h. The compiled loop pads any other height to a multiple of it.
_COMPILED_ROWS = 32
#: Tasks for each thread, so that all finish at about the same time.
_TASKS_PER_THREAD = 4
_WORDS_PER_MB = 2**17
#: A larger cache, or an infinite one, counts as this.
_MAX_MB = 2**30
#: Words of rows in a tile at most, so that they stay in the processor's cache.
_LOADED_WORDS = 2**17
#: Work, in multiply-adds, that repays the start of a thread.
_THREAD_WORK = 6e6
#: The cost of an exponential in the same unit.
_FORMULA_WORK = 16


class _Tiling(NamedTuple):
    rows: list[slice]
    vectors: list[slice]
    n_threads: int


@dataclass(frozen=True)
class Kernel:
    """A kernel function, with parameters as in scikit-learn's SVC.

    Matrices are finite, and dense (float64 or float32) or CSR. The arithmetic is float64.

    Parameters
    ----------
    function : str or callable
        One of `KERNEL_NAMES`, or a function from two matrices to their kernel matrix.
    gamma, degree, coef0 : float, int, float
        Each is ignored by the kernels that do not have it.
    cache_size_mb : float
        The memory for kernel values, in MiB.
    """

    function: str | Callable[[Matrix, Matrix], Matrix]
    gamma: float = 1.0
    degree: int = 3
    coef0: float = 0.0
    cache_size_mb: float = 200.0

    def __post_init__(self) -> None:
        if not (0 <= self.degree < 2**31 and self.degree == int(self.degree)):
            raise ValueError(f"degree must be an integer >= 0, not {self.degree!r}.")
        if not self.cache_size_mb > 0:
            raise ValueError(f"cache_size must be positive, not {self.cache_size_mb!r}.")

    @property
    def is_precomputed(self) -> bool:
        """Whether `X` holds kernel values, not features."""
        return isinstance(self.function, str) and self.function == "precomputed"

    @property
    def is_radial(self) -> bool:
        """Whether the kernel is a built-in function of the distance between rows."""
        return self.function in ("rbf", "laplacian")

    @property
    def cache_words(self) -> int:
        """How many float64 values the cache holds."""
        return int(min(self.cache_size_mb, _MAX_MB) * _WORDS_PER_MB)

    @cached_property
    def source(self) -> tiles.Tiles:
        """What computes a tile."""
        if callable(self.function):
            return tiles.CallableTiles(self.function)
        if self.is_precomputed:
            return tiles.StoredTiles()
        formula = {
            "rbf": tiles.Formula(tiles.SQUARES, gamma=self.gamma),
            "laplacian": tiles.Formula(tiles.ABSOLUTES, gamma=self.gamma),
            "poly": tiles.Formula(tiles.PRODUCT, int(self.degree), self.gamma, self.coef0),
        }.get(self.function, tiles.Formula(tiles.PRODUCT))
        return tiles.FormulaTiles(formula, unit_rows=self.function == "cosine")

    def expand(self, X: Matrix, vectors: Matrix, coef: Floats) -> Floats:
        """Return K(X, vectors) @ coef, for `coef` of shape (m,) or (m, p).

        For a precomputed kernel, `vectors` are column numbers of `X`.
        """
        if self.is_precomputed:
            return self.product(Selection(X), Selection(X, np.asarray(vectors, np.intp)), coef)
        return self.product(Selection(X), Selection(vectors), coef)

    def diagonal(self, X: Matrix) -> Floats:
        """Return k(x, x) for each row. A precomputed `X` must be square."""
        return self.diagonal_of(Selection(X))

    def diagonal_of(self, rows: Selection) -> Floats:
        """Return k(x, x) for the selected rows."""
        source = self.source
        out = np.empty(len(rows))
        words = min(self.cache_words // 8, _LOADED_WORDS)
        for places in slices(len(rows), int(words / source.row_size(rows))):
            out[places] = source.diagonal(rows, places)
        return finite(out)

    def product(self, rows: Selection, vectors: Selection, coef: Floats) -> Floats:
        """Return K(rows, vectors) @ coef."""
        source = self.source
        tiling = self._tiling(source, rows, vectors)
        factors = np.atleast_2d(np.asarray(coef, dtype=np.float64).T)
        if factors.shape[1] != len(vectors):
            raise ValueError(f"coef has {factors.shape[1]} rows for {len(vectors)} vectors.")
        out = np.zeros((len(rows), len(factors)))

        def add_rows(places: slice) -> None:
            loaded = source.load_rows(rows, places)
            for columns in tiling.vectors:
                part = np.ascontiguousarray(factors[:, columns])
                source.add_product(loaded, source.load_vectors(vectors, columns), part, out[places])

        run_tasks(add_rows, tiling.rows, tiling.n_threads)
        return finite(out if np.ndim(coef) == 2 else out[:, 0])

    def block(self, rows: Selection, vectors: Selection | None = None) -> Floats:
        """Return K(rows, vectors), or K(rows, rows). The caller sees that it fits in the cache."""
        others = rows if vectors is None else vectors
        source = self.source
        tiling = self._tiling(source, rows, others)
        out = np.empty((len(rows), len(others)))

        def fill_rows(places: slice) -> None:
            loaded = source.load_rows(rows, places)
            for columns in tiling.vectors:
                source.fill(loaded, source.load_vectors(others, columns), out[places, columns])
            finite(out[places])

        run_tasks(fill_rows, tiling.rows, tiling.n_threads)
        return out

    def _tiling(self, source: tiles.Tiles, rows: Selection, vectors: Selection) -> _Tiling:
        row_size = max(source.row_size(rows), source.row_size(vectors))
        work = len(rows) * len(vectors) * (row_size + _FORMULA_WORK)
        n_threads = min(thread_limit(), int(work / _THREAD_WORK)) if source.is_threaded else 1
        n_threads = max(n_threads, 1)
        # A tile, its rows, its vectors and their temporary copies take a third of the cache.
        # The width ignores the threads in use, so that sums keep their order in any batch.
        words = self.cache_words / 16
        loaded = min(words, max(_LOADED_WORDS, _MIN_LOADED * row_size)) / row_size
        width = max(1, int(min(_TILE_SIDE, math.sqrt(words), loaded)))
        height = min(words / n_threads / min(width, max(len(vectors), 1)), loaded / n_threads)
        if n_threads > 1:
            height = min(height, len(rows) / (_TASKS_PER_THREAD * n_threads) + _COMPILED_ROWS)
        height = min(height, _TILE_SIDE**2 / min(width, max(len(vectors), 1)))
        height = height // _COMPILED_ROWS * _COMPILED_ROWS or height
        return _Tiling(slices(len(rows), int(height)), slices(len(vectors), width), n_threads)


def finite(values: Floats) -> Floats:
    """Return kernel values or their sums, or raise a ValueError if one is not finite."""
    if not np.isfinite(values).all():
        raise ValueError(
            "The kernel gave values that are not finite. Standardise the columns of X, or lower "
            "gamma or degree; a callable kernel must return finite numbers."
        )
    return values
