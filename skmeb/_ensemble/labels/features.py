"""The features in which rows are compared with labelled ones. Each spans about 0 to 1."""

from dataclasses import dataclass, replace

import numpy as np

from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.isolation import Isolation
from skmeb._ensemble.kinds.base import VALUE
from skmeb._ensemble.kinds.categories import Categories
from skmeb._ensemble.kinds.forms import CLASSES
from skmeb._ensemble.model import Model
from skmeb._tables.batch import Batch
from skmeb._tables.cells import as_objects
from skmeb._tables.levels import Levels
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices, Singles

#: At most so many levels of a column are features, and so many words.
_MAX_LEVELS = 64
_MAX_WORDS = 512
#: A text whose count of a class is e times another's differs from it by this.
_FORM_SCALE = 0.3
#: The same for a number's distance to its nearest values, to which the second number is added.
ISOLATION_SCALE = 0.11
MIN_ISOLATION = 3e-4
#: In a table of more numbers, such as embeddings, these distances are only noise.
MAX_ISOLATED_COLUMNS = 64
#: A kind of evidence is most of the way to 1 at this weight.
WEIGHT_SCALE = 3.0


@record
@dataclass(frozen=True)
class Features:
    """The ranks and the forms; and whether a row has a state, level or word of a labelled row.

    Attributes
    ----------
    states : ndarray of shape (2, n_states)
        The place and the code of each.
    words : ndarray
        Columns of the table.
    """

    states: Indices
    words: Indices

    @classmethod
    def of(cls, labelled: Block, encoder: Encoder) -> "Features":
        """Choose them from the encoded labelled rows."""
        rows, places = np.nonzero(labelled.codes != VALUE)
        is_state = labelled.is_missing[rows, places]
        is_state |= np.array(
            [not isinstance(encoder.places[k][0], Categories) for k in places], bool
        )
        states = np.array([places, labelled.codes[rows, places]], dtype=np.intp)[:, is_state]
        words = np.empty(0, dtype=np.intp)
        if labelled.bags is not None:
            entries = labelled.bags.entries
            found, owners = np.unique(entries.indices, return_inverse=True)
            order = np.argsort(-np.bincount(owners, entries.data, len(found)), kind="stable")
            words = found[order[:_MAX_WORDS]].astype(np.intp)
        return cls(np.unique(states, axis=1), words)

    def __call__(self, block: Block) -> Singles:
        parts = [
            block.ranks[:, : block.measures.shape[1]],
            _FORM_SCALE * np.nan_to_num(block.forms),
            block.marks,
            block.codes[:, self.states[0]] == self.states[1],
        ]
        if block.bags is not None:
            parts.append(block.bags.entries[:, self.words].toarray() > 0)
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def columns(self, encoder: Encoder) -> Indices:
        """Return the table's column of each feature."""
        places = [
            np.arange(encoder.ranges.shape[1]),
            encoder.form_places.repeat(len(CLASSES)),
        ]
        marks = [np.full(len(levels.names), column) for column, levels in encoder.marked.items()]
        states = encoder.columns[self.states[0]]
        return np.concatenate([encoder.columns[np.concatenate(places)], *marks, states, self.words])


def with_evidence(features: Singles, block: Block, model: Model, weights: Floats) -> Singles:
    """Add how isolated each number is, and then the weight of each kind of evidence.

    Labels thereby tell which kinds of oddness matter.
    """
    is_narrow = block.measures.shape[1] <= MAX_ISOLATED_COLUMNS
    found = [x.distances(block).T for x in model.evidence if is_narrow and isinstance(x, Isolation)]
    isolations = [ISOLATION_SCALE * np.log(each + np.float32(MIN_ISOLATION)) for each in found]
    saturated = -np.expm1(-np.maximum(weights.T, 0) / WEIGHT_SCALE)
    return np.concatenate([features, *isolations, saturated], axis=1, dtype=np.float32)


def with_marks(encoder: Encoder, labelled: Batch) -> Encoder:
    """Let the encoder know the levels of labelled rows, which training may lack."""
    marked = {}
    for column, role in zip(encoder.columns.tolist(), encoder.roles, strict=True):
        if role == "category":
            cells = labelled.column(column).compacted()
            pairs = zip(as_objects(cells.values).tolist(), cells.counts.tolist(), strict=True)
            levels, _ = Levels.count(pairs)
            marked[column] = replace(levels, names=levels.names[:_MAX_LEVELS])
    return replace(encoder, marked=marked)
