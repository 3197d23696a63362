"""The features in which rows are compared with labelled ones. Each spans about 0 to 1."""

from dataclasses import dataclass, replace

import numpy as np

from skmeb._ensemble.encoder import Block, Encoder, unseen_code
from skmeb._ensemble.scales import FIRST_LEVEL, GAP, OTHER
from skmeb._tables.cells import as_objects
from skmeb._tables.levels import Levels
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices, Singles

#: The most levels of a part that are features, and the most words.
_MAX_LEVELS = 64
_MAX_WORDS = 512
#: A number whose distance to its nearest values, plus `MIN_ISOLATION`, is e times another's differs
#: from it by this.
ISOLATION_SCALE = 0.11
MIN_ISOLATION = 3e-4
#: In a table of more measurements, such as embeddings, these distances are only noise.
MAX_ISOLATED = 64
#: A kind of evidence is most of the way to 1 at this weight.
WEIGHT_SCALE = 3.0


@record
@dataclass(frozen=True)
class Features:
    """The ranks; whether a row has a code, level or word of a labelled row; and the evidence.

    Attributes
    ----------
    states : ndarray of shape (2, n_states)
        The part and the code of each.
    unseen : dict
        For some parts, the levels of labelled rows that training lacked.
    words : ndarray
        Columns of the table.
    """

    states: Indices
    unseen: dict[int, Levels]
    words: Indices

    @classmethod
    def of(cls, labelled: Block) -> "Features":
        """Choose them from the labelled rows."""
        states, unseen = [], {}
        for number, part in enumerate(labelled.encoder.schema.parts):
            codes = labelled.codes[:, number]
            counts = np.bincount(codes, minlength=FIRST_LEVEL)
            counts[0] = 0
            if part.levels is not None and part.role != "category":
                counts[GAP + 1 :] = 0
            elif part.levels is not None and (rows := codes == unseen_code(part)).any():
                cells = labelled.plain.batch.column(part.column)[rows].compacted()
                pairs = zip(as_objects(cells.values).tolist(), cells.counts.tolist(), strict=True)
                levels, counts[OTHER] = Levels.count(pairs)[0], 0
                unseen[number] = replace(levels, names=levels.names[:_MAX_LEVELS])
            common = np.argsort(-counts, kind="stable")[:_MAX_LEVELS]
            states += [(number, code) for code in common[counts[common] > 0]]
        words = np.empty(0, dtype=np.intp)
        if labelled.bags is not None:
            entries = labelled.bags.entries
            found, owners = np.unique(entries.indices, return_inverse=True)
            order = np.argsort(-np.bincount(owners, entries.data, len(found)), kind="stable")
            words = found[order[:_MAX_WORDS]].astype(np.intp)
        return cls(np.array(states, dtype=np.intp).reshape(-1, 2).T, unseen, words)

    def __call__(self, block: Block, isolations: Singles | None, weights: Floats) -> Singles:
        """Labels tell which kinds of oddness matter, so the isolations and weights come last."""
        is_measurement = block.encoder.coding.is_measurement
        features = [
            block.rank_coordinates[:, : is_measurement.sum()],
            block.codes[:, self.states[0]] == self.states[1],
            *(_has_levels(block, part, levels) for part, levels in self.unseen.items()),
        ]
        if block.bags is not None:
            features.append(block.bags.entries[:, self.words].toarray() > 0)
        if isolations is not None and is_measurement.sum() <= MAX_ISOLATED:
            distances = isolations[:, is_measurement] + np.float32(MIN_ISOLATION)
            features.append(ISOLATION_SCALE * np.log(distances))
        features.append(-np.expm1(-np.maximum(weights.T, 0) / WEIGHT_SCALE))
        return np.concatenate(features, axis=1, dtype=np.float32)

    def owners(self, encoder: Encoder) -> Indices:
        """Return the column in `Encoder.cells` of each feature before the isolations."""
        measurements = np.flatnonzero(encoder.coding.is_measurement)
        unseen = [np.full(len(levels.names), part) for part, levels in self.unseen.items()]
        words = len(encoder.schema.parts) + self.words
        return np.concatenate([measurements, self.states[0], *unseen, words])


def _has_levels(block: Block, part: int, levels: Levels) -> Flags:
    own = block.encoder.schema.parts[part]
    rows = np.flatnonzero(block.codes[:, part] == unseen_code(own))
    places = np.full(len(block.codes), -1)
    places[rows] = levels.find(block.plain.batch.column(own.column)[rows].compacted())
    return places[:, None] == np.arange(len(levels.names))
