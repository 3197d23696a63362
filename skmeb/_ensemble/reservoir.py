"""A uniform sample of bounded size from all rows seen, or from the latest ones.

A row's priority is a hash of its position, and the rows of least priority are kept. So the sample
does not depend on how the rows were cut into calls or blocks.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skmeb._ensemble.labels.reviews import Reviews
from skmeb._numerics.arrays import slices
from skmeb._numerics.row_hashes import Hashes, mixed
from skmeb._tables.batch import Batch
from skmeb._tables.census import Census
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

#: Positions are ranked in stretches of this length, which bounds the memory.
_STRETCH = 1 << 18


@record
@dataclass(frozen=True)
class Reservoir:
    """The kept `rows`, at increasing `positions` among the `n_seen` rows so far.

    Attributes
    ----------
    groups : ndarray or None
        A hash of each kept row's group, once any call has given groups.
    labels : ndarray or None
        1, 0 or NaN for each kept row, once any has a label.
    census : Census or None
        Of all rows seen, once some have not been kept. A window has none, as counts do not expire.
    """

    seed: int
    n_seen: int = 0
    rows: Batch = field(default_factory=lambda: Batch(np.empty((0, 0)), {}))
    positions: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    groups: Hashes | None = None
    census: Census | None = None
    labels: Floats | None = None

    def extended(
        self,
        table: Any,
        window: int | None,
        level_columns: list[int],
        groups: Hashes | None,
        labels: Floats | None,
        capacity: int,
    ) -> "Reservoir":
        """Return the sample after the rows of a `Table` or `LazyTable`."""
        n_seen = self.n_seen + table.shape[0]
        positions = self._chosen(n_seen, capacity, window)
        staying = np.searchsorted(self.positions, positions[positions < self.n_seen])
        added = positions[len(staying) :] - self.n_seen
        earlier = [self.rows[staying]] if self.n_seen else []

        census = None
        if window is None and len(positions) < n_seen:
            new, census = table.survey(added, level_columns)
            if self.n_seen:
                known = self.census or Census.of(self.rows, level_columns)
                census = known.without(table.layout.ignored).plus(census)
            census = census.hashed()
        else:  # a Dask collection cannot read no rows
            new = table.read(added if len(added) else np.zeros(1, dtype=np.intp))[: len(added)]

        if groups is not None or self.groups is not None:
            own = mixed(positions.astype(np.uint64))  # a row without a group is one by itself
            if self.groups is not None:
                own[: len(staying)] = self.groups[staying]
            if groups is not None:
                own[len(staying) :] = groups[added]
            groups = own
        if labels is not None or self.labels is not None:
            new_labels = np.full(len(added), np.nan) if labels is None else labels[added]
            labels = np.append(self.known_labels[staying], new_labels)
        rows = Batch.stacked([*earlier, new])
        return Reservoir(self.seed, n_seen, rows, positions, groups, census, labels)

    @property
    def known_labels(self) -> Floats:
        """1, 0 or NaN for each kept row."""
        return np.full(len(self.positions), np.nan) if self.labels is None else self.labels

    def labelled(self, reviews: Reviews, ignored: list[int]) -> "Reservoir":
        """Give the labels of reviewed rows to their kept copies."""
        labels = reviews.labels_of(self.rows, ignored)
        return replace(self, labels=np.where(np.isnan(labels), self.known_labels, labels))

    def since(self, oldest: int) -> "Reservoir":
        """Keep the rows from this position on, and at least the last."""
        first = min(int(np.searchsorted(self.positions, oldest)), len(self.positions) - 1)
        return replace(self.only(slice(first, None)), n_seen=self.n_seen - oldest)

    def only(self, which: Any) -> "Reservoir":
        """Keep some of the rows."""
        return replace(
            self,
            rows=self.rows[which],
            positions=self.positions[which],
            groups=None if self.groups is None else self.groups[which],
            labels=None if self.labels is None else self.labels[which],
        )

    def _chosen(self, n_seen: int, capacity: int, window: int | None) -> Indices:
        """Return, in order, up to `capacity` positions of least priority. Each is in [0, 1)."""
        oldest = 0 if window is None else max(n_seen - window, 0)
        # Rows that expire free their places. Filling those at once would favour the latest rows.
        limit = capacity / window if oldest and window else 1.0
        positions = self.positions[self.positions >= oldest]
        for span in slices(n_seen - max(oldest, self.n_seen), _STRETCH):
            new = n_seen - np.arange(span.start, span.stop) - 1
            positions = np.concatenate([positions, new])
            bits = mixed(positions.astype(np.uint64) + np.uint64(self.seed))
            priorities = (bits >> np.uint64(11)) * 2.0**-53
            if len(positions) > capacity:
                limit = min(limit, float(np.partition(priorities, capacity)[capacity]))
            positions = np.sort(positions[priorities < limit])
        # By chance none is left, in a window of many times a tiny capacity.
        return positions if len(positions) else np.array([n_seen - 1])
