"""A number lies beyond an empty stretch from its column's bulk, alone or with many like it."""

from typing import NamedTuple

import numpy as np

from skmeb._ensemble.encoder import Block
from skmeb._ensemble.evidence.base import Check, Evidence, Measured, attributed
from skmeb._ensemble.evidence.context import Context
from skmeb._ensemble.training_rows import Case, Reason, TrainingRows
from skmeb._utils.typing import Codes, Floats, Matrix, Singles

#: The stretch begins at least this many median residuals out, and ends this many times as far.
_MIN_RESIDUALS = 3.0
_MIN_RATIO = 2.0
#: The rows of a cell that has a median.
_MIN_ROWS = 5
#: The evidence against a single cell beyond the stretch. It falls to 0 as those become half.
_EVIDENCE = 14.0


class _Bulk(NamedTuple):
    """A measurement's medians, in one of the contexts or (-1) in none, and where its bulk ends."""

    part: int
    context: int
    medians: Floats
    limits: Floats
    #: On each side, the lead of the rows within the limit, as a share of all.
    leads: Floats


class Outposts(Check):
    """Many values in a wrong unit vouch for each other in ranks and means, but not in medians."""

    def __init__(self, training: TrainingRows, evidence: list[Evidence]) -> None:
        """Find the measurements that have such a stretch, given their best context."""
        block = training.block
        context = next((each for each in evidence if isinstance(each, Context)), None)
        in_contexts = _in_contexts(context, block)
        self.context, self.bulks = context, []
        for part in np.flatnonzero(training.coding.is_measurement).tolist():
            own = np.flatnonzero(context.targets == part).tolist() if context else []
            if own and own[0] >= len(in_contexts[0]):  # it is judged as a level
                continue
            which = own[0] if own else -1
            values, cells = _of_part(block, in_contexts, part, which)
            medians = _medians(values, cells)
            residuals = np.sort((values - medians[cells])[~np.isnan(values + medians[cells])])
            if len(residuals) and (unit := np.median(abs(residuals))):
                limits = np.array([-_limit(-residuals[::-1], unit), _limit(residuals, unit)])
                shares = np.mean([residuals < limits[0], residuals > limits[1]], axis=1)
                if shares.any():
                    self.bulks.append(_Bulk(part, which, medians, limits, 1 - 2 * shares))

    def measure(self, block: Block) -> Measured:
        """Give as details the lead of each bulk over the cells beyond it."""
        leads = np.zeros((len(block.codes), len(self.bulks)), order="F")
        in_contexts = _in_contexts(self.context if self.bulks else None, block)
        for bulk, lead in zip(self.bulks, leads.T, strict=True):
            values, cells = _of_part(block, in_contexts, bulk.part, bulk.context)
            residuals = values - bulk.medians[np.where(cells < len(bulk.medians), cells, 0)]
            is_beyond = [residuals < bulk.limits[0], residuals > bulk.limits[1]]
            lead[:] = np.select(is_beyond, bulk.leads)
        return Measured(leads[:, :0], leads)

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        of_contexts = self.context.relations if self.context else []
        relations = [[x.part] if x.context < 0 else of_contexts[x.context] for x in self.bulks]
        return attributed(_EVIDENCE * measured.details, relations, block, earlier)

    def reason(self, measured: Measured, case: Case) -> Reason:
        for bulk, lead in zip(self.bulks, measured.details[case.row], strict=True):
            context = self.context if lead and bulk.context >= 0 else None
            if context and case.part in context.relations[bulk.context]:
                return context.told(bulk.context, case)
        return super().reason(measured, case)


def _in_contexts(context: Context | None, block: Block) -> tuple[Singles, Codes]:
    """Return a row of values and a row of cells for each context of a number."""
    if context is None:
        return np.empty(0, np.float32), np.empty(0, np.int32)
    return context.numbers.values(block), context.numbers.givens.cells(block)


def _of_part(
    block: Block, in_contexts: tuple[Singles, Codes], part: int, which: int
) -> tuple[Singles, Codes]:
    if which < 0:
        return block.measures[:, part], np.ones(len(block.codes), np.int32)
    return in_contexts[0][which], in_contexts[1][which]


def _medians(values: Singles, cells: Codes) -> Floats:
    """Return each cell's median. Cell 0 and the small ones have none."""
    is_known = ~np.isnan(values) & (cells > 0)
    counts = np.bincount(cells[is_known], minlength=cells.max() + 1)
    ordered = np.append(values[is_known][np.lexsort((values[is_known], cells[is_known]))], np.nan)
    return np.where(counts >= _MIN_ROWS, ordered[counts.cumsum() - (counts + 1) // 2], np.nan)


def _limit(rising: Floats, unit: float) -> float:
    """Return the middle of the first empty stretch above the bulk, or infinity."""
    starts = np.maximum(rising[:-1], _MIN_RESIDUALS * unit)
    is_empty = rising[1:] > _MIN_RATIO * starts
    return float((starts + rising[1:])[is_empty.argmax()] / 2) if is_empty.any() else np.inf
