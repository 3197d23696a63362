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

    def whole_counts(self, part: int) -> tuple[dict[int, int], int] | None:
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


class Case(NamedTuple):
    """One cell that a check has found odd: a `row` of a `block`, and a `part`."""

    block: Block
    row: int
    part: int
    training: TrainingRows

    @property
    def code(self) -> int:
        """The cell's code."""
        return int(self.block.codes[self.row, self.part])

    @property
    def item(self) -> Any:
        """What the table has in the part's column."""
        return self.block.plain.batch.item(self.row, self.training.schema.parts[self.part].column)

    @property
    def number(self) -> float:
        """The number that the part has."""
        plain = self.block.plain
        if self.part in plain.converted:
            return float(plain.converted[self.part][self.row])
        return float(plain.batch.matrix[self.row, plain.schema.owners[self.part]])

    @property
    def value(self) -> Any:
        """The number or the level as a sentence shows it, or None if it has no known one."""
        schema = self.training.schema
        if self.part < schema.n_numbers and self.code != GAP and self.code < FIRST_LEVEL:
            return schema.shown(self.part, self.number)
        return self.training.level(self.part, self.code)

    def given(self, alike: dict[int, Flags]) -> Reason:
        """Say what the kept rows have that are `alike` this one in some other parts."""
        conditions = [self._replace(part=part)._condition(rows) for part, rows in alike.items()]
        words = " and ".join(each for each, _ in conditions)
        rows = np.logical_and.reduce([each for _, each in conditions])
        if not rows.any():
            return Reason("context", f"which does not go with {words}", self.usual(), tuple(alike))
        return self.typical("context", rows, f" with {words}")._replace(given=tuple(alike))

    def typical(self, kind: str, rows: Any = slice(None), which: str = "") -> Reason:
        """Say what some kept rows have in the part. `which` follows "training rows"."""
        part, training, noun = self.part, self.training, f"training rows{which}"
        codes = training.block.codes[rows, part]
        counts, these = np.bincount(codes, minlength=FIRST_LEVEL), training.rows(len(codes), noun)
        if part < training.schema.n_numbers and counts[VALUE] and counts.argmax() == VALUE:
            numbers = training.numbers(part)[rows]
            if len(numbers := np.sort(numbers[~np.isnan(numbers)])):
                expected = self.rounded(median_of(numbers))
                middle = "about " * (training.thinning > 1) + plain_text(expected)
                return Reason(kind, f"where {these} have a median of {middle}", expected)
        counts[[VALUE, UNREADABLE, OTHER]] = 0
        if not counts.any():
            return Reason(kind, f"unlike what {these} have")
        expected = training.level(part, int(counts.argmax()))
        shown = "no value" if expected is None else plain_text(expected)
        share = training.share(counts.max(), len(codes), noun)
        return Reason(kind, f"where {share} have {shown}", expected)

    def rounded(self, number: float) -> Any:
        """Round an expected number to a few digits, or to as many as tell it from the cell's."""
        unit = self.training.coding.scales.units[self.part]
        scale = np.nanmin([abs(self.number - number) or np.nan, unit, np.inf])
        if number and math.isfinite(number):
            sizes = math.log10(abs(number)) - math.log10(scale) if scale < np.inf else 15
            digits = int(np.clip(math.ceil(sizes) + 2, _EXPECTED_DIGITS, 15))
            number = float(f"{number:.{digits}g}")
        return self.training.schema.shown(self.part, number)

    def usual(self) -> Any:
        """Return what the cell would be without its fault, for all that its own part tells."""
        is_unique = self.training.schema.parts[self.part].role in ("identifier", "text")
        return self._meant() or (None if is_unique else self.typical("").expected)

    def marginal(self) -> Reason:
        """Say how rare the cell is in its own part."""
        part, code, training, usual = self.part, self.code, self.training, self.usual()
        own, codes = training.schema.parts[part], training.block.codes[:, part]
        kind = _KINDS.get(own.aspect, "rare")
        if code == UNREADABLE:
            return Reason("unreadable", "which cannot be read", usual)
        if own.is_number and code in (VALUE, OTHER):
            is_extreme = kind == "rare" and not np.isnan(training.coding.scales.units[part])
            return Reason("extreme" if is_extreme else kind, self._among_numbers(usual), usual)
        whole = training.whole_counts(part)
        if code in (VALUE, OTHER):
            is_known = training.thinning == 1 or whole is not None
            clause = "as in at most one training row" if is_known else "as in few training rows"
            # The fit has not counted known anomalies, nor the rows that came after it.
            if own.levels and (count := training.repeats(own.column).get(self.item)):
                clause = f"as in {training.share(count, len(codes))}"
        elif whole is not None and code in whole[0]:
            clause = f"as in {whole[0][code]:,} of the {whole[1]:,} training rows"
        else:
            clause = f"as in {training.share((codes == code).sum(), len(codes))}"
        if self._meant():
            clause += f", and one slip from {plain_text(usual)}"
        return Reason("missing" if code == GAP else kind, clause, usual)

    def _meant(self) -> str | None:
        has_levels = self.training.schema.parts[self.part].levels is not None
        return self.training.slips(self.part).meant(self.item) if has_levels else None

    def _condition(self, alike: Flags) -> tuple[str, Flags]:
        """Describe the kept rows `alike` it in the part, and return all that the words fit."""
        part, code, training = self.part, self.code, self.training
        if code != VALUE or part >= training.schema.n_numbers:
            shown = plain_text(training.level(part, code))
            return f"{training.title(part)} {shown}", training.block.codes[:, part] == code
        numbers = training.numbers(part)
        ends = np.append(numbers[alike], self.number)
        low, high = float(np.nanmin(ends)), float(np.nanmax(ends))
        if low < high:
            unit = np.nan_to_num(training.coding.scales.units[part], nan=high - low)
            step = 10.0 ** math.floor(math.log10(_RANGE_STEP * unit))
            low, high = _rounded_down(low, step), -_rounded_down(-high, step)
        first, last = (plain_text(training.schema.shown(part, end), 15) for end in (low, high))
        span = first if low == high else f"from {first} to {last}"
        return f"{training.title(part)} {span}", (low <= numbers) & (numbers <= high)

    def _among_numbers(self, usual: Any) -> str:
        part, training, numbers = self.part, self.training, self.training.numbers(self.part)
        ordered = np.sort(numbers[~np.isnan(numbers)])
        if not (n_values := len(ordered)):
            return f"where {training.share(0, len(numbers))} have an ordinary value"
        n_below, n_up_to = int((ordered < self.number).sum()), int((ordered <= self.number).sum())
        is_time = training.coding.role(part) == "time"
        middle = f", whose median is {'about ' * (training.thinning > 1)}{plain_text(usual)}"
        middle *= usual is not None and not is_time
        words = ("earlier", "later") if is_time else ("lower", "higher")
        count, word = max((n_values - n_up_to, words[0]), (n_below, words[1]))
        if count >= (1 - _TAIL_SHARE) * n_values or n_below == 0 or n_up_to == n_values:
            return f"{word} than {training.share(count, n_values, 'training values')}{middle}"
        ends = ordered[[n_below - 1, n_up_to]]
        low, high = (plain_text(training.schema.shown(part, x), 15) for x in ends)
        between = training.share(n_up_to - n_below, n_values, "training values")
        return f"where {between} lie between {low} and {high}"


def _rounded_down(number: float, step: float) -> float:
    if not abs(number) < 1e15 * step:
        return number
    return min(float(f"{math.floor(number / step + 1e-6) * step:.15g}"), number)
