"""From the cells of a table to what the evidence is drawn from.

The columns that are neither words nor ignored have *places*: first those of one kind, then those
of the next. Measurements come first, so a measure's column is its place.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmeb._ensemble.balls.sampling import Modes, Pool
from skmeb._ensemble.curves import Curves
from skmeb._ensemble.imputation import Imputer
from skmeb._ensemble.kept_rows import KeptRows
from skmeb._ensemble.kinds.base import CODE, FIRST_LEVEL, OTHER, Kind, Part, Values, Verdict
from skmeb._ensemble.kinds.catalog import KINDS, recognise
from skmeb._ensemble.kinds.categories import Categories
from skmeb._ensemble.kinds.clocks import Clocks
from skmeb._ensemble.kinds.column import Column, Hints
from skmeb._ensemble.kinds.measurements import Measurements
from skmeb._ensemble.kinds.words import Bags, Words, word_columns
from skmeb._ensemble.reservoir import Reservoir
from skmeb._numerics.arrays import dense, row_entries, slices
from skmeb._tables.batch import Batch
from skmeb._tables.levels import Levels
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices, Matrix, Singles

#: A block has at most so many rows and entries. That bounds memory, and the wait for Ctrl-C.
_BLOCK_ROWS = 2048
_BLOCK_ENTRIES = 1 << 18
#: A code is common if it has this share of the rows, and so many rows.
_COMMON_SHARE = 0.01
_COMMON_ROWS = 5
#: A measure is new if it passes the training range by this share of it.
_RANGE_MARGIN = 0.1
#: An unseen level is nothing new if this share of the training rows had one.
_USUAL_SHARE = 0.1
#: The key of the marks among the values that have been read.
_MARKS = -1


class Block(NamedTuple):
    """Some encoded rows. The first fields are those of `Part`."""

    codes: Indices
    is_missing: Flags
    measures: Any
    phases: Any
    forms: Any
    #: The measures with their gaps filled, and then an indicator for each common code.
    coordinates: Singles
    #: The same, with the ranks of the measures.
    ranks: Singles
    #: Whether each is a training row, or a copy of one, which must not vouch for it.
    is_kept: Flags
    #: The share of the table that are copies of the row, if it is a mode; otherwise 0.
    mode_share: Floats
    #: Whether each row has each of the marked levels.
    marks: Flags
    bags: Bags | None

    def rows(self, which: Any) -> "Block":
        """Keep some of the rows."""
        bags = None if self.bags is None else Bags(*(each[which] for each in self.bags))
        return Block(*(each[which] for each in self[:-1]), bags)  # type: ignore[call-arg]

    def ranked_among(self, which: Flags) -> "Block":
        """Rank all rows among only some of them."""
        filled = self.coordinates[:, : self.measures.shape[1]]
        return self._replace(ranks=_ranked(self.coordinates, Curves.of_ranks(filled[which])))


@record
@dataclass(frozen=True)
class Encoder:
    """The kinds of a table's columns, and what training showed of whole rows.

    Attributes
    ----------
    roles, reasons : list of str
        For each place.
    indicators : ndarray of shape (2, n_indicators)
        The place and the code of each.
    counts : list of ndarray
        For each place, the kept rows that have each code.
    ranges : ndarray of shape (2, n_measures)
        The least and the largest measures of those rows.
    ranks : Curves or None
        From the measures to their ranks.
    marked : dict
        For some columns, the levels of labelled rows.
    """

    n_columns: int
    kinds: list[Kind]
    roles: list[str]
    reasons: list[str]
    words: Words | None
    indicators: Any = None
    counts: Any = None
    ranges: Any = None
    ranks: Any = None
    kept: KeptRows | None = None
    imputer: Imputer | None = None
    modes: Modes | None = None
    marked: dict[int, Levels] = field(default_factory=dict)

    @classmethod
    def fit(cls, sample: Reservoir, hints: Hints) -> tuple["Encoder", Block, Flags, list[str]]:
        """Return the encoder, the encoded rows, those that are no copies, and any warnings."""
        encoder, doubts = cls._of_columns(sample, hints)
        return *encoder._with_rows(encoder.read(sample.rows)), doubts

    @classmethod
    def _of_columns(cls, sample: Reservoir, hints: Hints) -> tuple["Encoder", list[str]]:
        matrix = sample.rows.matrix
        is_free = np.ones(matrix.shape[1], dtype=bool)
        is_free[[*hints.roles, *sample.rows.cells]] = False
        is_word = word_columns(matrix, is_free)
        others = [k for k in np.flatnonzero(~is_word).tolist() if hints.roles.get(k) != "ignore"]
        plain = np.ascontiguousarray(dense(matrix[:, others]).T, dtype=np.float64)

        found: dict[type[Kind], list[tuple[Column, Verdict]]] = defaultdict(list)
        for number, own in zip(others, plain, strict=True):
            column = Column(number, own, sample, hints)
            kind, verdict = recognise(column)
            found[kind].append((column, verdict))
        order = [kind for kind in dict.fromkeys([Measurements, *KINDS]) if kind in found]
        placed = [pair for kind in order for pair in found[kind]]
        encoder = cls(
            matrix.shape[1],
            [kind.fit([column for column, _ in found[kind]]) for kind in order],
            [verdict.role for _, verdict in placed],
            [("as asked: " if each.role else "") + verdict.reason for each, verdict in placed],
            Words.fit(matrix, is_word) if is_word.any() else None,
        )
        return encoder, [doubt for each, verdict in placed if (doubt := each.doubt(verdict.role))]

    def _with_rows(self, values: Values) -> tuple["Encoder", Block, Flags]:
        spans = self.blocks(values.matrix)
        part = Part(
            *(
                np.empty((spans[-1].stop, x.shape[1]), x.dtype, "F")
                for x in self._part(values.rows(slice(1)))
            )
        )
        for span in spans:  # so that a wide table is not held twice
            for whole, own in zip(part, self._part(values.rows(span)), strict=True):
                whole[span] = own
        codes, measures = part.codes, part.measures
        counts = self.count(codes)
        min_rows = max(_COMMON_SHARE * len(codes), _COMMON_ROWS)
        indicators = [
            (place, code)
            for place, ((kind, own), rows) in enumerate(zip(self.places, counts, strict=True))
            for code in kind.positions(own, (rows >= min_rows) & (rows < len(codes) - 1))
        ]
        kept, is_counted = KeptRows.fit(measures, codes)
        gappy = np.flatnonzero(np.isnan(measures).any(axis=0))
        if self.measurements is not None:
            gappy = np.union1d(gappy, self.measurements.bounds.columns)
        encoder = replace(
            self,
            indicators=np.array(indicators, dtype=np.intp).reshape(-1, 2).T,
            counts=counts,
            ranges=np.array([np.fmin.reduce(measures), np.fmax.reduce(measures)]),
            ranks=Curves.of_ranks(measures),
            kept=kept,
            imputer=Imputer.fit(measures, kept.find(measures, codes)[1], gappy)
            if len(gappy)
            else None,
        )
        block = encoder._block(part, values)
        if not len(gappy):  # a wide table is then held once less
            block = block._replace(measures=block.coordinates[:, : measures.shape[1]])
        if self.words is not None:  # words would tell copies apart
            return encoder, block, is_counted
        modes = Modes.of(Pool.of(block.coordinates))
        mode_share = modes.share_of(block.coordinates)
        return replace(encoder, modes=modes), block._replace(mode_share=mode_share), is_counted

    @cached_property
    def places(self) -> list[tuple[Kind, int]]:
        """For each place, its kind and its place among that kind's columns."""
        return [(kind, own) for kind in self.kinds for own in range(len(kind.columns))]

    @cached_property
    def columns(self) -> Indices:
        """The table's column at each place."""
        return np.concatenate([np.empty(0, dtype=np.intp), *(kind.columns for kind in self.kinds)])

    @property
    def measurements(self) -> Measurements | None:
        """The kind that has the measures."""
        return next((kind for kind in self.kinds if isinstance(kind, Measurements)), None)

    @property
    def owners(self) -> Indices:
        """The place that each coordinate comes from."""
        return np.append(np.arange(self.ranges.shape[1]), self.indicators[0])

    @property
    def form_places(self) -> Indices:
        """The places whose texts have a form."""
        pairs = enumerate(self.places)
        return np.array(
            [place for place, (x, own) in pairs if isinstance(x, Categories) and x.forms[own]],
            np.intp,
        )

    def place_of(self, column: int) -> int:
        """Return the place of a column of the table, or -1."""
        return int(next(iter(np.flatnonzero(self.columns == column)), -1))

    def source(self, source: int) -> tuple[int, int | None]:
        """Return the column of a place, or of a phase after the places, and which phase it is."""
        if source < len(self.places):
            return int(self.columns[source]), None
        (clocks,) = (kind for kind in self.kinds if isinstance(kind, Clocks))
        place, phase = clocks.phases[source - len(self.places)]
        return int(clocks.columns[place]), int(phase)

    def value_of(self, place: int, measure: float) -> Any:
        """Return what a measure stands for, in its column's own unit."""
        assert self.measurements is not None
        return self.measurements.shown(place, self.measurements.number_of(place, measure))

    def level_of(self, place: int, code: int) -> Any:
        """Return the level or the fill value that a code stands for, or None."""
        kind, own = self.places[place]
        return kind.level_names(own)[code - FIRST_LEVEL] if code >= FIRST_LEVEL else None

    def usual_value(self, place: int) -> Any:
        """Return a typical value at a place, or None."""
        kind, own = self.places[place]
        return kind.usual_value(own)

    def read(self, batch: Batch) -> Values:
        """Do all work on distinct values. The result may be cut into blocks."""
        readers: list[Kind | Words] = [*self.kinds, *filter(None, [self.words])]
        read = {k: x for each in readers for k, x in each.read(batch).items()}
        if self.marked:
            found = [(x.find(batch.column(k)), len(x.names)) for k, x in self.marked.items()]
            read[_MARKS] = np.hstack([places[:, None] == np.arange(n) for places, n in found])
        return Values(batch.matrix, read)

    def blocks(self, matrix: Matrix) -> list[slice]:
        """Cut rows into blocks."""
        entries = max(row_entries(matrix), len(self.columns), 1)
        return slices(matrix.shape[0], min(_BLOCK_ROWS, _BLOCK_ENTRIES // entries))

    def encode(self, values: Values) -> Block:
        """Encode rows. What a row gets does not depend on the others."""
        return self._block(self._part(values), values)

    def count(self, codes: Indices) -> list[Indices]:
        """Return, for each place, the rows that have each code."""
        return [
            np.bincount(column, minlength=FIRST_LEVEL + len(kind.level_names(own)))
            for column, (kind, own) in zip(codes.T, self.places, strict=True)
        ]

    def lacked(self, block: Block) -> Flags:
        """Tell which cells hold what the training rows lacked."""
        is_new = np.zeros(block.codes.shape, dtype=bool)
        for place in np.flatnonzero(block.codes.any(axis=0)):
            counts = self.counts[place]
            is_lacked = counts == 0
            is_lacked[OTHER] = counts[OTHER] < _USUAL_SHARE * counts.sum()
            is_new[:, place] = is_lacked[block.codes[:, place]]
        lows, highs = self.ranges
        margins = _RANGE_MARGIN * (highs - lows)
        measures = block.measures
        is_new[:, : len(lows)] |= (measures < lows - margins) | (measures > highs + margins)
        return is_new

    def in_table(self, values: Matrix, places: Indices) -> Matrix:
        """Add each column of `values` to the table's column at its place, in a sparse array."""
        return placed(values, self.columns[places], self.n_columns)

    def _part(self, values: Values) -> Part:
        parts = [kind.encode(values) for kind in self.kinds]
        if len(parts) == 1:
            return parts[0]
        nothing = np.empty((values.matrix.shape[0], 0), CODE)
        first = Part.of(nothing, nothing.astype(bool))
        return Part(*map(np.hstack, zip(first, *parts, strict=True)))

    def _block(self, part: Part, values: Values) -> Block:
        codes, measures = part.codes, part.measures
        is_kept, sides = np.zeros(len(codes), dtype=bool), np.zeros(len(codes), dtype=np.intp)
        if self.kept is not None:
            is_kept, sides = self.kept.find(measures, codes)
        indicators = codes[:, self.indicators[0]] == self.indicators[1]
        coordinates = np.empty((len(codes), len(self.owners)), dtype=np.float32)
        np.concatenate([measures, indicators], axis=1, out=coordinates)
        gappy = np.flatnonzero(np.isnan(measures).any(axis=1))
        if len(gappy):
            coordinates[gappy, : measures.shape[1]] = (
                np.nan_to_num(measures[gappy])
                if self.imputer is None
                else self.imputer.filled(measures[gappy], sides[gappy])
            )
        ranks = coordinates if self.ranks is None else _ranked(coordinates, self.ranks)
        mode_share = (
            np.zeros(len(codes)) if self.modes is None else self.modes.share_of(coordinates)
        )
        marks = values.read.get(_MARKS, np.empty((len(codes), 0), dtype=bool))
        bags = None if self.words is None else self.words.encode(values)
        return Block(*part, coordinates, ranks, is_kept, mode_share, marks, bags)


def _ranked(coordinates: Singles, curves: Curves) -> Singles:
    n_measures = len(curves.knots)
    ranks = np.array(coordinates, order="F")  # contexts take it by column
    ranks[:, :n_measures] = curves(ranks[:, :n_measures].T).T
    return ranks


def placed(values: Matrix, columns: Indices, n_columns: int) -> Matrix:
    """Add each column of `values` to its column of the table, in a sparse array."""
    own = sparse.csr_array(values, dtype=np.float64, copy=True)
    result = sparse.csr_array(
        (own.data, columns[own.indices], own.indptr), (own.shape[0], n_columns)
    )
    result.sum_duplicates()
    return result
