"""From the parts of a table to what the evidence is drawn from: codes, measures and coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmeb._ensemble.curves import Curves
from skmeb._ensemble.imputation import Imputer
from skmeb._ensemble.kept_rows import NO_MEASURE, SAME_ROW, Copies, KeptRows, keys_of
from skmeb._ensemble.scales import FIRST_LEVEL, GAP, OTHER, VALUE, Scales
from skmeb._ensemble.words import Bags, Words
from skmeb._numerics.arrays import GOLDEN, row_entries, slices
from skmeb._tables.levels import NO_LEVEL, NO_VALUE
from skmeb._tables.parts import Part
from skmeb._tables.schema import Plain, Schema
from skmeb._utils.persistence import Uncached, record
from skmeb._utils.typing import Codes, Flags, Floats, Indices, Matrix, Singles

#: The most rows and entries in a block. That bounds memory, and the wait for Ctrl-C.
_BLOCK_ROWS = 2048
_BLOCK_ENTRIES = 1 << 18
#: A code has an indicator if it has this share of the rows, and this many rows.
_COMMON_SHARE = 0.01
_COMMON_ROWS = 5


class Encoded(NamedTuple):
    """Some rows, cell by cell."""

    #: A column for each part.
    codes: Codes
    #: A column for each part that is a number, with NaN where there is no measure.
    measures: Singles
    #: The rows' keys for `KeptRows`, one row a key.
    keys: Floats
    bags: Bags | None


@record
@dataclass(frozen=True)
class Coding(Uncached):
    """What encodes each cell by itself.

    Attributes
    ----------
    coarse : ndarray of int
        The parts of whole numbers whose neighbours have nearly the same measure.
    """

    schema: Schema
    scales: Scales
    words: Words | None
    coarse: Indices

    @classmethod
    def fit(cls, plain: Plain, scales: Scales) -> "Coding":
        """Learn from the kept rows."""
        wide = np.flatnonzero(scales.is_measurement & (10 * SAME_ROW * scales.units > 1))
        with np.errstate(invalid="ignore"):
            coarse = [k for k in wide.tolist() if not np.nan_to_num(plain.number(k) % 1).any()]
        words = None if plain.words is None else Words.fit(plain.words)
        return cls(plain.schema, scales, words, np.array(coarse, dtype=np.intp))

    @cached_property
    def is_measurement(self) -> Flags:
        """Whether each part that is a number sets a row's position."""
        return self.scales.is_measurement

    @cached_property
    def derived(self) -> Indices:
        """The parts that are not a column's own value. Their gaps are their column's."""
        return np.flatnonzero([part.aspect != "value" for part in self.schema.parts])

    def role(self, part: int) -> str:
        """Return the role of a part."""
        is_number = part < self.schema.n_numbers
        return self.scales.roles[part] if is_number else self.schema.parts[part].role

    def n_codes(self, part: int) -> int:
        """Return the number of codes that a part has."""
        own = self.schema.parts[part]
        levels = self.scales.fills.of_part(part) if own.is_number else own.level_values
        return FIRST_LEVEL + len(levels)

    def encode(self, plain: Plain) -> Encoded:
        """Encode rows. What a row gets does not depend on the others."""
        n_numbers = self.schema.n_numbers
        numbers = plain.numbers()
        codes = np.empty((len(numbers), len(self.schema.parts)), dtype=np.int32, order="F")
        codes[:, :n_numbers], measures = self.scales.encode(numbers)
        for part, own in enumerate(self.schema.parts[n_numbers:], n_numbers):
            places = plain.converted[part]
            codes[:, part] = np.select(
                [places == NO_VALUE, places == NO_LEVEL],
                [GAP, unseen_code(own)],
                places + FIRST_LEVEL,
            )
        codes[:, self.derived] *= codes[:, self.derived] != GAP
        bags = None if self.words is None else self.words.encode(plain.words)
        is_unknown = np.isnan(measures) | ~self.is_measurement
        whole = np.where(is_unknown[:, self.coarse], 0, numbers[:, self.coarse])
        features = [
            np.where(is_unknown, NO_MEASURE, measures) if is_unknown.any() else measures,
            codes,
            whole.round() * GOLDEN % 1,
        ]
        keys = keys_of(features if bags is None else [*features, bags.vectors])
        return Encoded(codes, measures, keys, bags)


def unseen_code(part: Part) -> int:
    """Return the code of a level that training lacked."""
    return OTHER if part.role == "category" and not part.grows else VALUE


class Block(NamedTuple):
    """Some encoded rows."""

    encoder: "Encoder"
    plain: Plain
    codes: Codes
    #: Those of the measurements, and NaN for the other numbers.
    measures: Singles
    #: The rank of each number, with the gaps of measurements filled.
    filled_ranks: Singles
    #: The measurements with their gaps filled, and then an indicator for each common code.
    coordinates: Singles
    bags: Bags | None
    copies: Copies

    @property
    def is_kept(self) -> Flags:
        """Whether each is a training row, or a copy of one, which must not vouch for it."""
        return self.copies.is_kept

    def ranks(self, parts: Any = slice(None)) -> Singles:
        """Return the ranks of some numbers, with NaN where they have none."""
        ranks = self.filled_ranks[:, parts]
        is_gap = np.isnan(self.measures[:, parts]) & self.encoder.coding.is_measurement[parts]
        return np.where(is_gap, np.float32(np.nan), ranks) if is_gap.any() else ranks

    @property
    def rank_coordinates(self) -> Singles:
        """The coordinates, with the ranks of the measurements."""
        ranks = _columns(self.filled_ranks, self.encoder.coding.is_measurement)
        return _beside(ranks, self.coordinates[:, ranks.shape[1] :])

    def rows(self, which: Any) -> "Block":
        """Keep some of the rows."""
        return Block(
            self.encoder,
            self.plain.rows(which),
            self.codes[which],
            self.measures[which],
            self.filled_ranks[which],
            self.coordinates[which],
            None if self.bags is None else Bags(*(each[which] for each in self.bags)),
            self.copies.rows(which),
        )

    def as_new(self) -> "Block":
        """Return the same rows for evidence that was fitted without them."""
        return self._replace(copies=self.copies._replace(is_kept=np.zeros_like(self.is_kept)))


@record
@dataclass(frozen=True)
class Encoder(Uncached):
    """The coding of cells, and what training showed of whole rows.

    Attributes
    ----------
    counts : list of ndarray
        For each part, the kept rows that have each code.
    indicators : ndarray of shape (3, n_indicators)
        The part of each, and two codes that set it.
    ranks : Curves
        From the measures to their ranks.
    """

    coding: Coding
    counts: list[Indices]
    indicators: Indices
    ranks: Curves
    kept: KeptRows
    imputer: Imputer | None

    @classmethod
    def fit(cls, plain: Plain, coding: Coding) -> Block:
        """Learn from the kept rows, and return them encoded."""
        # In blocks, so that a wide table is not held several times.
        blocks = [coding.encode(plain.rows(span)) for span in spans_of(plain)]
        codes = np.asfortranarray(np.concatenate([each.codes for each in blocks]))
        measures = np.asfortranarray(np.concatenate([each.measures for each in blocks]))
        keys = np.hstack([each.keys for each in blocks])
        del blocks
        bags = None if coding.words is None else coding.words.encode(plain.words)
        own = _columns(measures, coding.is_measurement)
        kept = KeptRows.fit(keys, own, bags is not None)
        counts = count_codes(coding, codes)
        indicators = [
            each for k, rows in enumerate(counts) for each in _indicators(coding, k, rows, codes)
        ]
        is_free = np.isin(np.flatnonzero(coding.is_measurement), coding.scales.free.parts)
        gappy = np.flatnonzero(np.isnan(own).any(axis=0) | is_free)
        encoder = cls(
            coding,
            counts,
            np.array(indicators, dtype=np.intp).reshape(-1, 3).T,
            Curves.of_ranks(measures),
            kept,
            Imputer.fit(own, kept.sides(kept.find(keys)), gappy) if len(gappy) else None,
        )
        return encoder.block(plain, Encoded(codes, measures, keys, bags))

    @property
    def schema(self) -> Schema:
        """The parts of the table's columns."""
        return self.coding.schema

    @cached_property
    def coordinate_parts(self) -> Indices:
        """The part that each coordinate comes from."""
        return np.append(np.flatnonzero(self.coding.is_measurement), self.indicators[0])

    @cached_property
    def starts(self) -> Indices:
        """Where each part begins, in a table with an entry for every code of every part."""
        return np.cumsum([0, *map(len, self.counts)])[:-1]

    def encode(self, plain: Plain) -> Block:
        """Encode rows. What a row gets does not depend on the others."""
        return self.block(plain, self.coding.encode(plain))

    def block(self, plain: Plain, encoded: Encoded, curves: Curves | None = None) -> Block:
        """Place encoded rows among the training rows, or rank them by other `curves`."""
        codes, measures, keys, bags = encoded
        copies = self.kept.find(keys)
        is_measurement = self.coding.is_measurement
        is_gap = np.isnan(measures)
        filled = measures
        if len(gappy := np.flatnonzero(_columns(is_gap, is_measurement).any(axis=1))):
            filled = measures.copy(order="F")
            own = measures[np.ix_(gappy, is_measurement)]
            filled[np.ix_(gappy, is_measurement)] = (
                np.nan_to_num(own)
                if self.imputer is None
                else self.imputer.filled(own, self.kept.sides(copies)[gappy])
            )
        ranks = (curves or self.ranks)(filled.T).T
        parts, first, second = self.indicators
        indicators = (codes[:, parts] == first) | (codes[:, parts] == second)
        coordinates = _beside(_columns(filled, is_measurement), indicators)
        if not is_measurement.all():
            measures = np.where(is_measurement, measures, np.float32(np.nan))
        return Block(self, plain, codes, measures, ranks, coordinates, bags, copies)

    def cells(self, values: Matrix, places: Indices | None = None) -> Matrix:
        """Return a matrix with a column for each part and then, if there are words, each column.

        Each column of `values` is added to its entry of `places`, by default the first parts. With
        words the matrix is sparse.
        """
        width = len(self.schema.parts)
        if self.coding.words is not None:
            values, width = sparse.csr_array(values), width + self.schema.n_columns
        elif places is None:
            result = np.zeros((len(values), width), order="F")
            result[:, : values.shape[1]] = values
            return result
        return values @ selection(np.arange(values.shape[1]) if places is None else places, width)

    def word_cells(self, values: Matrix) -> Matrix:
        """Do the same for values in the shape of the table."""
        return self.cells(values, len(self.schema.parts) + np.arange(values.shape[1]))

    def by_column(self, cells: Matrix) -> Matrix:
        """Add the entries of `cells` up by the table's columns."""
        n_columns = self.schema.n_columns
        owners = np.append(self.schema.owners, np.arange(cells.shape[1] - len(self.schema.parts)))
        return cells @ selection(owners, n_columns)


def selection(places: Indices, width: int) -> Matrix:
    """Return the sparse matrix that adds each column to its entry of `places`."""
    entries = np.ones(len(places)), places, np.arange(len(places) + 1)
    return sparse.csr_array(entries, shape=(len(places), width))


def spans_of(plain: Plain) -> list[slice]:
    """Cut rows into blocks."""
    entries = max(row_entries(plain.batch.matrix), len(plain.schema.parts), 1)
    return slices(len(plain.batch), min(_BLOCK_ROWS, _BLOCK_ENTRIES // entries))


def count_codes(coding: Coding, codes: Codes) -> list[Indices]:
    """Return, for each part, the rows that have each code."""
    return [np.bincount(own, minlength=coding.n_codes(part)) for part, own in enumerate(codes.T)]


def _indicators(coding: Coding, part: int, counts: Indices, codes: Codes) -> list[tuple[int, ...]]:
    """Return the common codes that set a row's position, such as a level or 0 for "off"."""
    own = coding.schema.parts[part]
    least = max(_COMMON_SHARE * len(codes), _COMMON_ROWS)
    is_common = (least <= counts) & (counts < len(codes) - 1)
    if own.is_number:
        is_common[:FIRST_LEVEL] = False
        is_common &= coding.is_measurement[part]
    else:
        is_common[[VALUE, OTHER]] = False
        is_common[FIRST_LEVEL:] &= own.role == "category" and own.aspect in ("value", "unit")
    # Where levels come and go, a new one stands where the latest usual one does.
    is_usual = 2 * counts >= counts[FIRST_LEVEL:].max(initial=0)
    is_usual[:FIRST_LEVEL] = False
    latest = codes[is_usual[codes[:, part]], part][-1:].tolist() if own.grows else []
    return [(part, x, VALUE if x in latest else x) for x in np.flatnonzero(is_common).tolist()]


def _columns(values: Any, is_chosen: Flags) -> Any:
    return values if is_chosen.all() else values[:, is_chosen]


def _beside(values: Singles, indicators: Any) -> Singles:
    return np.hstack([values, indicators]) if indicators.shape[1] else values
