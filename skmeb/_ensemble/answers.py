"""What a fitted `BallEnsemble` answers about a table in memory. Each is read from one assessment.

These functions hold what was learnt, not the estimator, so a lazy result outlives a refit.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from skmeb._ensemble.encoder import Block, spans_of
from skmeb._ensemble.evidence.base import normalized
from skmeb._ensemble.learner import Learnt
from skmeb._ensemble.model import Assessment
from skmeb._ensemble.reasons import entries_of, reasons_like
from skmeb._ensemble.scales import OTHER
from skmeb._numerics.arrays import dense, spread, stack
from skmeb._numerics.mass_volume import MAX_ROWS, probe_count, volume_score
from skmeb._tables.batch import Batch
from skmeb._tables.schema import Plain
from skmeb._tables.table import Table, column_label
from skmeb._thresholds import alarms
from skmeb._thresholds.alarms import TIE
from skmeb._utils.frames import is_frame, matrix_like, row_labels
from skmeb._utils.tasks import in_threads
from skmeb._utils.threads import serial_blas
from skmeb._utils.typing import Flags, Floats, Matrix

_Result = TypeVar("_Result")

#: A column floods a batch of `_MIN_FLOOD_ROWS` if its new values are in alarms that make up this
#: share, and twice the share that was asked for. `_FLOOD_PROBES` of the alarms are looked at.
_MIN_FLOOD_ROWS = 200
_MIN_FLOOD_SHARE = 0.25
_FLOOD_PROBES = 512
#: Where more columns have moved than this, or than half of them, the rows are simply others.
_MAX_FLOOD_COLUMNS = 3
#: A number is new if its rank passes 0 or 1 by this, about a tenth of the training range.
_NEW_RANK = 0.1
#: An unseen level is nothing new if this share of the training rows had one.
_USUAL_SHARE = 0.1


def cells_like(X: Any, cells: Matrix) -> Any:
    """Put a number for each cell in the container of `X`."""
    if sparse.issparse(X):
        return sparse.csr_array(cells)
    return matrix_like(X, dense(cells), row_labels(X)) if is_frame(X) else dense(cells)


@dataclass(frozen=True)
class Answers:
    """What was learnt, with its threshold."""

    learnt: Learnt
    offset: float
    n_jobs: int | None

    def scores(self, table: Table) -> Floats:
        """Return minus the oddness."""
        return -np.concatenate(self._on_table(lambda found, _: found.oddness, table))

    def decisions(self, table: Table) -> Floats:
        """Return the scores less the threshold."""
        return self.scores(table) - self.offset

    def labels(self, table: Table) -> Any:
        """Return -1 for an alarm, and +1 otherwise."""
        is_alarm = self.decisions(table) < 0
        if flood := self._flood(table, is_alarm):
            warnings.warn(flood, UserWarning, stacklevel=4)
        return np.where(is_alarm, -1, 1)

    def p_values(self, table: Table) -> Floats:
        """Return the rows' p-values."""
        return self._p_values(-self.scores(table))

    def shares(self, table: Table) -> Any:
        """Return the columns' shares."""
        return self._by_cell(normalized, table)

    def cell_scores(self, table: Table) -> Any:
        """Return minus the evidence against each cell."""
        return self._by_cell(lambda cells: 0 - cells, table)

    def reasons(self, table: Table, by_cell: bool, is_lazy: bool) -> Any:
        """Return the table of reasons, in the table's own container."""

        def entries(found: Assessment, first: int) -> list[tuple[Any, ...]]:
            is_alarm, p_values = -found.oddness < self.offset, self._p_values(found.oddness)
            own = entries_of(found, is_alarm, self.learnt.training_rows, by_cell)
            return [(first + row, p_values[row], *entry) for row, *entry in own]

        found = self._on_table(entries, table, with_cells=True)
        return reasons_like(table.X, [each for own in found for each in own], by_cell, is_lazy)

    def mass_volume(self, table: Any, weights: Floats | None) -> float:
        """Return the mass-volume score of a `Table` or `LazyTable`."""
        if weights is None:
            rows = spread(table.shape[0], MAX_ROWS)
            masses = np.ones(len(rows))
        else:
            present = np.flatnonzero(weights)
            rows = present[spread(len(present), MAX_ROWS)]
            masses = weights[rows]
        plain = self.learnt.schema.read(table.read(rows))
        oddness, of_probes = (
            np.concatenate(self._on_plain(lambda found, _: found.oddness, each, 0, False))
            for each in (plain, self._probes(plain, probe_count(table.row_entries)))
        )
        return volume_score(oddness, masses, of_probes)

    def _p_values(self, oddness: Floats) -> Floats:
        return alarms.p_values(self.learnt.reference, oddness, TIE)

    def _probes(self, plain: Plain, count: int) -> Plain:
        """Draw each column on its own: a measurement uniformly, any other from its values."""
        random = np.random.default_rng(0)
        coding, batch = self.learnt.fitted.model.encoder.coding, plain.batch
        cells = {k: x[random.integers(len(batch), size=count)] for k, x in batch.cells.items()}
        if plain.words is not None:
            entries = sparse.coo_array(batch.matrix[random.integers(len(batch), size=count)])
            places = random.integers(count, size=entries.nnz), entries.col
            matrix = sparse.csr_array((entries.data, places), shape=entries.shape)
            return plain.schema.read(Batch(matrix, cells))
        draws = random.integers(len(batch), size=(count, batch.matrix.shape[1]))
        probes = plain.schema.read(Batch(np.take_along_axis(dense(batch.matrix), draws, 0), cells))
        numbers = plain.numbers()
        numbers[coding.scales.encode(numbers)[0] != 0] = np.nan
        for part in np.flatnonzero(coding.is_measurement).tolist():
            low, high = np.fmin.reduce(numbers[:, part]), np.fmax.reduce(numbers[:, part])
            shares = random.random(count)
            probes.converted[part] = (1 - shares) * low + shares * high  # high - low may overflow
        return probes

    def _flood(self, table: Table, is_alarm: Flags) -> str | None:
        """Return a warning if a few columns have made many of the rows alarms."""
        share = is_alarm.mean()
        if len(is_alarm) < _MIN_FLOOD_ROWS or share < _MIN_FLOOD_SHARE:
            return None
        schema, rows = self.learnt.schema, np.flatnonzero(is_alarm)
        block = self.learnt.encoded(table.read(rows[spread(len(rows), _FLOOD_PROBES)]))
        shares = share * np.mean(block.encoder.by_column(_lacked(block)) > 0, axis=0)
        asked = np.mean(self.learnt.reference > -self.offset)
        floods = np.flatnonzero(shares >= max(_MIN_FLOOD_SHARE, 2 * asked))
        if not 0 < len(floods) <= min(max(schema.n_columns // 2, 1), _MAX_FLOOD_COLUMNS):
            return None
        names = [column_label(schema.labels, each) for each in floods.tolist()]
        return (
            f"{' and '.join(names)} of X made {shares.max():.0%} of these rows alarms, by values "
            "that training lacked. If such values are normal, fit on rows that have them, or give "
            "the column the role 'time', 'identifier' or 'ignore' in column_roles."
        )

    def _by_cell(self, function: Callable[[Matrix], Matrix], table: Table) -> Any:
        """Return a function of the evidence by column, in the table's own container and order."""
        by_column = self.learnt.fitted.model.encoder.by_column
        found = stack(self._on_table(lambda x, _: function(by_column(x.cells)), table, True))
        found = found if table.order is None else found[:, table.order.argsort()]
        return cells_like(table.X, found)

    def _on_table(
        self, function: Callable[[Assessment, int], _Result], table: Table, with_cells: bool = False
    ) -> list[_Result]:
        """Apply `function` to the assessment of each block, and the number of its first row."""
        results: list[_Result] = []
        doubts: set[str] = set()
        for span in table.stretches():
            plain = self.learnt.schema.read(table.read(span))
            doubts.update(plain.doubts)
            results += self._on_plain(function, plain, span.start, with_cells)
        for doubt in sorted(doubts):
            warnings.warn(doubt, UserWarning, stacklevel=5)
        return results

    def _on_plain(
        self,
        function: Callable[[Assessment, int], _Result],
        plain: Plain,
        first: int,
        with_cells: bool,
    ) -> list[_Result]:
        encoder = self.learnt.fitted.model.encoder

        def work(span: slice) -> _Result:
            block = encoder.encode(plain.rows(span))
            return function(self.learnt.assess(block, with_cells), first + span.start)

        with serial_blas():
            return in_threads(work, spans_of(plain), self.n_jobs)


def _lacked(block: Block) -> Flags:
    """Tell which cells hold what the training rows lacked."""
    is_new = np.zeros(block.codes.shape, dtype=bool)
    for part in np.flatnonzero(block.codes.any(axis=0)):
        counts = block.encoder.counts[part]
        is_lacked = counts == 0
        is_lacked[[0, OTHER]] = False, counts[OTHER] < _USUAL_SHARE * counts.sum()
        is_new[:, part] = is_lacked[block.codes[:, part]]
    is_new[:, : block.measures.shape[1]] |= abs(block.ranks() - 0.5) > 0.5 + _NEW_RANK
    return is_new
