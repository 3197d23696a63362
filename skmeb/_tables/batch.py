"""Some rows of a table, with every value in its own type."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import dense, stack
from skmeb._numerics.row_hashes import Hashes, mixed, row_hashes, text_hash
from skmeb._tables.cells import Cells
from skmeb._tables.levels import level_name
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix

#: Below this, float32 keeps hundredths apart. Larger numbers identify a row by all their digits.
_MIN_UNROUNDED = 2.0**17
#: Stands for a gap in a row's identity. Its multiples stand for texts and dates. No number is
#: taken for either, since float32 rounds these to zero.
_TINY = 2.0**-600


@record
@dataclass(frozen=True)
class Batch:
    """A `matrix` of all columns, dense or CSR. It has NaN where `cells` holds the column."""

    matrix: Matrix
    cells: dict[int, Cells]

    @classmethod
    def of(cls, columns: list[Floats | Cells], n_rows: int) -> "Batch":
        """Put columns side by side."""
        matrix = np.empty((n_rows, len(columns)), order="F")
        cells = {}
        for number, column in enumerate(columns):
            if isinstance(column, Cells):
                cells[number] = column
            matrix[:, number] = np.nan if isinstance(column, Cells) else column
        return cls(matrix, cells)

    @classmethod
    def stacked(cls, parts: list["Batch"]) -> "Batch":
        """Copy batches one below the other. The result is sparse if the first is."""
        like_first = sparse.csr_array if sparse.issparse(parts[0].matrix) else dense
        typed = sorted({number for part in parts for number in part.cells})
        cells = {
            number: Cells.stacked([part.column(number) for part in parts]).compacted()
            for number in typed
        }
        return cls(stack([like_first(part.matrix) for part in parts]), cells)

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def __getitem__(self, rows: Any) -> "Batch":
        return Batch(self.matrix[rows], {number: each[rows] for number, each in self.cells.items()})

    def item(self, row: int, number: int) -> Any:
        """Return one cell as a Python object, or None for a gap."""
        if number not in self.cells:
            value = self.matrix[row, number]
            return None if np.isnan(value) else float(str(value))  # float32 keeps its short form
        cells = self.cells[number]
        return None if cells.places[row] < 0 else cells.shown(cells.places[row])

    def column(self, number: int) -> Cells:
        """Return any column as cells."""
        if number in self.cells:
            return self.cells[number]
        return Cells.of(dense(self.matrix[:, [number]]).ravel().astype(np.float64))

    def without(self, columns: Collection[int]) -> "Batch":
        """Empty some columns: they get NaN, or no entries if the matrix is sparse."""
        cells = {number: each for number, each in self.cells.items() if number not in columns}
        return Batch(_filled(self.matrix, columns, np.nan), cells) if columns else self

    def identities(self, ignored: Collection[int] = ()) -> Hashes:
        """Return a hash of each row, the same in any container and in either type of float.

        Dense and sparse rows with emptied columns agree if those are named as `ignored`.
        """
        matrix = _filled(self.matrix, [*self.cells, *ignored], 0).astype(np.float64, copy=False)
        if sparse.issparse(matrix):
            matrix.data = _rounded(matrix.data)
        hashes = row_hashes(matrix if sparse.issparse(matrix) else _rounded(matrix))
        starts = np.arange(len(self) + 1)
        for number in self.cells.keys() - ignored:  # a row's hash is the sum of its cells' hashes
            codes = self.cells[number].by_row(_codes(self.cells[number].values), _TINY)
            entries = codes, np.full(len(self), number), starts
            hashes += row_hashes(sparse.csr_array(entries, shape=matrix.shape))
        return hashes


def _filled(matrix: Matrix, columns: Collection[int], value: float) -> Matrix:
    matrix = matrix.copy()
    if sparse.issparse(matrix):
        matrix.data[np.isin(matrix.indices, list(columns))] = 0
        matrix.eliminate_zeros()
    else:
        matrix[:, list(columns)] = value
    return matrix


def _rounded(numbers: Floats) -> Any:
    with np.errstate(over="ignore", under="ignore"):
        rounded = np.where(abs(numbers) < _MIN_UNROUNDED, numbers.astype(np.float32), numbers)
    rounded[np.isnan(rounded)] = _TINY
    return rounded


def _codes(values: Any) -> Any:
    """Return each value as a float: itself if it is one, and otherwise its hash."""
    if values.dtype.kind == "f":
        return _rounded(values)
    if values.dtype != object:
        counts = values.astype(f"{values.dtype.kind}8[us]").view(np.uint64)
        return _TINY * mixed(counts + np.uint64(ord(values.dtype.kind)))
    items = values.tolist()
    numbers = np.array([np.nan if isinstance(x, str) or float(x) != x else x for x in items], float)
    codes, others = _rounded(numbers), np.flatnonzero(np.isnan(numbers))
    codes[others] = [_TINY * text_hash(level_name(items[place])) for place in others.tolist()]
    return codes
