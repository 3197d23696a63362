"""Some rows of a table, with every value in its own type."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import dense, stack
from skmeb._tables.cells import Cells
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix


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
        if cells.places[row] < 0:
            return None
        value = cells.values[[cells.places[row]]]
        return (value.astype("m8[us]") if value.dtype.kind == "m" else value).item()

    def column(self, number: int) -> Cells:
        """Return any column as cells."""
        if number in self.cells:
            return self.cells[number]
        return Cells.of(dense(self.matrix[:, [number]]).ravel().astype(np.float64))
