"""Give each number a *code* for its state, and put it on a scale that wild values do not move."""

import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from skmeb._ensemble import growth
from skmeb._ensemble.fills import fill_values
from skmeb._ensemble.growth import Interval
from skmeb._tables.census import Census
from skmeb._tables.parts import Part
from skmeb._tables.schema import Plain
from skmeb._utils.persistence import record
from skmeb._utils.typing import EPS, Codes, Flags, Floats, Indices, Singles

#: The codes of an ordinary value, of a gap, of junk, of a value out of bounds or an unseen level,
#: and of a part's first own level or fill value.
VALUE, GAP, UNREADABLE, OTHER, FIRST_LEVEL = range(5)

#: The unit of a part is this quantile of its non-zero deviations from the median, but at most
#: `_MAX_MEDIANS` times their median, in case more than a tenth are wild.
_UNIT_QUANTILE = 0.9
_MAX_MEDIANS = 20.0
#: Beyond this many units (3.3 standard deviations of a Gaussian), values grow as a logarithm.
#: A heavy tail then cannot drown the other parts, and far rows still keep their order.
LINEAR_UNITS = 2.0
#: Beside zeros, an amount is out of bounds if its logarithm is this many units below the median
#: one. That needs `_MIN_AMOUNTS` different amounts, and a stretch of `_EMPTY_FACTOR` without any.
_TINY_UNITS = 3
_MIN_AMOUNTS = 32
_EMPTY_FACTOR = 1.5
#: If amounts reach evenly down to zero, `_LOW_RATIO` of their lowest quarter lies below that ratio
#: of the quartile. They do not if it is only `_MAX_LOW_SHARE`, and chance hardly explains that.
_LOW_RATIO, _MAX_LOW_SHARE, _MAX_CHANCE = 0.35, 0.2, 0.01
#: The digits that a serial code may gain.
_NEW_DIGITS = 3
_SINGLE_EPS = float(np.finfo(np.float32).eps)


@record
@dataclass(frozen=True)
class Ranges:
    """Closed intervals, each in one of some increasing `parts`."""

    parts: Indices
    lows: Floats
    highs: Floats

    @classmethod
    def of(cls, by_part: list[list[Interval]]) -> "Ranges":
        """Collect the intervals of each part."""
        triples = [(part, *each) for part, own in enumerate(by_part) for each in own]
        parts, lows, highs = np.reshape(triples, (-1, 3)).T
        return cls(parts.astype(np.intp), lows, highs)

    @property
    def ranks(self) -> Indices:
        """Each interval's place among those of its part."""
        return np.arange(len(self.parts)) - np.searchsorted(self.parts, self.parts)

    def of_part(self, part: int) -> list[Interval]:
        """Return the intervals of one part."""
        own = slice(*np.searchsorted(self.parts, [part, part + 1]))
        return list(zip(self.lows[own].tolist(), self.highs[own].tolist(), strict=True))


class _Scale(NamedTuple):
    role: str
    reason: str
    center: float = 0.0
    unit: float = np.nan
    strays: list[Interval] = []  # noqa: RUF012
    free: list[Interval] = []  # noqa: RUF012
    is_steady: bool = False


@record
@dataclass(frozen=True)
class Scales:
    """For the parts that are numbers. A *measure* is the distance from the median, in `units`.

    Attributes
    ----------
    roles, reasons : list of str
        Only a "number" that varies is a measurement. Any other part is judged by its bounds alone,
        though others may be judged given it.
    fills, strays, free : Ranges
        The fill values, what is out of bounds, and what is new but ordinary. None has a measure.
    is_steady : ndarray of bool
        Whether every later row will have a free value.
    usual : ndarray
        The value of a constant, and otherwise the median.
    """

    roles: list[str]
    reasons: list[str]
    usual: Floats
    units: Floats
    fills: Ranges
    strays: Ranges
    free: Ranges
    is_steady: Flags

    @classmethod
    def fit(
        cls, plain: Plain, census: Census | None, thinning: float, asked: set[int], is_ordered: bool
    ) -> "Scales":
        """Learn from the kept rows, which are one in `thinning`. `asked` columns have a role."""
        schema = plain.schema
        scales, fills = [], []
        for part, values in zip(schema.parts, plain.numbers().T, strict=False):
            is_counted = census is not None and np.ndim(census.steps) and part.aspect == "value"
            steps = census.steps[:, part.column] if census and is_counted else None
            reader = schema.readers.get(part.column)
            with np.errstate(over="ignore", invalid="ignore"):
                values = values[np.isfinite(values)]
                fills.append(fill_values(values) if part.role != "size" else [])
                for low, high in fills[-1]:
                    values = values[(values < low) | (values > high)]
                ordered = np.sort(values)
                if not len(ordered):
                    scale = _Scale("number", "only gaps", np.nan, strays=[(-np.inf, np.inf)])
                elif part.role != "number":
                    scale = _bounded(part, ordered, reader is not None and reader.kind == "date")
                elif part.column in asked or part.start is not None:
                    scale = _constant(ordered) or _measurement(ordered)
                else:
                    scale = _constant(ordered) or _guessed(
                        values, ordered, thinning, steps, is_ordered
                    )
            scales.append(scale)
        return cls(
            [each.role for each in scales],
            [each.reason for each in scales],
            np.array([each.center for each in scales]),
            np.array([each.unit for each in scales]),
            Ranges.of(fills),
            Ranges.of([each.strays for each in scales]),
            Ranges.of([each.free for each in scales]),
            np.array([each.is_steady for each in scales], dtype=bool),
        )

    @property
    def is_measurement(self) -> Flags:
        """Whether each part is one."""
        return np.array([role == "number" for role in self.roles], bool) & ~np.isnan(self.units)

    def encode(self, numbers: Floats) -> tuple[Codes, Singles]:
        """Return the codes, and the measures with NaN where there is none."""
        codes = np.zeros_like(numbers, dtype=np.int32)
        measures = self.measures(numbers)
        for ranges, code in (self.free, VALUE), (self.strays, OTHER), (self.fills, FIRST_LEVEL):
            if len(ranges.parts):
                values = numbers[:, ranges.parts]
                rows, found = ((ranges.lows <= values) & (values <= ranges.highs)).nonzero()
                cells = rows, ranges.parts[found]
                codes[cells] = code + (ranges.ranks[found] if ranges is self.fills else 0)
                measures[cells] = np.nan
        if (is_missing := ~np.isfinite(numbers)).any():
            codes[is_missing] = np.where(np.isnan(numbers[is_missing]), GAP, UNREADABLE)
            measures[is_missing] = np.nan
        return codes, measures

    def measures(self, numbers: Floats) -> Singles:
        """Return the measures of any numbers, whatever their state."""
        with np.errstate(over="ignore", invalid="ignore"):  # far values are compressed alike
            values = (numbers - self.usual) / self.units
        is_far = abs(values) > LINEAR_UNITS
        far = np.nan_to_num(values[is_far])
        values[is_far] = np.copysign(LINEAR_UNITS * (1 + np.log(abs(far) / LINEAR_UNITS)), far)
        return values.astype(np.float32)

    def number_of(self, part: int, measure: float) -> float:
        """Return the number that has this measure."""
        if abs(measure) > LINEAR_UNITS:
            with np.errstate(over="ignore"):
                measure = np.sign(measure) * LINEAR_UNITS * np.exp(abs(measure) / LINEAR_UNITS - 1)
        number = float(self.usual[part] + self.units[part] * float(measure))
        # Measures are in float32, whose rounding would show around 0.
        return number if abs(number) > 1e-6 * self.units[part] * abs(measure) else 0.0

    def fill_values(self, part: int) -> list[float]:
        """Return the number with the fewest digits in each of a part's fills."""
        found = []
        for low, high in self.fills.of_part(part):
            middle = low / 2 + high / 2
            roundings = 0.0, *(float(f"{middle:.{digits}g}") for digits in range(1, 18))
            found.append(next((each for each in roundings if low <= each <= high), middle))
        return found


def _guessed(
    values: Floats, ordered: Floats, thinning: float, steps: Indices | None, is_ordered: bool
) -> _Scale:
    if growth.is_serial(ordered, thinning):
        scale = _bounded(Part(0, "value", "time"), ordered, is_date=False)
        return scale._replace(role="identifier", reason="serial numbers")
    ranges, reason, is_steady = growth.growth_of(values, ordered, steps, is_ordered)
    if ranges:
        reason += f", free {' and '.join(f'from {a:g} to {b:g}' for a, b in ranges[:2])}"
    return _measurement(ordered)._replace(reason=reason, free=ranges, is_steady=is_steady)


def _measurement(ordered: Floats) -> _Scale:
    return _Scale("number", "numbers that vary", *_center_and_unit(ordered), _tiny_amounts(ordered))


def _tiny_amounts(ordered: Floats) -> list[Interval]:
    """Return the amounts of either sign that only the zeros beside them would vouch for."""
    if np.count_nonzero(ordered == 0) < 2:
        return []
    amounts = np.sort(abs(ordered[ordered != 0]))
    if len(np.unique(logs := np.log(amounts))) <= _MIN_AMOUNTS:
        return []
    n_quarter = len(amounts) // 4
    n_low = np.searchsorted(amounts, _LOW_RATIO * amounts[n_quarter])
    if n_low > _MAX_LOW_SHARE * n_quarter or bdtr(n_low, n_quarter, _LOW_RATIO) > _MAX_CHANCE:
        return []
    center, unit = _center_and_unit(logs)
    for tiny in (np.exp(center - _TINY_UNITS * unit) / [1, _EMPTY_FACTOR]).tolist():
        n_tiny, n_small = np.searchsorted(amounts, [tiny, _EMPTY_FACTOR * tiny])
        if n_small - n_tiny <= n_tiny / 10:
            return [(-tiny, -sys.float_info.min), (sys.float_info.min, tiny)]
    return []


def _constant(ordered: Floats) -> _Scale | None:
    middle = float(ordered[len(ordered) // 2])
    single = float(np.float32(middle))
    # A fraction that float32 holds exactly may have been rounded to it.
    slack = abs(middle) * (_SINGLE_EPS / 2 if single == middle and middle % 1 else 4 * EPS)
    # One exception leaves a part constant, so that a training row is judged as a new one is.
    if np.count_nonzero(abs(ordered - middle) > slack) > 1:
        return None
    strays = _outside([(middle - slack, middle + slack), (single, single)])
    return _Scale("number", "a constant", middle, strays=strays)


def _bounded(part: Part, ordered: Floats, is_date: bool) -> _Scale:
    if part.role == "size":
        first, last = growth.span_of(ordered)
        margin = growth.SPANS_BEFORE * (last - first)
        low, high = first - margin, last + max(margin, _NEW_DIGITS * part.grows)
        return _Scale(part.role, "", ordered[len(ordered) // 2], strays=_outside([(low, high)]))
    low, high = growth.time_range(ordered, is_date)
    inside = ordered[(low <= ordered) & (ordered <= high)]
    center, unit = _center_and_unit(inside) if inside[0] < inside[-1] else (inside[0], np.nan)
    free = _outside([(inside[0], inside[-1])])
    return _Scale(
        "time", "dates" if is_date else "numbers", center, unit, _outside([(low, high)]), free
    )


def _outside(intervals: list[Interval]) -> list[Interval]:
    """Return what some intervals leave. Where they overlap, the stretch between them is empty."""
    lows, highs = np.transpose(sorted(intervals))
    starts = np.append(-np.inf, np.nextafter(np.maximum.accumulate(highs), np.inf))
    pairs = zip(starts.tolist(), [*np.nextafter(lows, -np.inf).tolist(), np.inf], strict=True)
    return [(start, end) for start, end in pairs if start <= end]


def median_of(ordered: Floats) -> float:
    """Return the median of sorted numbers, without overflow."""
    return float(ordered[(len(ordered) - 1) // 2] / 2 + ordered[len(ordered) // 2] / 2)


def _center_and_unit(ordered: Floats) -> tuple[float, float]:
    center = median_of(ordered)
    sizes = np.sort(abs(ordered[ordered != center] - center))
    last = len(sizes) - 1
    unit = min(sizes[int(_UNIT_QUANTILE * last)], _MAX_MEDIANS * sizes[last // 2])
    return center, float(min(unit, np.finfo(np.float64).max))
