"""Find for each column the few others that may predict it, without trying all pairs."""

from typing import Any

import numpy as np

from skmeb._numerics.arrays import spread
from skmeb._utils.typing import Indices, Singles

#: The numbers, and the parts of levels, that a part is tried against.
_N_NUMBERS = 6
_N_LEVELS = 12
#: Correlations are taken on `_ROWS` rows, within groups of up to `_MAX_GROUP` parts. A wider table
#: is divided into groups more than once, since a division may part two related columns.
_ROWS = 512
_MAX_GROUP = 512
_N_DIVISIONS = 2
#: Of more columns, only those with the closest partners get contexts.
MAX_TARGETS = 256


def candidates(
    cells: Any, varying: Indices, n_numbers: int, random: np.random.Generator
) -> dict[int, Indices]:
    """Return, for the `varying` rows of `cells`, those that are most closely related to each.

    The first `n_numbers` rows are numbers.
    """
    if cells.shape[1] > _ROWS:
        cells = cells.take(spread(cells.shape[1], _ROWS), axis=1)
    sample = _standardized(cells.astype(np.float32))
    is_number = np.arange(len(cells)) < n_numbers
    closest = np.full(len(cells), -1.0)
    chosen: dict[int, Indices] = {}
    for _ in range(_N_DIVISIONS if len(varying) > _MAX_GROUP else 1):
        for group in _groups(sample, varying, random):
            closeness = _closeness(sample[group])
            orders = np.argsort(-closeness, axis=1, kind="stable")[:, :-1]
            for own, others, best in zip(
                group.tolist(), group[orders], closeness.max(axis=1, initial=-1), strict=True
            ):
                if best > closest[own]:
                    closest[own] = best
                    numbers, levels = others[is_number[others]], others[~is_number[others]]
                    chosen[own] = np.append(numbers[:_N_NUMBERS], levels[:_N_LEVELS])
    # A correlation says little of levels, so those come first.
    targets = sorted(chosen, key=lambda own: (is_number[own], -closest[own]))[:MAX_TARGETS]
    return {own: chosen[own] for own in sorted(targets)}


def _closeness(columns: Singles) -> Singles:
    # The distance from the middle shows the relations that do not rise or fall, such as a U.
    folded = _standardized(abs(columns))
    across = abs(columns @ folded.T)
    closeness = np.maximum(abs(columns @ columns.T), abs(folded @ folded.T))
    np.maximum(closeness, np.maximum(across, across.T), out=closeness)
    np.fill_diagonal(closeness, -1)
    return closeness.round(4)  # so that the order does not hang on the last digit


def _groups(columns: Singles, members: Indices, random: np.random.Generator) -> list[Indices]:
    """Halve the columns by the size of a random projection, which close columns share."""
    if len(members) <= _MAX_GROUP:
        return [members]
    sizes = abs(columns @ random.standard_normal(columns.shape[1], dtype=np.float32))[members]
    halves = np.array_split(members[np.argsort(sizes)], 2)
    return [group for half in halves for group in _groups(columns, half, random)]


def _standardized(columns: Singles) -> Singles:
    """Centre each and scale it to a length of 1, in place."""
    columns -= columns.mean(axis=1, keepdims=True)
    columns /= np.maximum(np.sqrt(np.einsum("ij,ij->i", columns, columns)), 1e-6)[:, None]
    return columns
