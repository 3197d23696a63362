"""What all formats share: the shapes of texts, and the vote between two readings."""

from collections import defaultdict

import numpy as np

from skmeb._utils.typing import Floats, Indices

#: Longer texts are not looked at, which bounds the work of every pattern.
MAX_LENGTH = 100
#: What has a smaller share of a column's votes may be junk.
MIN_SHARE = 0.1
#: Among no more votes than this, a single cell is not taken for junk.
MAX_FEW_VOTES = 4

_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


def shapes_of(texts: list[str]) -> dict[str, list[int]]:
    """Group texts by what is left when each digit becomes 0. A column has few such shapes."""
    rows = defaultdict(list)
    for row, text in enumerate(texts):
        if len(text) <= MAX_LENGTH:  # bytes translate several times faster
            rows[text.encode(errors="replace").translate(_ZEROS)].append(row)
    return {shape.decode(): found for shape, found in rows.items()}


def votes_of(counts: Indices) -> Floats:
    """Return each text's say in the format. Repeats add little, since junk repeats too."""
    return 1 + np.log(np.maximum(counts, 1))


def is_common(votes: float, total: float, is_settled: bool = False) -> bool:
    """Tell whether some votes are more than junk. One cell never overturns what `is_settled`."""
    is_few = total <= MAX_FEW_VOTES and not is_settled
    return bool(votes >= MIN_SHARE * total and votes > (0 if is_few else 1))
