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
    """Distinct labelled `rows`, the oldest first."""

    rows: Batch
    is_anomaly: Flags

    def __len__(self) -> int:
        return len(self.is_anomaly)

    def updated(self, later: "Reviews") -> "Reviews":
        """Add later labels, which replace those of the same rows."""
        rows = Batch.stacked([self.rows, later.rows])
        is_anomaly = np.append(self.is_anomaly, later.is_anomaly)
        from_end = np.unique(rows.identities()[::-1], return_index=True)[1]
        latest = np.sort(len(rows) - 1 - from_end)
        kept = latest[latest_of_each(is_anomaly[latest].astype(np.float64))]
        return Reviews(Batch.stacked([rows[kept]]), is_anomaly[kept])

    def find(self, rows: Batch) -> Indices:
        """Return each row's latest review, or -1. One review does not speak for a frequent row."""
        places = look_up(self.rows.identities()[::-1], rows.identities())
        n_copies = np.bincount(places + 1)[places + 1]
        is_found = (places >= 0) & (n_copies <= max(MAX_COPIES, MODE_SHARE * len(rows)))
        return np.where(is_found, len(self) - 1 - places, -1)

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


def latest_of_each(labels: Floats) -> Indices:
    """Return the increasing numbers of the rows whose labels can be kept."""
    return np.sort(np.concatenate([np.flatnonzero(labels == x)[-MAX_REVIEWS:] for x in (0, 1)]))
