"""A text is written in another form than its column's others."""

from dataclasses import dataclass

import numpy as np

from skmeb._ensemble.encoder import Block
from skmeb._ensemble.evidence.base import Case, Check, Evidence, Measured
from skmeb._ensemble.scales import FIRST_LEVEL
from skmeb._ensemble.training_rows import Reason, TrainingRows
from skmeb._tables.forms import forms_of
from skmeb._tables.table import plain_text
from skmeb._utils.typing import Matrix

#: The evidence against a form that no other cell has, where all others have the same.
_EVIDENCE = 9.0
#: The rows of a level that halve it.
_MEANT_ROWS = 10


@dataclass(frozen=True)
class Forms(Check):
    """For the value of each column of text, the kept rows that have each form."""

    counts: dict[int, dict[str, int]]

    @classmethod
    def of(cls, training: TrainingRows, evidence: list[Evidence]) -> "Forms":
        """Count the forms."""
        counts = {}
        for column, cells in training.block.plain.batch.cells.items():
            if cells.values.dtype == object and column in training.schema.value_parts:
                forms = forms_of(cells.compacted(), is_coarse=False)
                pairs = zip(forms.values.tolist(), forms.counts.tolist(), strict=True)
                own = dict(sorted(pairs, key=lambda pair: -pair[1]))
                counts[training.schema.value_parts[column]] = own
        return cls({part: own for part, own in counts.items() if any(own.values())})

    def measure(self, block: Block) -> Measured:
        """Give as details the lead of the commonest form over each cell's, as a share."""
        details = np.zeros(block.codes.shape, order="F")
        for part, counts in self.counts.items():
            cells = block.plain.batch.cells.get(block.encoder.schema.owners[part])
            if cells is not None and cells.values.dtype == object:
                forms = forms_of(cells.compacted(), is_coarse=False)
                own = np.array([counts.get(form, 0) for form in forms.values.tolist()])
                leads = (max(counts.values()) - own) / sum(counts.values())
                details[:, part] = forms.by_row(leads, 0)
                # A level that many rows have is meant so, as "New York" among single words is.
                codes, rows = block.codes[:, part], block.encoder.counts[part]
                details[:, part] /= 1 + (codes >= FIRST_LEVEL) * rows[codes] / _MEANT_ROWS
        return Measured(np.empty((len(details), 0)), details)

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        return block.encoder.cells(_EVIDENCE * measured.details)

    def reason(self, measured: Measured, case: Case) -> Reason:
        block, row, part, training = case
        counts = self.counts[part]
        cells = block.plain.batch.cells[training.schema.parts[part].column][[row]]
        form, usual = forms_of(cells.compacted(), is_coarse=False).values[0], next(iter(counts))
        own = training.share(counts.get(form, 0), sum(counts.values()), "training values")
        clause = (
            f"whose form {plain_text(form)} is that of {own}; the commonest is {plain_text(usual)}"
        )
        return Reason("form", clause, training.usual(block, row, part))
