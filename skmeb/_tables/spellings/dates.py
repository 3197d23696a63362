"""Dates as text: the order of day and month, and the clock that they are on."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from skmeb._tables.spellings.shapes import MIN_SHARE, is_common, shapes_of, votes_of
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


def _travel(days: Floats) -> float:
    """Return the way from date to date, which is short if they are close together or sorted."""
    return float(np.abs(np.diff(days)).sum())


def _unevenness(days: Floats) -> float:
    gaps = np.diff(np.unique(days))
    return float(gaps.max() / gaps.mean()) if len(gaps) else 1.0


def _choose(
    readings: dict[str, Floats], votes: Floats, known: _Choice | None, mark: str
) -> _Choice:
    """Choose by the dates that only one order fits, and failing those by how the dates lie."""
    fits = {order: ~np.isnan(days) for order, days in readings.items()}
    total = votes[np.any(list(fits.values()), axis=0)].sum()

    def beats(order: str, other: str) -> bool:
        only = votes[fits[order] & ~fits[other]].sum()
        return is_common(only, total, bool(known and known.is_settled))

    if known and not any(beats(order, known.order) for order in fits):
        return known
    support = {order: votes[fit].sum() for order, fit in fits.items()}
    best = max(support, key=support.__getitem__)
    if beats("dmy", "mdy") and beats("mdy", "dmy") and support["ymd"] < (1 - MIN_SHARE) * total:
        return _Choice(known.order if known else best, False, True)  # both are in use
    orders = [order for order in fits if not beats(best, order)]
    shared = np.all([fits[order] for order in orders], axis=0)
    days = {order: readings[order][shared] for order in orders}
    travel = {order: _travel(days[order]) for order in orders}
    # Most dates with short years can be read year first, but few are meant so.
    year_first = travel.pop("ymd", np.inf)
    if MIN_CONTRAST * year_first < min(travel.values(), default=np.inf):
        return _Choice("ymd", not travel, bool(travel) and np.ptp(days["ymd"]) < 31 * 86_400)
    if len(travel) == 1:
        return _Choice(next(iter(travel)), True)
    if mark == ".":
        return _Choice("dmy")
    for order, other in ("dmy", "mdy"), ("mdy", "dmy"):
        if MIN_CONTRAST * _unevenness(days[order]) < _unevenness(days[other]):
            return _Choice(order)
    is_open = not np.array_equal(days["dmy"], days["mdy"])
    if support["dmy"] != support["mdy"]:  # by so few dates that they could be junk
        return _Choice(max(travel, key=support.__getitem__), False, is_open)
    return _Choice("dmy" if MIN_CONTRAST * travel["dmy"] < travel["mdy"] else "mdy", False, is_open)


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

    def read(self, texts: list[str], counts: Indices) -> tuple[Self, Floats, Floats]:
        """Return the format that the texts show, their instants and their local times."""
        votes, groups = votes_of(counts), self._groups(texts)
        local, offsets = np.full((2, len(texts)), np.nan)
        choices = {mark: _Choice(*known) for mark, known in self.orders.items()}
        says: Counter[str] = Counter()
        for group in groups:
            says[group.mark] += votes[group.rows].sum()
        for mark, say in says.most_common():
            readings = {order: np.full(len(texts), np.nan) for order in (_ORDERS if mark else [""])}
            for group in (group for group in groups if group.mark == mark):
                times, offsets[group.rows] = group.times(), group.offsets()
                for order, stamps in readings.items():
                    stamps[group.rows] = group.days(order) + times
            if mark:
                usual = next(iter(choices.values()), None) if mark != "." else None
                known = choices.get(mark) or (usual and _Choice(usual.order))
                days = {order: stamps - stamps % 86_400 for order, stamps in readings.items()}
                choice = known if known and self.is_stated else _choose(days, votes, known, mark)
                is_stray = not is_common(say, says.total())
                choices[mark] = _Choice(choice.order) if is_stray and not known else choice
                readings = {choice.order: readings[choice.order]} | (
                    {} if choice.is_settled else {x: readings[x] for x in ("mdy", "dmy")}
                )
            for stamps in readings.values():
                local = np.where(np.isnan(local), stamps, local)
        offsets[np.isnan(local)] = np.nan
        clock = self.clock or _clock(groups, offsets, counts)
        instants = np.where(np.isnan(offsets), clock.instants(local), local - offsets)
        for group in groups:
            if not clock.is_greenwich or group.zone in ("Z", "UT", "UTC"):
                rows = group.rows[offsets[group.rows] == 0]
                local[rows] = clock.local(instants[rows])
        shown = self if self.text else self._described(groups, choices, votes * ~np.isnan(local))
        return replace(shown, clock=clock), instants, local

    def _groups(self, texts: list[str]) -> list[Stamps]:
        stated = self.text if self.is_stated else None
        matches = ((match_of(shape, stated), rows) for shape, rows in shapes_of(texts).items())
        groups = [Stamps(match, texts, rows) for match, rows in matches if match]
        short = [x for x in groups if x.mark == "." and len(x.match[0].strip()) < len("00.00.00")]
        days = {day for x in short for day in x.number("first")[~np.isnan(x.days("dmy"))].tolist()}
        if len(days) >= MIN_DOTTED_DAYS or "." in self.orders:
            return groups
        return [group for group in groups if group not in short]

    def _described(self, groups: list[Stamps], choices: dict[str, _Choice], votes: Floats) -> Self:
        says: Counter[str] = Counter()
        doubt = None
        for group in groups:
            choice = choices.get(group.mark, _Choice(""))
            says[text := group.format(choice.order)] += votes[group.rows].sum()
            if choice.is_doubtful and not doubt:
                other = "year" if choice.order == "ymd" else "month"
                doubt = (
                    f"its dates could be day first or {other} first, and are read "
                    f"{_ORDERS[choice.order]}. Give their format in column_roles, such as {text!r}"
                )
        orders = {mark: (choice.order, choice.is_settled) for mark, choice in choices.items()}
        commonest = max(says, key=says.__getitem__, default=None)
        return replace(self, text=commonest, doubt=doubt, orders=orders)

    @classmethod
    def stated(cls, text: str, clock: Clock | None) -> Self:
        """Return the format that the user gave. Its order holds for other marks too."""
        places = {name: text.replace("%-", "%").find(f"%{name}") for name in "dm"}
        order = "dmy" if 0 <= places["d"] < places["m"] else "mdy"
        return cls(text, None, clock, True, dict.fromkeys("/-.", (order, True)))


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
