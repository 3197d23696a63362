"""Choose each column's contexts by their leave-one-out gain in log-likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skmeb._ensemble.contexts.candidates import MAX_TARGETS, candidates
from skmeb._ensemble.contexts.givens import FIRST_BIN, Given, Givens, paired, source_cells
from skmeb._ensemble.contexts.levels import LevelContexts, level_gain
from skmeb._ensemble.contexts.numbers import (
    MAX_TERMS,
    NumberContext,
    NumberContexts,
    number_gain,
    spread_of,
)
from skmeb._ensemble.encoder import Block
from skmeb._numerics.arrays import slices
from skmeb._utils.typing import Indices

#: The least gain a row of a context, and of a second source or a line on top of that.
_MIN_GAIN = 0.1
#: The least gain in all. The best of many useless contexts gains a little by chance.
_MIN_TOTAL_GAIN = 20
#: The contexts that a part keeps, and one more if later rows would silence them.
_N_CONTEXTS = 2
#: The rows of a bin, or of a pair of bins.
_BIN_ROWS = 16
_MAX_BINS = 128
#: A number with no more values is judged as a level.
_MAX_LEVELS = 16
#: The cells that two sources together may have, if there are fewer rows.
_MIN_PAIR_CELLS = 4096
#: The rows that each term of a line needs, and the share of the variance that it may leave.
_TERM_ROWS = 50
_MAX_VARIANCE_LEFT = 0.9
#: With folds, a source must leave at most this share of the held-out variance.
_MAX_HELD_OUT_ERROR = 0.75

_Gain = Callable[[Any, int], float]


class Choice:
    """The cells of every source in the training rows, fine for one source and coarse for two."""

    def __init__(self, block: Block, folds: Indices | None, random: np.random.Generator) -> None:
        self.coding = block.encoder.coding
        self.block = block
        self.n_numbers = block.measures.shape[1]
        n_rows, n_parts = block.codes.shape
        #: Whether each part is a measurement, and whether later rows will have new values in it.
        self.is_measurement = np.pad(self.coding.is_measurement, (0, n_parts - self.n_numbers))
        self.grows = np.array([part.grows for part in self.coding.schema.parts])
        self.grows[self.coding.scales.free.parts] = True
        self.n_bins = int(np.clip(n_rows // _BIN_ROWS, 2, _MAX_BINS))
        self.n_coarse_bins = int(np.sqrt(n_rows / _BIN_ROWS)) + 1
        sources = np.arange(n_parts)
        self.fine = np.empty((len(sources), n_rows), dtype=np.int32)
        for span in slices(len(sources), MAX_TARGETS):
            self.fine[span] = source_cells(block, sources[span], self.n_bins)
        varying = np.flatnonzero(np.ptp(self.fine, axis=1))
        self.candidates = candidates(self.fine, varying, self.n_numbers, random)
        if folds is not None:
            for target, own in self.candidates.items():
                carries = [_carries_over(self.fine[target], self.fine[k], folds) for k in own]
                self.candidates[target] = own[carries]
        used = np.unique(np.concatenate([sources[:0], *self.candidates.values()]))
        coarse = source_cells(block, used, self.n_coarse_bins)
        self.coarse = dict(zip(used.tolist(), coarse, strict=True))

    def contexts(self) -> tuple[NumberContexts, LevelContexts]:
        """Return the contexts of all measurements and categories."""
        numbers: list[NumberContext] = []
        levels: list[tuple[Given, Given]] = []
        for target, sources in self.candidates.items():
            if self.is_measurement[target] and not self._has_few_values(target):
                numbers += self._lasting(self._of_number, target, sources)
            elif self.is_measurement[target] or self.coding.role(target) == "category":
                levels += self._lasting(self._of_level, target, sources)
        targets, givens = (Givens.of([each[k] for each in levels]) for k in (0, 1))
        of_levels = LevelContexts.fit(targets, givens, self.block)
        return NumberContexts.of(numbers, self.block), of_levels

    def _lasting(
        self, choose: Callable[..., list[Any]], target: int, sources: Indices
    ) -> list[Any]:
        """Choose among other columns' parts, and add the best that later rows do not silence."""
        parts = self.coding.schema.parts
        own = {parts[target].column, parts[target].other} - {-1}
        is_apart = [
            not own & {parts[k].column, parts[k].other}
            or {parts[k].aspect, parts[target].aspect} == {"unit", "value"}
            for k in sources
        ]
        sources = sources[np.array(is_apart, dtype=bool)]
        chosen = choose(target, sources)
        if chosen and self.grows[sources].any():
            lasting = choose(target, sources[~self.grows[sources]])
            chosen += [each for each in lasting if each not in chosen][:1]
        return chosen

    def _of_level(self, target: int, sources: Indices) -> list[tuple[Given, Given]]:
        own = self._single(target)
        gain = partial(level_gain, levels=self.fine[target], n_levels=own.n_cells)
        return [(own, given) for _, given in self._best(gain, sources, self.fine.shape[1])]

    def _of_number(self, target: int, sources: Indices) -> list[NumberContext]:
        values = np.ascontiguousarray(self.block.measures[:, target])
        n_rows = int(np.count_nonzero(~np.isnan(values)))
        gain = partial(number_gain, spread=spread_of(values), n_rows=n_rows)
        best = self._best(partial(gain, values=values), sources, n_rows)
        contexts = [NumberContext(target, given, [], []) for _, given in best]

        terms, slopes = self._line(target, sources[self.is_measurement[sources]], n_rows)
        if terms:
            rest = values - self.block.measures[:, terms] @ np.array(slopes, dtype=np.float32)
            # The other numbers have had their say as terms.
            others = [terms[0], *sources[~self.is_measurement[sources]]]
            givens = [self._single(source, self.n_coarse_bins) for source in others]
            gains = [gain(self.coarse[each.first], each.n_cells, rest) for each in givens]
            if max(gains) >= (best[0][0] if best else 0) + _min_gain(n_rows):
                contexts.insert(0, NumberContext(target, givens[np.argmax(gains)], terms, slopes))
        return contexts[:_N_CONTEXTS]

    def _best(self, gain: _Gain, sources: Indices, n_rows: int) -> list[tuple[float, Given]]:
        """Return the best single sources, and the best of them with a second if that pays."""
        min_gain = _min_gain(n_rows)
        singles = list(map(self._single, sources))
        found = [(gain(self.fine[each.first], each.n_cells), each) for each in singles]
        found = sorted((each for each in found if each[0] >= min_gain), reverse=True)
        if not found:
            return []
        best_gain, first = found[0][0], found[0][1].first
        pairs = []
        for second in sources[sources != first]:
            stride = self._n_cells(second, self.n_coarse_bins)
            n_cells = stride * self._n_cells(first, self.n_coarse_bins)
            if n_cells <= max(self.fine.shape[1], _MIN_PAIR_CELLS):
                cells = paired(self.coarse[first], self.coarse[second], stride)
                given = Given(first, int(second), stride, self.n_coarse_bins, n_cells)
                pairs.append((gain(cells, n_cells), given))
        if pairs and max(pairs)[0] >= best_gain + min_gain:
            found.insert(0, max(pairs))
        return found[:_N_CONTEXTS]

    def _line(self, target: int, sources: Indices, n_rows: int) -> tuple[list[int], list[float]]:
        """Regress the target on the sources that help most, one after the other."""
        coordinates = self.is_measurement.cumsum()[[*sources, target]] - 1
        columns = self.block.coordinates[:, coordinates].astype(np.float64)
        columns -= columns.mean(axis=0)
        products = columns.T @ columns
        left = products.copy()
        chosen: list[int] = []
        while len(chosen) < min(MAX_TERMS, len(sources), n_rows // _TERM_ROWS):
            variances = left.diagonal()[:-1]
            is_new = variances > 1e-6 * products.diagonal()[:-1]
            drops = is_new * left[-1, :-1] ** 2 / np.where(is_new, variances, 1)
            best = int(drops.argmax())
            if drops[best] <= (1 - _MAX_VARIANCE_LEFT) * left[-1, -1] + 1e-9 * products[-1, -1]:
                break
            chosen.append(best)
            left -= np.outer(left[best], left[best]) / left[best, best]
        slopes = np.linalg.solve(products[np.ix_(chosen, chosen)], products[chosen, -1])
        return sources[chosen].tolist(), slopes.tolist()

    def _has_few_values(self, target: int) -> bool:
        if np.count_nonzero(np.bincount(self.fine[target])[FIRST_BIN:]) > _MAX_LEVELS:
            return False
        values = self.block.measures[:, target]
        return len(np.unique(values[~np.isnan(values)])) <= _MAX_LEVELS

    def _single(self, source: int, n_bins: int = 0) -> Given:
        n_bins = n_bins or self.n_bins
        return Given(int(source), int(source), 0, n_bins, self._n_cells(source, n_bins))

    def _n_cells(self, source: int, n_bins: int) -> int:
        return FIRST_BIN + n_bins + 1 if source < self.n_numbers else self.coding.n_codes(source)


def _carries_over(target: Any, cells: Any, folds: Indices) -> bool:
    """Tell whether one fold's cells predict the other's. Row by row, any two slow drifts do."""
    deviations = target - target.mean()
    size = 2 * (cells.max() + 1)
    totals, counts = (np.bincount(2 * cells + folds, own, size) for own in (deviations, None))
    predicted = (totals / np.maximum(counts, 1))[2 * cells + 1 - folds]
    error = np.sum((deviations - predicted) ** 2)
    return bool(error <= _MAX_HELD_OUT_ERROR * np.sum(deviations**2))


def _min_gain(n_rows: int) -> float:
    return max(_MIN_GAIN, _MIN_TOTAL_GAIN / n_rows)
