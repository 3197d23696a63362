"""Dates as text: the order of day and month, and the clock that they are on."""

import datetime as dt
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from skmeb._tables.spellings.shapes import is_common, shapes_of, votes_of
from skmeb._tables.spellings.stamps import Stamps, match_of
from skmeb._tables.spellings.zones import Clock
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

#: How many times more regular, or more compact, one reading must be to be preferred.
MIN_CONTRAST = 3
#: "1.10.12" is a version, unless the column has more days than software has major versions.
MIN_DOTTED_DAYS = 13

_ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}


class _Choice(NamedTuple):
    order: str
    is_settled: bool = False  # if not, a date that is impossible in this order is read in another
    is_doubtful: bool = False


def _travel(stamps: Floats) -> float:
    """Return the way from date to date, which is short if they are close together or sorted."""
    return float(np.abs(np.diff(stamps)).sum())


def _unevenness(stamps: Floats) -> float:
    gaps = np.diff(np.unique(stamps))
    return float(gaps.max() / gaps.mean()) if len(gaps) else 1.0


def _choose(stamps: dict[str, Floats], votes: Floats, known: _Choice | None, mark: str) -> _Choice:
    """Choose by the dates that only one order fits, and failing those by how the dates lie."""
    fits = {order: ~np.isnan(found) for order, found in stamps.items()}
    total = votes[np.any(list(fits.values()), axis=0)].sum()
    only = {(a, b): votes[fits[a] & ~fits[b]].sum() for a in fits for b in fits}
    is_settled = bool(known and known.is_settled)
    beats = {pair for pair, vote in only.items() if is_common(vote, total, is_settled)}

    def is_closer(order: str, other: str) -> bool:
        both = fits[order] & fits[other]
        return _travel(stamps[order][both]) <= _travel(stamps[other][both])

    if known and not any(
        (x, known.order) in beats
        or (only[x, known.order] > 1 and not only[known.order, x] and is_closer(x, known.order))
        for x in fits
    ):
        return known
    best = max(fits, key=lambda order: votes[fits[order]].sum())
    if best != "ymd" and {("dmy", "mdy"), ("mdy", "dmy")} <= beats:  # batches from two sources
        return _Choice(known.order if known else best, False, True)
    orders = [order for order in fits if (best, order) not in beats]
    shared = np.all([fits[order] for order in orders], axis=0)
    dates = {order: stamps[order][shared] for order in orders}
    travel = {order: _travel(dates[order]) for order in orders}
    # Most dates with short years can be read year first, but few are meant so.
    year_first = travel.pop("ymd", np.inf)
    if MIN_CONTRAST * year_first < min(travel.values(), default=np.inf):
        return _Choice("ymd", not travel, bool(travel and np.ptp(dates["ymd"]) < 31 * 86_400))
    if len(travel) == 1:
        [(order, way)] = travel.items()
        return _Choice(order, True, year_first <= way and mark != ".")
    if mark == ".":
        return _Choice("dmy")
    for order, other in ("dmy", "mdy"), ("mdy", "dmy"):
        if MIN_CONTRAST * _unevenness(dates[order]) < _unevenness(dates[other]):
            return _Choice(order)
    lead = only["dmy", "mdy"] - only["mdy", "dmy"]
    is_day_first = known.order == "dmy" if known else lead > 0
    order, other = ("dmy", "mdy") if is_day_first else ("mdy", "dmy")
    if (known or not lead) and MIN_CONTRAST * travel[other] < travel[order]:
        order, other = other, order
    is_open = only[order, other] < MIN_CONTRAST and (dates["dmy"] != dates["mdy"]).any()
    return _Choice(order, is_settled and known == (order, True, False), bool(is_open))


@record
@dataclass(frozen=True)
class DateFormat:
    """How a column spells dates. A text that says all is read whatever the format."""

    text: str | None = None  # the commonest strftime format
    doubt: str | None = None
    clock: Clock | None = None
    is_stated: bool = False
    #: For each mark between the numbers, as in "01/02/21": the order, and whether it is settled.
    orders: dict[str, tuple[str, bool]] = field(default_factory=dict)

    @classmethod
    def stated(cls, text: str, clock: Clock | None = None) -> Self:
        """Return the format that the user gave. Its order holds for other marks too."""
        order = "dmy" if re.search("%-?d.*%-?m", text) else "mdy"
        return cls(text, None, clock, True, dict.fromkeys("/-.", (order, True)))

    def spelled(self, number: float) -> str | float:
        """Give back its text to a date such as 20210601, which a file's reader made a number."""
        if self.is_stated and self.text:
            return f"{number:0{len(dt.date(2021, 11, 11).strftime(self.text))}.15g}"
        digits = f"{number:.15g}"
        return digits if len(digits) in (8, 14) and digits.isdecimal() else number

    def read(
        self, texts: list[str], counts: Indices, is_training: bool
    ) -> tuple[Self, Floats, Floats]:
        """Return the format that the texts show, their instants and their local times."""
        votes, groups = votes_of(counts), self._groups(texts)
        local, choices = self._local(groups, votes)
        offsets = np.full(len(texts), np.nan)
        for group in groups:
            offsets[group.rows] = group.offsets()
        offsets[np.isnan(local)] = np.nan
        clock = self.clock or _clock(groups, offsets, counts)
        instants = np.where(np.isnan(offsets), clock.instants(local), local - offsets)
        says: Counter[str] = Counter()
        doubt = None
        for group in groups:
            if not clock.is_greenwich or group.zone in ("Z", "UT", "UTC"):
                rows = group.rows[offsets[group.rows] == 0]
                local[rows] = clock.local(instants[rows])
            choice = choices.get(group.mark, _Choice("mdy"))
            says[group.format(choice.order)] += votes[group.rows].sum()
            if choice.is_doubtful:
                doubt = (
                    "the order of its day, month and year is open, and they are read "
                    f"{_ORDERS[choice.order]}. Give their format in column_roles, such as "
                    f"{group.format(choice.order)!r}"
                )
        text = self.text or max(says, key=says.__getitem__, default=None)
        orders = {mark: (choice.order, choice.is_settled) for mark, choice in choices.items()}
        return replace(self, text=text, doubt=doubt, clock=clock, orders=orders), instants, local

    def _local(self, groups: list[Stamps], votes: Floats) -> tuple[Floats, dict[str, _Choice]]:
        """Return the times that the texts show, and the order that was chosen for each mark."""
        local = np.full(len(votes), np.nan)
        choices = {mark: _Choice(*known) for mark, known in self.orders.items()}
        says: Counter[str] = Counter()
        for group in groups:
            says[group.mark] += votes[group.rows].sum()
            if not group.mark:
                local[group.rows] = group.days("") + group.times()
        for mark in (mark for mark, _ in says.most_common() if mark):
            stamps = {order: np.full(len(votes), np.nan) for order in _ORDERS}
            for group in (group for group in groups if group.mark == mark):
                times = group.times()
                for order, found in stamps.items():
                    found[group.rows] = group.days(order) + times
            usual = next(iter(choices.values()), None) if mark != "." else None
            known = choices.get(mark) or (usual and _Choice(usual.order))
            choice = known if known and self.is_stated else _choose(stamps, votes, known, mark)
            if known or is_common(says[mark], says.total()):  # a stray sets no precedent
                choices[mark] = choice
            others = [(known or choice).order] if choice.is_settled else ["mdy", "dmy"]
            for order in choice.order, *others:
                local = np.where(np.isnan(local), stamps[order], local)
        return local, choices

    def _groups(self, texts: list[str]) -> list[Stamps]:
        stated = self.text if self.is_stated else None
        matches = ((match_of(shape, stated), rows) for shape, rows in shapes_of(texts).items())
        groups = [Stamps(match, texts, rows) for match, rows in matches if match]
        short = [x for x in groups if x.mark == "." and len(x.match[0].strip()) < len("00.00.00")]
        days = {day for x in short for day in x.number("first")[~np.isnan(x.days("dmy"))].tolist()}
        if len(days) >= MIN_DOTTED_DAYS or "." in self.orders:
            return groups
        return [group for group in groups if group not in short]


def _clock(groups: list[Stamps], offsets: Floats, counts: Indices) -> Clock:
    """Return the clock of training's stamps. Those in UTC count only if no other offset does."""
    is_placed = np.abs(offsets) > 0
    n_rows = sum(counts[group.rows].sum() for group in groups)
    if not is_common(counts[is_placed].sum(), n_rows):
        return Clock("UTC" if 2 * counts[offsets == 0].sum() > n_rows else None)
    distinct, places = np.unique(offsets[is_placed], return_inverse=True)
    usual = float(distinct[np.bincount(places, counts[is_placed]).argmax()])
    has_winter = (offsets == 0).any() or any(group.zone in ("BST", "WEST") for group in groups)
    return Clock(None, usual, bool(usual == 3600 and has_winter))
