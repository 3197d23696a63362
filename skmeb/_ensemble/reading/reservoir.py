"""A uniform sample of bounded size from all rows seen, or from the latest ones.

A row's priority is a hash of its position, and the rows of least priority are kept. So the sample
does not depend on how the rows were cut into calls or blocks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skmeb._ensemble.reading.table import Schema
from skmeb._numerics.arrays import dense, slices, stack
from skmeb._numerics.row_hashes import mixed
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices, Matrix

#: Positions are ranked in stretches of this length, which bounds the memory.
_STRETCH = 1 << 18


@record
@dataclass(frozen=True)
class Reservoir:
    """The kept `rows`, at increasing `positions` among the `n_seen` rows so far."""

    seed: int
    n_seen: int = 0
    rows: Matrix = None
    positions: Any = None
    schema: Schema | None = None

    def extended(self, table: Any, capacity: int, window: int | None) -> "Reservoir":
        """Return the sample after the rows of a `Table` or `LazyTable`, reading only those kept."""
        n_seen = self.n_seen + table.shape[0]
        oldest = 0 if window is None else max(n_seen - window, 0)
        earlier = np.empty(0, dtype=np.intp) if self.rows is None else self.positions
        # Rows that expire free their places. Filling those at once would favour the latest rows.
        limit = capacity / window if oldest and window else 1.0
        positions = earlier[earlier >= oldest]
        for span in slices(n_seen - max(oldest, self.n_seen), _STRETCH):
            new = n_seen - np.arange(span.start, span.stop) - 1
            positions = self._first(np.concatenate([positions, new]), capacity, limit)
        if not len(positions):  # by chance, in a window of many times a tiny capacity
            positions = np.array([n_seen - 1])
        added = positions[positions >= self.n_seen] - self.n_seen
        # A call none of whose rows is kept must still have the right columns.
        rows, schema = table.read(added if len(added) else np.zeros(1, dtype=np.intp))
        rows = rows[np.arange(len(added))]
        if self.schema is not None:
            schema = self.schema.joined(schema, table.names)
            rows = sparse.csr_array(rows) if sparse.issparse(self.rows) else dense(rows)
            staying = np.searchsorted(earlier, positions[positions < self.n_seen])
            rows = stack([self.rows[staying], rows])
        return Reservoir(self.seed, n_seen, rows, positions, schema)

    def _first(self, positions: Indices, capacity: int, limit: float) -> Indices:
        """Return, in order, up to `capacity` positions of least priority below `limit`."""
        priorities = _priorities(positions, self.seed)
        if len(positions) > capacity:
            limit = min(limit, float(np.partition(priorities, capacity)[capacity]))
        return np.sort(positions[priorities < limit])


def _priorities(positions: Indices, seed: int) -> Floats:
    """Return a number in [0, 1) for each position."""
    bits = mixed(positions.astype(np.uint64) + np.uint64(seed))
    return (bits >> np.uint64(11)) * 2.0**-53
