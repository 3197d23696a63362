"""Recognise the training rows, so that whatever was fitted can leave a row out of its own score.

A row is left out together with its copies, as the balls do it. A new row that equals a training
row is treated as that row is.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skmeb._ensemble.balls.members import SAME_ROW
from skmeb._ensemble.balls.sampling import MAX_COPIES, usual_copies
from skmeb._numerics.row_hashes import mixed
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices

#: A row is known by so many random projections. Unlike a hash, they bear rounding to float32.
_N_KEYS = 3
#: Rounding may move a row past its neighbours in the first key, so these places are tried.
NEIGHBOURS = np.arange(-2, 2)
#: Stands for a missing measure.
NO_MEASURE = 0.4142


@record
@dataclass(frozen=True)
class KeptRows:
    """The `keys` of the distinct training rows, sorted by the first.

    Attributes
    ----------
    keys : ndarray of shape (n_keys, n_distinct)
    is_rare : ndarray of bool
        False for a row that is too frequent to be left out.
    usual_copies : float
    """

    keys: Floats
    is_rare: Flags
    usual_copies: float

    @classmethod
    def fit(cls, measures: Floats, codes: Indices) -> tuple["KeptRows", Flags]:
        """Merge the copies among the training rows. Tell which rows count: a rare one only once."""
        keys = _keys(measures, codes)
        order = np.argsort(keys[0], kind="stable")
        is_first = np.append(True, abs(np.diff(keys[:, order])).max(axis=0) > 1e-9)
        firsts = order[is_first]
        counts = np.diff(np.flatnonzero(is_first), append=len(order))
        usual = usual_copies(measures, firsts, counts)
        is_rare = counts <= MAX_COPIES * usual
        is_counted = np.empty(len(order), dtype=bool)
        is_counted[order] = is_first | ~is_rare.repeat(counts)
        return cls(keys[:, firsts], is_rare, usual), is_counted

    def find(self, measures: Floats, codes: Indices) -> tuple[Flags, Indices]:
        """Tell which rows must be left out, and each row's side: 0 or 1, and 0 for a new row."""
        keys = _keys(measures, codes)
        places = np.searchsorted(self.keys[0], keys[0]) + NEIGHBOURS[:, None]
        np.clip(places, 0, len(self.is_rare) - 1, out=places)
        errors = sum(abs(known[places] - own) for known, own in zip(self.keys, keys, strict=True))
        best = np.argmin(errors, axis=0), np.arange(len(codes))
        is_known = np.asarray(errors)[best] <= _N_KEYS * SAME_ROW
        return is_known & self.is_rare[places[best]], is_known * (places[best] % 2)


@lru_cache(maxsize=4)
def directions(n_measures: int, n_codes: int) -> tuple[Floats, Floats]:
    """Return what the keys weigh measures and codes by, the same in every release."""
    steps = np.arange(1, _N_KEYS * (n_measures + n_codes) + 1, dtype=np.uint64)
    weights = (mixed(steps) / 2.0**63 - 1).reshape(-1, _N_KEYS)
    return weights[:n_measures], weights[n_measures:]


def _keys(measures: Floats, codes: Indices) -> Floats:
    of_measures, of_codes = directions(measures.shape[1], codes.shape[1])
    is_gap = np.isnan(measures)
    keys = (np.where(is_gap, NO_MEASURE, measures) if is_gap.any() else measures) @ of_measures
    return (keys + codes.astype(np.float64) @ of_codes if codes.any() else keys).T
