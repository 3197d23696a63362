"""The labelled rows, kept apart from the sample so that they outlast it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skmeb._ensemble.balls.sampling import MAX_COPIES, MODE_SHARE
from skmeb._numerics.row_hashes import Hashes, look_up, mixed, row_hashes, text_hash
from skmeb._tables.batch import Batch
from skmeb._tables.cells import Cells, as_objects
from skmeb._tables.levels import level_name
from skmeb._tables.table import one_column
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices

#: Of each class, the latest so many are kept.
MAX_REVIEWS = 512
#: Stands for a gap in a row's hash.
_NO_NUMBER = -1.2345e-30


@record
@dataclass(frozen=True)
class Reviews:
    """Distinct labelled `rows`, the oldest first."""

    rows: Batch
    is_anomaly: Flags

    def __len__(self) -> int:
        return len(self.is_anomaly)

    def updated(self, later: "Reviews") -> "Reviews":
        """Add later labels, which replace those of the same rows."""
        rows = Batch.stacked([self.rows, later.rows])
        is_anomaly = np.append(self.is_anomaly, later.is_anomaly)
        from_end = np.unique(identities(rows)[::-1], return_index=True)[1]
        latest = np.sort(len(rows) - 1 - from_end)
        kept = latest[latest_of_each(is_anomaly[latest].astype(np.float64))]
        return Reviews(Batch.stacked([rows[kept]]), is_anomaly[kept])

    def find(self, rows: Batch) -> Indices:
        """Return each row's latest review, or -1. One review does not speak for a frequent row."""
        places = look_up(identities(self.rows)[::-1], identities(rows))
        n_copies = np.bincount(places + 1)[places + 1]
        is_found = (places >= 0) & (n_copies <= max(MAX_COPIES, MODE_SHARE * len(rows)))
        return np.where(is_found, len(self) - 1 - places, -1)

    def only(self, which: Any) -> "Reviews":
        """Keep some of them."""
        return Reviews(self.rows[which], self.is_anomaly[which])


def read_labels(labels: Any, n_rows: int) -> Floats | None:
    """Check the argument `labels`. Return 1, 0 or NaN for each row."""
    if labels is None:
        return None
    cells = one_column("labels", labels, n_rows)
    values = as_objects(cells.values).tolist()
    if others := [value for value in values if value not in (0, 1)]:
        conversion = "labels == -1" if -1 in others else "labels == value, for an anomaly's value"
        raise ValueError(
            "labels must be 1 or True for an anomaly, 0 or False for a normal row, and None or NaN "
            f"where that is not known; got {others[0]!r}. Convert them by {conversion}. If -1 "
            "means unknown, use numpy.where(labels == -1, numpy.nan, labels)."
        )
    return cells.by_row(np.array(values, dtype=np.float64), np.nan)


def latest_of_each(labels: Floats) -> Indices:
    """Return the increasing numbers of the rows whose labels can be kept."""
    return np.sort(np.concatenate([np.flatnonzero(labels == x)[-MAX_REVIEWS:] for x in (0, 1)]))


def identities(batch: Batch) -> Hashes:
    """Return a hash of each row, the same in any container and in either type of float."""
    matrix = batch.matrix.tolil() if sparse.issparse(batch.matrix) and batch.cells else batch.matrix
    matrix = matrix.copy()
    of_texts = np.zeros(len(batch), dtype=np.uint64)
    for column, cells in batch.cells.items():
        numbers, hashes = _numbers_and_hashes(cells)
        matrix[:, [column]] = cells.by_row(numbers, np.nan)[:, None]
        of_texts += np.where(cells.places < 0, 0, cells.by_row(hashes, 0)) * mixed(
            np.array([column + 1], np.uint64)
        )
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)
    entries = matrix.data if sparse.issparse(matrix) else matrix
    entries[np.isnan(entries)] = _NO_NUMBER
    return row_hashes(matrix, np.float32) + of_texts


def _numbers_and_hashes(cells: Cells) -> tuple[Floats, Hashes]:
    hashes = np.zeros(len(cells.values), dtype=np.uint64)
    if cells.values.dtype.kind == "f":
        return cells.values, hashes
    numbers = np.full(len(hashes), np.nan)
    if cells.values.dtype != object:
        times = cells.values.astype(f"{cells.values.dtype.kind}8[us]")
        return numbers, mixed(times.view(np.uint64))
    for place, value in enumerate(cells.values.tolist()):
        if isinstance(value, float):
            numbers[place] = value
        else:
            hashes[place] = text_hash(level_name(value))
    return numbers, hashes
