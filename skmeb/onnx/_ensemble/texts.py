"""Columns of text. A graph can compare whole texts, and cannot look inside one."""

from typing import Any, NamedTuple

import numpy as np

from skmeb._ensemble.learner import Learnt
from skmeb._tables.cells import Cells
from skmeb._tables.levels import NO_LEVEL, Levels
from skmeb._utils.typing import Flags
from skmeb.onnx._arrays import look_up
from skmeb.onnx._graph import ML_DOMAIN, Tensor

#: A string tensor has no gaps. These are what clients, and ONNX Runtime's `str`, make of one.
_GAP_SPELLINGS = "", " ", "nan", "NaT", "<NA>", "None"
#: Python ignores case. A graph cannot, since StringNormalizer needs a locale on the server.
_CASES = str, str.lower, str.upper, str.title, str.capitalize


class Arrival(NamedTuple):
    """How the columns reach the encoder."""

    #: For each column, whether it came as float32.
    is_single: Flags
    #: For each column that came as text, the spellings among which it holds places.
    spellings: dict[int, list[str]]


def levels_by_column(learnt: Learnt) -> dict[int, list[Levels]]:
    """Return all levels that a column's cells are compared with."""
    parts = learnt.schema.parts
    found = {part.column: [part.levels] for part in parts if part.levels is not None}
    for part, levels in (learnt.lessons.features.unseen if learnt.lessons else {}).items():
        found[parts[part].column].append(levels)
    return found


def known_spellings(estimator: Any, column: int) -> list[str]:
    """Return a column's gaps, its levels in the usual cases, and their spellings in training."""
    learnt = estimator._learnt_
    texts = set(_GAP_SPELLINGS)
    cells = learnt.reservoir.rows.cells.get(column)
    seen = [] if cells is None else [x for x in cells.values.tolist() if isinstance(x, str)]
    for levels in levels_by_column(learnt).get(column, []):
        texts.update(case(name) for name in levels.names for case in _CASES)
        texts.update(x for x, at in zip(seen, _places(levels, seen), strict=True) if at != NO_LEVEL)
    # ONNX's strings are UTF-8, which has no lone surrogates.
    return sorted(text for text in texts if text.encode(errors="ignore").decode() == text)


def places_among(spellings: list[str], texts: Tensor) -> Tensor:
    """Return each text's place in float64. Any other text comes after the last."""
    return texts.graph.add(
        "LabelEncoder",
        [texts],
        np.int64,
        domain=ML_DOMAIN,
        keys_strings=spellings,
        values_int64s=list(range(len(spellings))),
        default_int64=len(spellings),
    ).astype(np.float64)


def find_texts(levels: Levels, spellings: list[str], places: Tensor) -> Tensor:
    """Follow `Levels.find`, on the result of `places_among`."""
    return look_up(np.append(_places(levels, spellings), NO_LEVEL), places.astype(np.int64))


def _places(levels: Levels, texts: list[str]) -> Any:
    return levels.find(Cells(np.array(texts, dtype=object), np.arange(len(texts))))
