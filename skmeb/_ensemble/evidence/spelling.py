"""A text is misspelt: in another form than its column's others, or one slip from a usual level."""

import numpy as np

from skmeb._ensemble.encoder import Block
from skmeb._ensemble.evidence.base import Check, Evidence, Measured
from skmeb._ensemble.scales import FIRST_LEVEL
from skmeb._ensemble.training_rows import Case, Reason, TrainingRows
from skmeb._tables.forms import forms_of
from skmeb._tables.table import plain_text
from skmeb._utils.typing import Matrix

#: The evidence against a form that no other cell has, where all others have the same.
_FORM_EVIDENCE = 9.0
#: The rows of a level that halve it.
_MEANT_ROWS = 10
#: The evidence against a slip, in a column whose usual levels are no slips of each other.
_SLIP_EVIDENCE = 5.0


class Forms(Check):
    """For the value of each column of text, the kept rows that have each form."""

    def __init__(self, training: TrainingRows, evidence: list[Evidence]) -> None:
        counts = {}
        for column, cells in training.block.plain.batch.cells.items():
            if cells.values.dtype == object and column in training.schema.value_parts:
                forms = forms_of(cells.compacted(), is_coarse=False)
                pairs = zip(forms.values.tolist(), forms.counts.tolist(), strict=True)
                own = dict(sorted(pairs, key=lambda pair: -pair[1]))
                counts[training.schema.value_parts[column]] = own
        self.counts = {part: own for part, own in counts.items() if any(own.values())}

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
        return block.encoder.cells(_FORM_EVIDENCE * measured.details)

    def reason(self, measured: Measured, case: Case) -> Reason:
        block, row, part, training = case
        counts = self.counts[part]
        cells = block.plain.batch.cells[training.schema.parts[part].column][[row]]
        form, usual = forms_of(cells.compacted(), is_coarse=False).values[0], next(iter(counts))
        own = training.share(counts.get(form, 0), sum(counts.values()), "training values")
        clause = (
            f"whose form {plain_text(form)} is that of {own}; the commonest is {plain_text(usual)}"
        )
        return Reason("form", clause, case.usual())


class Typos(Check):
    """For each value that is a level of text, the index of its levels."""

    def __init__(self, training: TrainingRows, evidence: list[Evidence]) -> None:
        levels = enumerate(part.levels for part in training.schema.parts)
        self.slips = {k: training.slips(k) for k, own in levels if own and not own.are_numbers}

    def measure(self, block: Block) -> Measured:
        """Give as details how telling each cell's slip is, or 0."""
        details = np.zeros(block.codes.shape, order="F")
        for part, slips in self.slips.items():
            cells = block.plain.batch.column(block.encoder.schema.owners[part]).compacted()
            is_slip = np.array([slips.meant(x) is not None for x in cells.values.tolist()], float)
            details[:, part] = cells.by_row(slips.sparseness * is_slip, 0)
        return Measured(details[:, :0], details)

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        return block.encoder.cells(_SLIP_EVIDENCE * measured.details)
