"""One model for each pair of classes: their order, their coefficients and their votes.

A row takes part in the pairs of its own class only. So its coefficients are packed as in libsvm,
into a table of shape (n_classes - 1, n_support): a row of class c has its coefficient against
class o at place o if o < c, and at place o - 1 otherwise.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._utils.typing import Floats, Indices, Matrix


@lru_cache(maxsize=8)
def class_pairs(n_classes: int) -> Indices:
    """Return each model's positive and negative class, by the convention of SVC."""
    pairs = np.array([[1, 0]]) if n_classes == 2 else np.transpose(np.triu_indices(n_classes, 1))
    pairs.setflags(write=False)
    return pairs


class Support(NamedTuple):
    """The union of the pairs' supports."""

    #: Increasing row numbers.
    rows: Indices
    #: The class of each.
    owners: Indices
    #: For each entry of the models' own supports, its place in `rows`, and its model.
    places: Indices
    models: Indices
    n_classes: int
    #: Whether there is a model for each class instead, and a row of the table for each.
    is_ovr: bool = False

    def pack(self, values: list[Floats]) -> Floats:
        """Return the packed table of each pair's values on its own support."""
        table = np.zeros((self.n_classes - (not self.is_ovr), len(self.rows)), order="F")
        slots = self.models
        if not self.is_ovr:
            slots = _slots(self.n_classes, slots, self.owners[self.places])
        table[slots, self.places] = np.concatenate(values)
        return table


def unpack(table: Floats, owners: Indices) -> Floats:
    """Return the coefficients of a packed table in shape (n_pairs, n_support)."""
    sides = _sides(len(table) + 1)[owners]
    places, models = sides.nonzero()
    full = np.zeros(sides.shape[::-1])
    full[models, places] = table[_slots(len(table) + 1, models, owners[places]), places]
    return full


def pack_full(full: Floats, owners: Indices, n_classes: int) -> Floats:
    """Return the packed table of coefficients of shape (n_pairs, n_support)."""
    models, places = full.nonzero()
    joint = Support(np.arange(len(owners)), owners, places, models, n_classes)
    return joint.pack([full[models, places]])


def owners_of(full: Floats, n_classes: int) -> Indices:
    """Return the class of each row, from coefficients that are signed by class."""
    positive, negative = np.eye(n_classes)[class_pairs(n_classes).T]
    return (positive.T @ (full > 0) + negative.T @ (full < 0)).argmax(axis=0)


def class_sums(values: Floats, table: Floats, owners: Indices) -> Floats:
    """Return ``values @ table.T`` over each class's vectors apart, as `pair_sums` takes it."""
    n_rows = len(values)
    n_classes = len(table) + 1
    places = owners[:, None] * n_rows + np.arange(n_rows)
    parts = values.T.ravel(), places.ravel(), np.arange(len(owners) + 1) * n_rows
    by_class = sparse.csc_array(parts, shape=(n_classes * n_rows, len(owners)))
    return (by_class @ table.T).reshape(n_classes, n_rows, len(table))


def pair_sums(sums: Floats) -> Floats:
    """Return each pair's sum, from each class's sums of shape (n_classes, n, n_classes - 1)."""
    first, second = class_pairs(len(sums)).T
    return (sums[first, :, second - 1] + sums[second, :, first]).T


def votes(scores: Floats, n_classes: int) -> Floats:
    """Return each class's wins among the pairs, with ties broken by its summed scores."""
    sides = _sides(n_classes)
    wins_if_all_negative = np.bincount(class_pairs(n_classes)[:, 1], minlength=n_classes)
    wins = (sides @ (scores.T >= 0)).T + wins_if_all_negative
    sums = (sides @ scores.T).T
    return wins + sums / (3 * (np.abs(sums) + 1))  # within ±1/3, so only ties change


@lru_cache(maxsize=8)
def _sides(n_classes: int) -> Matrix:
    """Return a matrix of classes by pairs: +1 for a pair's positive class, and -1 for the other."""
    pairs = class_pairs(n_classes)
    columns = np.arange(len(pairs)).repeat(2)
    return sparse.csr_array((np.tile([1.0, -1.0], len(pairs)), (pairs.ravel(), columns)))


def _slots(n_classes: int, models: Indices, owners: Indices) -> Indices:
    others = class_pairs(n_classes).sum(axis=1)[models] - owners
    return others - (others > owners)
