"""A cell is outvoted by the rows that have exactly its row's value in another part."""

from typing import NamedTuple

import numpy as np

from skmeb._ensemble.encoder import Block
from skmeb._ensemble.evidence.base import Check, Evidence, Measured, attributed
from skmeb._ensemble.scales import FIRST_LEVEL, GAP
from skmeb._ensemble.training_rows import Case, Reason, TrainingRows
from skmeb._numerics.arrays import spread
from skmeb._numerics.row_hashes import Hashes, look_up
from skmeb._utils.typing import Floats, Indices, Matrix

#: The most parts that vote, and the best sources that each is voted on by.
_MAX_PARTS = 256
_N_SOURCES = 3
#: Pairs of rows from one group, on which a source is first tried.
_PAIRS = 512
#: The share of the errors of the commonest value that a vote must spare.
_MIN_ACCURACY = 0.3
#: The evidence against a cell that all others of a large group outvote.
_EVIDENCE = 12.0


class _Vote(NamedTuple):
    """The kept rows that have each pair of values, by increasing `keys`, and each group's."""

    target: int
    source: int
    keys: Hashes
    counts: Indices
    sizes: Indices
    most: Indices
    accuracy: float


class Votes(Check):
    """Unlike a context, a vote needs no order among values, and a minority does not move it."""

    TELLING = 2.0

    def __init__(self, training: TrainingRows, evidence: list[Evidence]) -> None:
        """Find the parts that decide others."""
        block, schema = training.block, training.schema
        #: For each part that is a number, the values that repeat.
        self.repeated: dict[int, Floats] = {}
        for part in range(schema.n_numbers):
            own, counts = np.unique(training.numbers(part), return_counts=True, equal_nan=False)
            self.repeated[part] = own[counts > 1]
        parts = [k for k in schema.value_parts.values() if len(self.repeated.get(k, [0]))]
        values = {part: _values(block, part, self.repeated) for part in parts[:_MAX_PARTS]}
        votes = [
            _count(target, source, values[target], values[source])
            for target, source in _promising(values)
        ]
        self.votes = [vote for vote in votes if vote.accuracy >= _MIN_ACCURACY]

    def measure(self, block: Block) -> Measured:
        """Give as details each vote's lead over the cell, as a share of its group."""
        used = {part for vote in self.votes for part in (vote.target, vote.source)}
        values = {part: _values(block, part, self.repeated) for part in used}
        leads = np.zeros((len(block.codes), len(self.votes)), order="F")
        for vote, lead in zip(self.votes, leads.T, strict=True):
            groups = np.where(values[vote.source] < len(vote.sizes), values[vote.source], 0)
            places = look_up(vote.keys, _keys(groups, values[vote.target]))
            own = np.where(places >= 0, vote.counts[places], 0)
            lead[:] = (vote.most[groups] - own).clip(0) / (vote.sizes[groups] + 1)
        return Measured(np.empty((len(leads), 0)), leads)

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        strengths = _EVIDENCE * measured.details * np.sqrt([vote.accuracy for vote in self.votes])
        return attributed(strengths, [[x.target, x.source] for x in self.votes], block, earlier)

    def reason(self, measured: Measured, case: Case) -> Reason:
        _, row, part, training = case
        roles = [2 * (vote.target == part) + (vote.source == part) for vote in self.votes]
        vote = self.votes[np.argmax((measured.details[row] + 0.01) * roles)]
        other = vote.source if vote.target == part else vote.target
        return case.given({other: np.zeros(len(training.block.codes), dtype=bool)})


def _values(block: Block, part: int, repeated: dict[int, Floats]) -> Indices:
    """Return a number for each value that repeats, a gap too. Any other gets 0."""
    codes = block.codes[:, part].astype(np.intp)
    values = np.where((codes == GAP) | (codes >= FIRST_LEVEL), codes, 0)
    if len(known := repeated.get(part, np.empty(0))):
        numbers = block.plain.number(part)
        places = np.searchsorted(known[1:] / 2 + known[:-1] / 2, numbers)
        with np.errstate(over="ignore"):
            is_known = (numbers == known[places]) | (numbers == known[places].astype(np.float32))
        values[is_known] = block.encoder.coding.n_codes(part) + places[is_known]
    return values


def _promising(values: dict[int, Indices]) -> list[tuple[int, int]]:
    """Return for each target the sources in whose groups two rows most often agree on it."""
    parts, table = list(values), np.array(list(values.values()))
    gains = np.zeros((len(parts), len(parts)))
    for gain, own in zip(gains, table, strict=True):
        shuffled = np.random.default_rng(0).permutation(np.flatnonzero(own))
        order = shuffled[np.argsort(own[shuffled], kind="stable")]
        pairs = np.flatnonzero(own[order[1:]] == own[order[:-1]])
        if len(pairs := pairs[spread(len(pairs), _PAIRS)]):
            first, second = table[:, order[pairs]], table[:, order[pairs + 1]]
            gain[:] = ((first == second) & (first > 0)).sum(axis=1) / (len(pairs) + 5)
    np.fill_diagonal(gains, 0)
    best = np.argsort(-gains, axis=0, kind="stable")[:_N_SOURCES]
    return [
        (parts[t], parts[s])
        for t, own in enumerate(best.T)
        for s in own
        if gains[s, t] > _MIN_ACCURACY**2
    ]


def _count(target: int, source: int, values: Indices, groups: Indices) -> _Vote:
    sizes = np.bincount(groups)
    keys, counts = np.unique(_keys(groups, values)[(groups > 0) & (values > 0)], return_counts=True)
    most = np.zeros(len(sizes), dtype=np.intp)
    np.maximum.at(most, keys.astype(np.int64) >> 32, counts)
    # One row of each group is right by its own vote.
    n_voted = (sizes[1:] - 1).clip(0).sum()
    n_wrong = n_voted - (most - 1).clip(0).sum()
    # What the commonest value gets right is no merit of the source.
    commonest = np.bincount(values, minlength=2)[1:].max() / len(values)
    accuracy = 1 - (n_wrong + 1) / (n_voted * (1 - commonest) + 1)
    return _Vote(target, source, keys, counts, sizes, most, float(accuracy))


def _keys(groups: Indices, values: Indices) -> Hashes:
    return ((groups.astype(np.int64) << 32) + values).astype(np.uint64)
