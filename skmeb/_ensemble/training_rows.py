"""The kept rows as witnesses: every figure in a sentence is counted on them."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from skmeb._ensemble.encoder import Block
from skmeb._ensemble.scales import FIRST_LEVEL, GAP, OTHER, UNREADABLE, VALUE, median_of
from skmeb._tables.census import Census
from skmeb._tables.slips import Slips
from skmeb._tables.table import plain_text
from skmeb._utils.typing import Flags, Floats

#: The digits that an expected number shows at least.
_EXPECTED_DIGITS = 3
#: The ends of a range are rounded outwards, to about this share of the part's unit.
_RANGE_STEP = 1e-3
#: A number is in a tail if no larger share of the values are as far out.
_TAIL_SHARE = 0.1
#: How a sentence names each derived aspect.
_ASPECTS = {
    "hour": "time of day",
    "characters": "mix of characters",
    "presence": "state",
    "distance": "time since {}",
    "order": "order against {}",
}
#: The kind of fault that a rare level of each aspect is, if it is not "rare".
_KINDS = dict.fromkeys(["form", "characters", "length"], "form")


class Reason(NamedTuple):
    """Why a cell is odd. The `clause` follows "Column x is 3, "."""

    kind: str
    clause: str
    expected: Any = None
    #: The parts that the cell was judged against.
    given: tuple[int, ...] = ()


class TrainingRows:
    """The kept rows in a `block`. They stand for `n_rows`, which a `census` may have counted."""

    def __init__(self, block: Block, n_rows: int, census: Census | None) -> None:
        self.block = block
        self.schema = block.encoder.schema
        self.coding = block.encoder.coding
        self.thinning = n_rows / len(block.codes)
        self._census = census
        self.numbers, self.slips = cache(self._numbers), cache(self._slips)
        self.repeats = cache(self._repeats)

    def title(self, part: int) -> str:
        """Return what a sentence calls a part."""
        own = self.schema.parts[part]
        column = self.column_title(own.column)
        return column if own.aspect == "value" else f"{column}'s {self.aspect(part)}"

    def column_title(self, column: int) -> str:
        """Return what a sentence calls a column."""
        labels = self.schema.labels
        return f"column {column}" if labels is None else plain_text(labels[column])

    def aspect(self, part: int) -> str:
        """Return what a sentence calls a part's aspect."""
        own = self.schema.parts[part]
        other = self.column_title(own.other) if own.other >= 0 else ""
        return _ASPECTS.get(own.aspect, own.aspect).format(other)

    def value(self, block: Block, row: int, part: int) -> Any:
        """Return the number or the level that a row has, or None if it has no known one."""
        code = block.codes[row, part]
        if part < self.schema.n_numbers and code != GAP and code < FIRST_LEVEL:
            return self.schema.shown(part, _number(block, row, part))
        return self.level(part, code)

    def level(self, part: int, code: int) -> Any:
        """Return the level or the fill value that a code stands for, or None."""
        if code < FIRST_LEVEL:
            return None
        if part >= self.schema.n_numbers:
            return self.schema.parts[part].level_values[code - FIRST_LEVEL]
        return self.schema.shown(part, self.coding.scales.fill_values(part)[code - FIRST_LEVEL])

    def rows(self, count: int, noun: str = "training rows") -> str:
        """Return the words for the rows of the table that some kept rows stand for."""
        if self.thinning == 1 or count == len(self.block.codes):
            return f"the {round(count * self.thinning):,} {noun}"
        return f"some {float(f'{count * self.thinning:.2g}'):,.0f} {noun}"

    def share(self, count: int, total: int, noun: str = "training rows") -> str:
        """Return "3 of the 64 training rows", or an estimate if the kept rows are a sample."""
        if self.thinning == 1:
            amount = "none" if not count else "all" if count == total else f"{count:,}"
        elif 0 < count < total:
            percent = 100 * count / total
            digits = max(1 - math.floor(math.log10(min(percent, 100 - percent))), 0)
            amount = f"about {percent:.{digits}f}%"
        else:
            amount = "nearly all" if count else "hardly any"
        return f"{amount} of {self.rows(total, noun)}"

    def condition(self, block: Block, row: int, part: int, alike: Flags) -> tuple[str, Flags]:
        """Describe the kept rows `alike` a row in a part, and return all that the words fit."""
        code = block.codes[row, part]
        if code != VALUE or part >= self.schema.n_numbers:
            shown = plain_text(self.level(part, code))
            return f"{self.title(part)} {shown}", self.block.codes[:, part] == code
        numbers = self.numbers(part)
        ends = np.append(numbers[alike], _number(block, row, part))
        low, high = float(np.nanmin(ends)), float(np.nanmax(ends))
        if low < high:
            unit = np.nan_to_num(self.coding.scales.units[part], nan=high - low)
            step = 10.0 ** math.floor(math.log10(_RANGE_STEP * unit))
            low, high = _rounded_down(low, step), -_rounded_down(-high, step)
        first, last = (plain_text(self.schema.shown(part, end), 15) for end in (low, high))
        span = first if low == high else f"from {first} to {last}"
        return f"{self.title(part)} {span}", (low <= numbers) & (numbers <= high)

    def typical(self, block: Block, row: int, part: int, rows: Flags, which: str) -> Reason:
        """Say what some kept rows have in a part. `which` follows "training rows"."""
        noun = f"training rows{which}"
        codes = self.block.codes[rows, part]
        counts = np.bincount(codes, minlength=FIRST_LEVEL)
        if part < self.schema.n_numbers and counts[VALUE] and counts.argmax() == VALUE:
            numbers = self.numbers(part)[rows]
            if len(numbers := np.sort(numbers[~np.isnan(numbers)])):
                expected = self.expected(block, row, part, median_of(numbers))
                middle = f"a median of {'about ' * (self.thinning > 1)}{plain_text(expected)}"
                return Reason("", f"where {self.rows(len(codes), noun)} have {middle}", expected)
        counts[[VALUE, UNREADABLE, OTHER]] = 0
        if not counts.any():
            return Reason("", f"unlike what {self.rows(len(codes), noun)} have")
        expected = self.level(part, int(counts.argmax()))
        shown = "no value" if expected is None else plain_text(expected)
        share = self.share(counts.max(), len(codes), noun)
        return Reason("", f"where {share} have {shown}", expected)

    def expected(self, block: Block, row: int, part: int, number: float) -> Any:
        """Round a number to a few digits, or to as many as tell it from the row's own."""
        distance = abs(_number(block, row, part) - number)
        scale = np.nanmin([distance or np.nan, self.coding.scales.units[part], np.inf])
        if number and math.isfinite(number):
            sizes = math.log10(abs(number)) - math.log10(scale) if scale < np.inf else 15
            digits = int(np.clip(math.ceil(sizes) + 2, _EXPECTED_DIGITS, 15))
            number = float(f"{number:.{digits}g}")
        return self.schema.shown(part, number)

    def usual(self, block: Block, row: int, part: int) -> Any:
        """Return what a cell would be without its fault, for all that its own part tells."""
        own = self.schema.parts[part]
        if own.levels is not None:
            meant = self.slips(part).meant(block.plain.batch.item(row, own.column))
            if meant is not None:
                return meant
        if own.role in ("identifier", "text"):
            return None
        return self.typical(block, row, part, np.ones(len(self.block.codes), bool), "").expected

    def marginal(self, block: Block, row: int, part: int) -> Reason:
        """Say how rare a cell is in its own part."""
        own, code = self.schema.parts[part], int(block.codes[row, part])
        usual = self.usual(block, row, part)
        kind = _KINDS.get(own.aspect, "rare")
        if code == UNREADABLE:
            return Reason("unreadable", "which cannot be read", usual)
        if own.is_number and code in (VALUE, OTHER):
            clause = self._among_numbers(_number(block, row, part), part, usual)
            is_extreme = own.aspect not in _KINDS and not np.isnan(self.coding.scales.units[part])
            return Reason("extreme" if is_extreme else kind, clause, usual)
        if code in (VALUE, OTHER):
            is_known = self.thinning == 1 or self._whole_counts(part) is not None
            clause = "as in at most one training row" if is_known else "as in few training rows"
            # The fit has not counted known anomalies, nor the rows that came after it.
            value = block.plain.batch.item(row, own.column)
            if own.levels and (count := self.repeats(own.column).get(value)):
                clause = f"as in {self.share(count, len(self.block.codes))}"
        elif (whole := self._whole_counts(part)) is not None and code in whole[0]:
            clause = f"as in {whole[0][code]:,} of the {whole[1]:,} training rows"
        else:
            codes = self.block.codes[:, part]
            clause = f"as in {self.share((codes == code).sum(), len(codes))}"
        if own.levels and self.slips(part).meant(block.plain.batch.item(row, own.column)):
            clause += f", and one slip from {plain_text(usual)}"
        return Reason("missing" if code == GAP else kind, clause, usual)

    def _numbers(self, part: int) -> Floats:
        """Return a part's numbers, with NaN for gaps, junk and fill values."""
        is_number = np.isin(self.block.codes[:, part], (VALUE, OTHER))
        return np.where(is_number, self.block.plain.number(part), np.nan)

    def _repeats(self, column: int) -> dict[Any, int]:
        cells = self.block.plain.batch.column(column).compacted()
        return {cells.shown(k): n for k, n in enumerate(cells.counts.tolist()) if n > 1}

    def _slips(self, part: int) -> Slips:
        own = self.schema.parts[part]
        assert own.levels is not None and own.counts is not None
        return Slips(own.levels, own.counts[2:])

    def _whole_counts(self, part: int) -> tuple[dict[int, int], int] | None:
        """Return the codes that were counted in the whole of a thinned table, and its rows."""
        own, census = self.schema.parts[part], self._census
        if census is None or own.aspect != "value":
            return None
        if own.counts is not None and own.counts.sum() > len(self.block.codes):
            codes = GAP, OTHER, *range(FIRST_LEVEL, FIRST_LEVEL + len(own.counts) - 2)
            return dict(zip(codes, own.counts.tolist(), strict=True)), int(own.counts.sum())
        cells = self.block.plain.batch.cells.get(own.column)
        # A text may stand for a gap too.
        is_typed = cells is None or cells.values.dtype != object
        if own.is_number and is_typed and census.gaps is not None:
            return {GAP: int(census.gaps[own.column])}, census.n_rows
        return None

    def _among_numbers(self, number: float, part: int, usual: Any) -> str:
        numbers = self.numbers(part)
        ordered = np.sort(numbers[~np.isnan(numbers)])
        n_values = len(ordered)
        if not n_values:
            return f"where {self.share(0, len(self.block.codes))} have an ordinary value"
        n_below, n_up_to = int((ordered < number).sum()), int((ordered <= number).sum())
        middle = f"whose median is {'about ' * (self.thinning > 1)}{plain_text(usual)}"
        middle = f", {middle}" * (usual is not None and self.coding.role(part) != "time")
        words = ("lower", "higher") if self.coding.role(part) != "time" else ("earlier", "later")
        count, word = max((n_values - n_up_to, words[0]), (n_below, words[1]))
        if count >= (1 - _TAIL_SHARE) * n_values or n_below == 0 or n_up_to == n_values:
            return f"{word} than {self.share(count, n_values, 'training values')}{middle}"
        low, high = (
            plain_text(self.schema.shown(part, x), 15) for x in ordered[[n_below - 1, n_up_to]]
        )
        between = self.share(n_up_to - n_below, n_values, "training values")
        return f"where {between} lie between {low} and {high}"


def _number(block: Block, row: int, part: int) -> float:
    plain = block.plain
    if part in plain.converted:
        return float(plain.converted[part][row])
    return float(plain.batch.matrix[row, plain.schema.owners[part]])


def _rounded_down(number: float, step: float) -> float:
    if not abs(number) < 1e15 * step:
        return number
    return min(float(f"{math.floor(number / step + 1e-6) * step:.15g}"), number)
