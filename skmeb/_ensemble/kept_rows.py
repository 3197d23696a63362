"""The one answer to "is this a training row?", so that no row vouches for itself.

A row is left out together with its copies, and a new row that equals a training row is treated as
that row is. That keeps the alarm rate right on counts and on repeated records. Only a frequent row
is not left out: its copies are evidence that it is normal.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from skmeb._numerics.row_hashes import mixed
from skmeb._utils.persistence import Uncached, record
from skmeb._utils.typing import Flags, Floats, Indices, Matrix

#: Rows whose measures differ by less are copies, as after float32 or a text file.
SAME_ROW = 1e-4
#: A row is frequent if it has more than this many times the usual number of copies.
MAX_COPIES = 4
#: A frequent row that has this share of the table is a *mode*, and no rarer than that share.
MODE_SHARE = 0.01
#: Repeated records are told from a lattice of counts or categories by this many distinct rows,
#: and by a measurement with this many values.
RECORD_ROWS = 64
_RECORD_VALUES = 16
#: The random projections by which a row is known. Unlike a hash, they bear rounding.
_N_KEYS = 3
#: Rounding may move a row past its neighbours in the first key, so these places are tried.
NEIGHBOURS = np.arange(-2, 2)
#: Stands for a missing measure.
NO_MEASURE = 0.4142


class Copies(NamedTuple):
    """What `KeptRows.find` says of each row."""

    #: The number of the distinct training row that it equals, or -1.
    numbers: Indices
    #: Whether that row must be left out of its score.
    is_kept: Flags
    #: That row's share of the table, if it is a mode; otherwise 0.
    mode_share: Floats

    @property
    def own(self) -> Indices:
        """The number of the training row that must be left out, or -1."""
        return np.where(self.is_kept, self.numbers, -1)

    def place_in(self, sample: Indices) -> Indices:
        """Return the place among some training rows' numbers that each row must leave out."""
        return own_places(places_of([sample]), self)[0]

    def rows(self, which: Any) -> "Copies":
        """Keep some of the rows."""
        return Copies(self.numbers[which], self.is_kept[which], self.mode_share[which])


@record
@dataclass(frozen=True)
class KeptRows(Uncached):
    """The distinct training rows, numbered by their first key.

    Attributes
    ----------
    keys : ndarray of shape (n_keys, n_distinct)
    counts : ndarray of int
        The copies of each.
    places : ndarray of int
        The place of each in an order that no unit and no constant column changes.
    usual_copies : float
        How often the table repeats a record. Ties on a lattice are no repeats.
    """

    keys: Floats
    counts: Indices
    places: Indices
    usual_copies: float

    @classmethod
    def fit(cls, keys: Floats, measures: Floats, has_words: bool) -> "KeptRows":
        """Merge the copies among the training rows, given the `measures` of the measurements."""
        order = np.argsort(keys[0], kind="stable")
        is_first = np.append(True, abs(np.diff(keys[:, order])).max(axis=0) > 1e-9)
        firsts = order[is_first]
        counts = np.diff(np.flatnonzero(is_first), append=len(order))
        usual = float(np.median(counts)) if len(counts) >= RECORD_ROWS else 1.0
        if usual > 1 and not has_words:
            n_values = (len(np.unique(column)) for column in measures[firsts].T)
            usual = usual if max(n_values, default=0) >= _RECORD_VALUES else 1.0
        by_value = keys_of([np.nan_to_num(measures[firsts], nan=NO_MEASURE)])[0]
        return cls(keys[:, firsts], counts, by_value.argsort(kind="stable").argsort(), usual)

    @cached_property
    def is_rare(self) -> Flags:
        """Whether each is left out of its own score."""
        return self.counts <= MAX_COPIES * self.usual_copies

    @cached_property
    def mode_shares(self) -> Floats:
        """The share of each mode, and 0 for the other rows."""
        shares = self.counts / self.counts.sum()
        return shares * (~self.is_rare & (shares >= MODE_SHARE))

    def sides(self, copies: Copies) -> Indices:
        """Deal the training rows to sides 0 and 1. A new row is on side 0."""
        return np.append(self.places % 2, 0)[copies.numbers]

    def find(self, keys: Floats) -> Copies:
        """Look rows up by their keys."""
        places = np.searchsorted(self.keys[0], keys[0]) + NEIGHBOURS[:, None]
        np.clip(places, 0, len(self.counts) - 1, out=places)
        errors = sum(abs(known[places] - own) for known, own in zip(self.keys, keys, strict=True))
        best = np.argmin(errors, axis=0), np.arange(keys.shape[1])
        is_known, numbers = np.asarray(errors)[best] <= _N_KEYS * SAME_ROW, places[best]
        is_kept, shares = is_known & self.is_rare[numbers], is_known * self.mode_shares[numbers]
        return Copies(np.where(is_known, numbers, -1), is_kept, shares)


def keys_of(features: list[Matrix]) -> Floats:
    """Project the rows of some matrices that stand side by side, and have no NaN."""
    widths = [each.shape[1] for each in features]
    weights = np.split(directions(sum(widths)), np.cumsum(widths[:-1]))
    return np.transpose(sum(each @ own for each, own in zip(features, weights, strict=True)))


@lru_cache(maxsize=4)
def directions(n_features: int) -> Floats:
    """Return what the keys weigh each feature by, the same in every release."""
    steps = np.arange(1, _N_KEYS * n_features + 1, dtype=np.uint64)
    return (mixed(steps) / 2.0**63 - 1).reshape(-1, _N_KEYS)


def places_of(samples: list[Indices]) -> Indices:
    """Return for each sample of training rows the place in it of each row's number, or -1."""
    places = np.full((len(samples), max(each.max(initial=0) for each in samples) + 2), -1)
    for own, numbers in zip(places, samples, strict=True):
        own[numbers] = np.arange(len(numbers))
    places[:, -1] = -1  # stands for any larger number, and for -1
    return places


def own_places(places: Indices, copies: Copies) -> Indices:
    """Return for each sample in `places` the place that each row must leave out, or -1."""
    return places.take(np.minimum(copies.own, places.shape[1] - 1), axis=1)
