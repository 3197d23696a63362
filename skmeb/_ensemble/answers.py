"""What a fitted `BallEnsemble` answers about a table in memory.

These functions hold the model, not the estimator, so a lazy result outlives a refit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from scipy import sparse

from skmeb._core.threads import thread_limit
from skmeb._ensemble.explanation import column_shares
from skmeb._ensemble.model import Model
from skmeb._ensemble.reading.table import Schema, Table
from skmeb._numerics.arrays import dense, spread, stack
from skmeb._numerics.mass_volume import MOST_ROWS, probe_count, volume_score
from skmeb._utils.tasks import run_tasks
from skmeb._utils.typing import Floats, Matrix

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

#: Oddness that differs by less is the same: the balls compute in single precision.
TIE = 1e-5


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
    if hasattr(X, "iloc"):
        return X._constructor(shares.toarray(), index=X.index, columns=X.columns)
    if hasattr(X, "get_columns"):
        return type(X)(shares.toarray(), schema=X.columns, orient="row")
    return shares.toarray()


@dataclass(frozen=True)
class Answers:
    """A model with its threshold, and the kinds of columns that it was fitted on."""

    model: Model
    schema: Schema
    offset: float
    n_jobs: int | None

    def scores(self, X: Any) -> Floats:
        """Return minus the oddness."""
        return -np.concatenate(self._by_block(self.model.oddness, Table(X)))

    def decisions(self, X: Any) -> Floats:
        """Return the scores less the threshold."""
        return self.scores(X) - self.offset

    def labels(self, X: Any) -> Any:
        """Return -1 for an alarm, and +1 otherwise."""
        return np.where(self.decisions(X) < 0, -1, 1)

    def p_values(self, X: Any) -> Floats:
        """Return the conformal p-value: the row's rank among itself and the training rows."""
        reference = self.model.reference
        as_odd = len(reference) - np.searchsorted(reference, -self.scores(X) - TIE)
        return (as_odd + 1) / (len(reference) + 1)

    def shares(self, X: Any) -> Any:
        """Return the columns' shares in the container of `X`."""
        return shares_like(X, stack(self._by_block(partial(column_shares, self.model), Table(X))))

    def mass_volume(self, table: Any) -> float:
        """Return the mass-volume score of a `Table` or `LazyTable`."""
        rows, schema = table.read(spread(table.shape[0], MOST_ROWS))
        self.schema.joined(schema, table.names)
        oddness = self._oddness_of(rows)
        probes = self._probes(rows, probe_count(table.row_entries))
        return volume_score(oddness, np.ones(len(oddness)), self._oddness_of(probes))

    def _probes(self, rows: Matrix, count: int) -> Matrix:
        """Draw each column on its own: a measurement uniformly, any other from its values."""
        random = np.random.default_rng(0)
        encoder = self.model.encoder
        if encoder.words is not None:
            entries = sparse.coo_array(rows[random.integers(rows.shape[0], size=count)])
            owners = random.integers(count, size=entries.nnz)
            return sparse.csr_array((entries.data, (owners, entries.col)), shape=entries.shape)
        rows = encoder.columns.without_fills(dense(rows))
        probes = np.take_along_axis(
            rows, random.integers(len(rows), size=(count, rows.shape[1])), 0
        )
        measured = encoder.columns.measured
        low, high = np.fmin.reduce(rows[:, measured]), np.fmax.reduce(rows[:, measured])
        shares = random.random((count, len(measured)))
        probes[:, measured] = (1 - shares) * low + shares * high  # high - low could overflow
        return probes

    def _oddness_of(self, rows: Matrix) -> Floats:
        spans = self.model.encoder.blocks(rows)
        return np.concatenate([self.model.oddness(rows[span]) for span in spans])

    def _by_block(self, function: Callable[[Matrix], _Result], table: Table) -> list[_Result]:
        def on_block(span: slice) -> _Result:
            rows, schema = table.read(span)
            self.schema.joined(schema, table.names)  # refuses text where numbers were
            return function(rows)

        spans = self.model.encoder.blocks(table.X)
        return in_threads(on_block, spans, self.n_jobs)
