"""The interface of a row source."""

import math
from collections.abc import Callable
from functools import partial, reduce
from operator import add, methodcaller
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skmeb._numerics.arrays import dense, slices, spread, stack
from skmeb._numerics.norms import norm
from skmeb._rows.entries import Entry, first_not_finite
from skmeb._utils.typing import Column, Floats, Indices, Matrix

Summary = TypeVar("Summary")

#: Reduces a block, its share of the side column and the number of its first row to a summary.
Summarize = Callable[["Rows", Any, int], Summary]

# A block bounds the temporaries of a pass, and the wait for Ctrl-C.
_BLOCK_ROWS = 1 << 19
_BLOCK_ENTRIES = 1 << 27
_COPIED_ENTRIES = 1 << 19

#: The most numbers that `gather` copies from a source that is not in memory.
MOST_GATHERED = 1 << 27


class Picked(NamedTuple):
    """Some rows, with their numbers and their entries of a side column (or None)."""

    indices: Indices
    points: Matrix
    side: Any

    def subset(self, which: Any) -> "Picked":
        """Keep the rows at the positions `which`."""
        side = None if self.side is None else self.side[which]
        return Picked(self.indices[which], self.points[which], side)

    def join(self, other: "Picked") -> "Picked":
        """Append the rows of `other`."""
        return Picked(
            np.concatenate([self.indices, other.indices]),
            stack([self.points, other.points]),
            None if self.side is None else np.concatenate([self.side, other.side]),
        )

    def union(self, other: "Picked") -> "Picked":
        """Append the rows of `other` that are not here yet."""
        here = np.append(np.sort(self.indices), -1)
        return self.join(other.subset(here[here[:-1].searchsorted(other.indices)] != other.indices))


class Rows:
    """A matrix with one point a row, wherever it lives.

    Results are float64 NumPy arrays. `distances`, `dot` and `take` raise a ValueError
    if they meet NaN or infinity, so no separate pass validates the data.
    A source either computes its passes itself, or gives a `reduce` over blocks that do.
    """

    #: The array that holds the rows, unless they are read through another source.
    X: Any
    shape: tuple[int, int]
    #: For messages: the name of the argument, and of its columns if it is a frame.
    source = "X"
    names: Any = None
    #: Whether a few scattered rows cost as much as a pass, and a pass far more than a solve.
    has_costly_passes = False
    #: The source that this is a part of, in which a message counts rows.
    _whole: "Rows | None" = None

    def distances(self, center: Floats) -> Floats:
        """Return the distance of every row from `center`."""
        return self.by_blocks(methodcaller("distances", center))

    def dot(self, direction: Floats, origin: Floats) -> Floats:
        """Return ``(X - origin) @ direction``."""
        return self.by_blocks(methodcaller("dot", direction, origin))

    def combine(self, weights: Floats, origin: Floats) -> Floats:
        """Return ``weights @ (X - origin)``."""
        used = np.flatnonzero(weights)
        if not len(used):
            return np.zeros(self.shape[1])
        return self.reduce(partial(_combined, origin), add, weights[used], used)

    def deviation(self, weights: Floats) -> float:
        """Return the root-mean-square distance from the mean, for weights that sum to 1."""
        # Measured from a point near the mean, the variance loses no digits to an offset.
        near = self.row(0)
        near = near + self.combine(weights, near)
        # Unlike BLAS's norm, hypot keeps its digits over any number of terms.
        size = math.hypot(*(np.sqrt(weights) * self.distances(near)).tolist())
        return size and size * max(1 - (norm(self.combine(weights, near)) / size) ** 2, 0) ** 0.5

    def take(self, indices: Indices) -> Matrix:
        """Return a float64 copy of some rows: a CSR array if the source is sparse."""
        raise NotImplementedError

    def offsets(self, indices: Indices, origin: Floats, factors: Floats) -> Floats:
        """Return ``factors[:, None] * (X[indices] - origin)``, for rows known to be finite."""
        return (dense(self.take(indices)) - origin) * factors[:, None]

    def part(self, which: slice | Indices) -> "Rows":
        """Return some rows as a source. A slice copies nothing."""
        raise NotImplementedError

    def gather(self) -> Matrix:
        """Return all rows as a float array or CSR matrix, for a kernel. It may be the source's."""
        n, d = self.shape
        if n * d > MOST_GATHERED:
            step = n * d // MOST_GATHERED + 1
            raise ValueError(
                f"This fit needs all of X in memory, and gathers at most {MOST_GATHERED:,} "
                f"numbers (1 GB); X has {n * d:,}. Fit on a sample such as X[::{step}], use "
                "kernel='linear', or pass a float NumPy array."
            )
        return self.take(np.arange(n))

    def column(self, values: Any, name: str) -> Column:
        """Return one value for each row, stored as suits this source."""
        return np.asarray(values)

    def first_not_finite(self) -> Entry | None:
        """Return the first NaN or infinity."""
        return first_not_finite(self.X)

    def _not_finite(self) -> ValueError:
        """Return the error for a pass whose result is not finite."""
        whole = self._whole or self
        if (entry := whole.first_not_finite()) is not None:
            return entry.error(whole.names, whole.source)
        return ValueError(
            f"Input {whole.source} has values so large that distances overflow. Rescale it."
        )

    def _adopted(self, part: "Rows") -> "Rows":
        """Return `part`, marked as some of these rows."""
        part._whole = self._whole or self
        return part

    @property
    def row_entries(self) -> int:
        """How many numbers a typical row stores."""
        return self.shape[1]

    def row(self, index: int) -> Floats:
        """Return one row as a dense vector."""
        return dense(self.take(np.array([index])))[0]

    def pick(self, indices: Indices, side: Column = None) -> Picked:
        """Return some rows with their entries of `side`."""
        return Picked(indices, self.take(indices), None if side is None else side[indices])

    def sample(self, size: int, side: Column = None) -> Picked:
        """Return about `size` rows, the same each time, at much less than the cost of a pass."""
        return self.pick(spread(self.shape[0], size), side)

    def by_blocks(self, function: Callable[["Rows"], Any]) -> Any:
        """Return a result for each row, from `function` of each block where it lives."""
        return np.concatenate(self.reduce(partial(_listed, function), add))

    def reduce(
        self,
        summarize: Summarize[Summary],
        merge: Callable[[Summary, Summary], Summary],
        side: Column = None,
        only: Indices | None = None,
    ) -> Summary:
        """Summarise each block where it lives, and merge the summaries in the rows' order.

        With `only`, increasing row numbers, the pass covers just those rows; `side` and
        the row numbers that `summarize` sees then count within them.
        """
        if only is None:
            n = self.shape[0]
            height = min(_BLOCK_ROWS, _BLOCK_ENTRIES // self.row_entries + 1)
            if n <= height:
                return summarize(self, side, 0)
        else:
            n = len(only)
            height = _COPIED_ENTRIES // self.row_entries + 256
        summaries = (
            summarize(
                self.part(span if only is None else only[span]),
                None if side is None else side[span],
                span.start,
            )
            for span in slices(n, height)
        )
        return reduce(merge, summaries)


def _listed(function: Callable[[Rows], Any], block: Rows, side: None, first: int) -> list[Any]:
    return [function(block)]


def _combined(origin: Floats, block: Rows, weights: Floats, first: int) -> Floats:
    return block.combine(weights, origin)
