"""The labelled rows, kept apart from the sample so that they outlast it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmeb._ensemble.kept_rows import MAX_COPIES, MODE_SHARE
from skmeb._numerics.row_hashes import look_up
from skmeb._tables.batch import Batch
from skmeb._tables.cells import Cells, as_objects
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices

#: The latest of each class that are kept.
MAX_REVIEWS = 512


@record
@dataclass(frozen=True)
class Reviews:
    """Distinct labelled `rows`, the oldest first.

    A label belongs to a record, in all columns but the `ignored` ones. `KeptRows` cannot tell
    records apart: it merges rows that differ only in an identifier, and changes with each refit.
    """

    rows: Batch
    is_anomaly: Flags

    @classmethod
    def read(cls, table: Any, labels: Floats | None) -> "Reviews | None":
        """Gather the labelled rows of a `Table` or `LazyTable`, if it has any."""
        if labels is None or not len(rows := _latest_of_each(labels)):
            return None
        return cls(table.read(rows), labels[rows] == 1).after(None, table.layout.ignored)

    def __len__(self) -> int:
        return len(self.is_anomaly)

    def after(self, earlier: "Reviews | None", ignored: list[int]) -> "Reviews":
        """Add these to earlier labels, and keep the latest of each row."""
        both = [self] if earlier is None else [earlier, self]
        rows = Batch.stacked([each.rows for each in both])
        is_anomaly = np.concatenate([each.is_anomaly for each in both])
        from_end = np.unique(rows.identities(ignored)[::-1], return_index=True)[1]
        latest = np.sort(len(rows) - 1 - from_end)
        return Reviews(rows, is_anomaly).only(latest[_latest_of_each(is_anomaly[latest])])

    def labels_of(self, rows: Batch, ignored: list[int]) -> Floats:
        """Return 1, 0 or NaN for each row. One review does not speak for a frequent row."""
        places = look_up(self.rows.identities(ignored), rows.identities(ignored))
        is_rare = np.bincount(places + 1)[places + 1] <= max(MAX_COPIES, MODE_SHARE * len(rows))
        return np.append(self.is_anomaly, np.nan)[np.where(is_rare, places, -1)]

    def only(self, which: Any) -> "Reviews":
        """Keep some of them, and no text of the others."""
        return Reviews(Batch.stacked([self.rows[which]]), self.is_anomaly[which])


def read_labels(cells: Cells | None) -> Floats | None:
    """Check the argument `labels`. Return 1, 0 or NaN for each row."""
    if cells is None:
        return None
    values = as_objects(cells.values).tolist()
    if others := [value for value in values if value not in (0, 1)]:
        conversion = "labels == -1" if -1 in others else "labels == value, for an anomaly's value"
        raise ValueError(
            "labels must be 1 or True for an anomaly, 0 or False for a normal row, and None or NaN "
            f"where that is not known; got {others[0]!r}. Convert them by {conversion}. If -1 "
            "means unknown, use numpy.where(labels == -1, numpy.nan, labels)."
        )
    return cells.by_row(np.array(values, dtype=np.float64), np.nan)


def _latest_of_each(labels: Floats | Flags) -> Indices:
    """Return the increasing numbers of the rows whose labels can be kept."""
    return np.sort(np.concatenate([np.flatnonzero(labels == x)[-MAX_REVIEWS:] for x in (0, 1)]))
