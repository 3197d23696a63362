"""Hold out stretches or groups of rows, where a row's neighbours would vouch for it."""

import numpy as np

from skmeb._numerics.row_hashes import Hashes, text_hash
from skmeb._tables.cells import Cells, as_objects
from skmeb._tables.levels import level_name
from skmeb._utils.typing import Indices

#: Each half is scored by what the other has learnt. With more folds, a stretch would have
#: neighbours on both sides, which the future does not have.
_N_FOLDS = 2


def folds_of(n_rows: int, is_ordered: bool, groups: Hashes | None) -> Indices | None:
    """Return each row's fold, or None if rows are held out one by one."""
    if groups is None and not is_ordered:
        return None
    _, firsts, members, sizes = np.unique(
        np.arange(n_rows) if groups is None else groups,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    if len(sizes) < _N_FOLDS:
        return None if groups is None else folds_of(n_rows, is_ordered, None)
    order = np.argsort(firsts) if is_ordered else np.arange(len(sizes))
    middles = np.empty(len(sizes))
    middles[order] = sizes[order].cumsum() - sizes[order] / 2
    return (_N_FOLDS * middles / n_rows).astype(np.intp)[members]


def group_hashes(cells: Cells | None) -> Hashes | None:
    """Check the argument `groups`, and return a hash of each row's group."""
    if cells is None:
        return None
    if (cells.places < 0).any():
        raise ValueError(
            f"groups has a missing value, first in row {cells.places.argmin()}. Give that row a "
            "group of its own."
        )
    hashes = [text_hash(level_name(value)) for value in as_objects(cells.values).tolist()]
    return cells.by_row(np.array(hashes, dtype=np.uint64), 0)
