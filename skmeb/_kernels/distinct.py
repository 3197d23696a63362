"""The distinct rows of a matrix, in an order that does not depend on the one they came in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skmeb._utils.typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class DistinctRows:
    """One copy of each row of positive weight, in lexicographic order.

    That order survives a permutation, a shift, a change of unit and a constant column, and is
    the same for dense and sparse rows. So is any sample that is drawn along it.

    Attributes
    ----------
    numbers : ndarray of int
        The row numbers of the copies.
    weights : ndarray
        The total weight of each row's copies, in any unit.
    """

    numbers: Indices
    weights: Floats

    @classmethod
    def of(cls, X: Matrix, weights: Floats | None = None) -> "DistinctRows":
        """Sort the rows of `X`, and merge those that are equal."""
        weights = np.ones(X.shape[0]) if weights is None else weights / weights.max()
        order, starts = _sorted_rows(X, np.flatnonzero(weights))
        return cls(order[starts], np.add.reduceat(weights[order], starts))

    def __len__(self) -> int:
        return len(self.numbers)

    def all_pairs(self) -> tuple[Indices, Indices, Floats]:
        """Return the row numbers of every pair, and the product of their weights."""
        first, second = np.triu_indices(len(self), 1)
        weights = self.weights[first] * self.weights[second]
        return self.numbers[first], self.numbers[second], weights

    def draw_pairs(self, count: int) -> tuple[Indices, Indices]:
        """Return the row numbers of fixed random pairs, drawn by the product of their weights."""
        uniform = np.random.default_rng(0).random((2, count))
        # Each pair is drawn as a row and an earlier one, so that no row meets itself.
        before = np.cumsum(self.weights)[:-1]
        pair_weights = np.cumsum(self.weights[1:] * before)
        later = np.searchsorted(pair_weights, np.sort(uniform[0]) * pair_weights[-1])
        earlier = np.searchsorted(before, uniform[1] * before[later])
        return self.numbers[earlier], self.numbers[later + 1]


def lexicographic_order(X: Matrix, numbers: Indices) -> Indices:
    """Return the row `numbers` in the order of `DistinctRows`, with all copies."""
    return _sorted_rows(X, numbers)[0]


def _sorted_rows(X: Matrix, numbers: Indices) -> tuple[Indices, Indices]:
    """Return `numbers` in the rows' lexicographic order, and where each run of equals starts.

    A key is read only for the rows that still tie, so continuous data cost one sort.
    """
    n_keys, key_of = _sparse_keys(X) if sparse.issparse(X) else _dense_keys(X)
    order = numbers.copy()
    is_start = np.arange(len(order)) == 0
    tied = np.arange(len(order))
    for place in range(n_keys):
        keys = key_of(order[tied], place)
        if (is_start[tied[1:]] | (keys[1:] == keys[:-1])).all():
            continue
        within_runs = np.lexsort((keys, np.cumsum(is_start[tied])))
        order[tied] = order[tied[within_runs]]
        keys = keys[within_runs]
        is_start[tied[1:]] |= keys[1:] != keys[:-1]
        is_alone = is_start[tied] & np.append(is_start[tied[1:]], True)
        tied = tied[~is_alone]
        if not len(tied):
            break
    return order, np.flatnonzero(is_start)


_Keys = tuple[int, Callable[[Indices, int], Floats]]


def _dense_keys(X: Matrix) -> _Keys:
    return X.shape[1], lambda numbers, column: X[numbers, column]


def _sparse_keys(X: Matrix) -> _Keys:
    """Return two keys for each stored entry, which sort the rows as their dense forms sort."""
    if not (X.has_canonical_format and X.data.all()):
        X = X.copy()
        X.sum_duplicates()
        X.eliminate_zeros()

    def key_of(numbers: Indices, place: int) -> Floats:
        entry, is_value = divmod(place, 2)
        stored = X.indptr[numbers] + entry
        exists = stored < X.indptr[numbers + 1]
        values = X.data[stored[exists]]
        keys = np.zeros(len(numbers))
        # An entry in an earlier column than the other row's is compared with a zero.
        earliness = X.shape[1] - X.indices[stored[exists]]
        keys[exists] = values if is_value else np.where(values > 0, earliness, -earliness)
        return keys

    return 2 * int(np.diff(X.indptr).max()), key_of
