"""What a fitted `BallEnsemble` answers about a table in memory.

These functions hold the model, not the estimator, so a lazy result outlives a refit.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from scipy import sparse

from skmeb._core.threads import thread_limit
from skmeb._ensemble.encoder import Block
from skmeb._ensemble.kinds.base import Values
from skmeb._ensemble.labels.model import LabelledModel
from skmeb._ensemble.model import Model
from skmeb._ensemble.reasons import HEADINGS, worded
from skmeb._numerics.arrays import dense, spread, stack
from skmeb._numerics.mass_volume import MAX_ROWS, probe_count, volume_score
from skmeb._tables.table import Layout, Table, column_label
from skmeb._utils.frames import columns_like, is_frame, matrix_like, row_labels
from skmeb._utils.tasks import run_tasks
from skmeb._utils.typing import Flags, Floats, Matrix

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

#: Oddness that differs by less is the same: the balls compute in single precision.
TIE = 1e-5
#: A column floods a batch of so many rows if its new values are in alarms that make up this share,
#: and twice the share that was asked for. So many of the alarms are looked at.
_MIN_FLOOD_ROWS = 200
_MIN_FLOOD_SHARE = 0.25
_FLOOD_PROBES = 512
#: Where more columns have moved than this, or than half of them, the rows are simply others.
_MAX_FLOOD_COLUMNS = 3


def in_threads(
    function: Callable[[_Task], _Result], tasks: list[_Task], n_jobs: int | None
) -> list[_Result]:
    """Map `function` over `tasks`. None stands for the threads that OpenMP may use."""
    results: list[Any] = [None] * len(tasks)

    def work(place: int) -> None:
        results[place] = function(tasks[place])

    n_threads = thread_limit() if n_jobs is None else effective_n_jobs(n_jobs)
    run_tasks(work, range(len(tasks)), n_threads)
    return results


def shares_like(X: Any, shares: Matrix) -> Any:
    """Put sparse `shares` in the container of `X`."""
    if sparse.issparse(X):
        return shares
    return matrix_like(X, shares.toarray(), row_labels(X)) if is_frame(X) else shares.toarray()


def reasons_like(X: Any, p_values: Floats, entries: list[tuple[Any, ...]]) -> Any:
    """Put the reasons in a frame like `X`, or in a dict of arrays."""
    columns: dict[str, Any] = {HEADINGS[0]: p_values}
    for place, heading in enumerate(HEADINGS[1:]):
        columns[heading] = np.fromiter((entry[place] for entry in entries), object, len(entries))
    return columns_like(X, columns) if is_frame(X) else columns


@dataclass(frozen=True)
class Answers:
    """A model with its threshold, and the columns that it was fitted on."""

    model: Model | LabelledModel
    layout: Layout
    offset: float
    n_jobs: int | None

    def scores(self, table: Table) -> Floats:
        """Return minus the oddness."""
        return -np.concatenate(self._by_block(self.model.oddness, table))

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
        """Return the conformal p-value: the row's rank among itself and the held-out rows."""
        reference = self.model.reference
        as_odd = len(reference) - np.searchsorted(reference, -self.scores(table) - TIE)
        return (as_odd + 1) / (len(reference) + 1)

    def shares(self, table: Table) -> Any:
        """Return the columns' shares, in the table's own container and order."""
        shares = stack(self._by_block(self.model.shares, table))
        return shares_like(
            table.X, shares if table.order is None else shares[:, table.order.argsort()]
        )

    def reasons(self, table: Table) -> Any:
        """Return the table of reasons, in the table's own container."""
        encoder = self.model.encoder
        spelled = (
            Table(table.X, Layout(self.layout.labels)) if self.layout.hashed_columns else table
        )
        entries = []
        for span in table.stretches():
            found = self._on_values(
                lambda block: (self.model.reasons(block), block.phases),
                encoder.read(table.read(span)),
            )
            reasons = [reason for own, _ in found for reason in own]
            phases = np.concatenate([phases for _, phases in found])
            entries += worded(reasons, spelled.read(span), encoder, self.layout.labels, phases)
        return reasons_like(table.X, self.p_values(table), entries)

    def mass_volume(self, table: Any, weights: Floats | None) -> float:
        """Return the mass-volume score of a `Table` or `LazyTable`."""
        if weights is None:
            rows = spread(table.shape[0], MAX_ROWS)
            masses = np.ones(len(rows))
        else:
            present = np.flatnonzero(weights)
            rows = present[spread(len(present), MAX_ROWS)]
            masses = weights[rows]
        values = self.model.encoder.read(table.read(rows))
        probes = self._probes(values, probe_count(table.row_entries))
        oddness, of_probes = (
            np.concatenate(self._on_values(self.model.oddness, each)) for each in (values, probes)
        )
        return volume_score(oddness, masses, of_probes)

    def _probes(self, values: Values, count: int) -> Values:
        """Draw each column on its own: a measurement uniformly, any other from its values."""
        random = np.random.default_rng(0)
        encoder = self.model.encoder
        n_rows, n_columns = values.matrix.shape
        read = {k: x[random.integers(n_rows, size=count)] for k, x in values.read.items()}
        if encoder.words is not None:
            entries = sparse.coo_array(values.matrix[random.integers(n_rows, size=count)])
            places = random.integers(count, size=entries.nnz), entries.col
            return Values(sparse.csr_array((entries.data, places), shape=entries.shape), read)
        draws = random.integers(n_rows, size=(count, n_columns))
        probes = np.take_along_axis(dense(values.matrix), draws, 0)
        if (measured := encoder.measurements) is None:
            return Values(probes, read)
        numbers = values.numbers(measured.columns)
        numbers[measured.states(numbers)[1]] = np.nan
        low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
        shares = random.random((count, len(low)))
        probes[:, measured.columns] = (1 - shares) * low + shares * high  # high - low may overflow
        return Values(probes, {k: x for k, x in read.items() if k not in measured.columns})

    def _flood(self, table: Table, is_alarm: Flags) -> str | None:
        """Return a warning if a few columns have made many of the rows alarms."""
        share = is_alarm.mean()
        if len(is_alarm) < _MIN_FLOOD_ROWS or share < _MIN_FLOOD_SHARE:
            return None
        encoder = self.model.encoder
        alarms = np.flatnonzero(is_alarm)
        values = encoder.read(table.read(alarms[spread(len(alarms), _FLOOD_PROBES)]))
        shares = share * encoder.lacked(encoder.encode(values)).mean(axis=0)
        asked = np.mean(self.model.reference > -self.offset)
        floods = np.flatnonzero(shares >= max(_MIN_FLOOD_SHARE, 2 * asked))
        if not 0 < len(floods) <= min(max(encoder.n_columns // 2, 1), _MAX_FLOOD_COLUMNS):
            return None
        names = [column_label(self.layout.labels, each) for each in encoder.columns[floods]]
        return (
            f"{' and '.join(names)} of X made {shares.max():.0%} of these rows alarms, by values "
            "that training lacked. If such values are normal, fit on rows that have them, or give "
            "the column the role 'time', 'identifier' or 'ignore' in column_roles."
        )

    def _by_block(self, function: Callable[[Block], _Result], table: Table) -> list[_Result]:
        stretches = (self.model.encoder.read(table.read(span)) for span in table.stretches())
        return [result for values in stretches for result in self._on_values(function, values)]

    def _on_values(self, function: Callable[[Block], _Result], values: Values) -> list[_Result]:
        encoder = self.model.encoder
        spans = encoder.blocks(values.matrix)
        return in_threads(lambda x: function(encoder.encode(values.rows(x))), spans, self.n_jobs)
