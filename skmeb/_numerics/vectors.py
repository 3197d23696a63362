"""Row-wise arithmetic that neither overflows nor underflows."""

import numpy as np

from skmeb._core.scan import Scanner
from skmeb._utils.typing import Floats


def dots(a: Floats, b: Floats) -> Floats:
    """Return the inner product of each row of `a` with the same row of `b`."""
    return np.einsum("ij,ij->i", a, b)


def distances_to_rows(rows: Floats, point: Floats) -> Floats:
    """Return the distance from `point` to each row, which may be float32."""
    out = np.empty(len(rows))
    Scanner(rows if rows.flags.aligned else rows.copy()).distances(point, out)
    return out


def norms(rows: Floats) -> Floats:
    """Return the length of each row."""
    return distances_to_rows(rows, np.zeros(rows.shape[1]))


def nonzero(values: Floats) -> Floats:
    """Return `values` with 1 in place of 0: a safe divisor where the dividend is 0 too."""
    return values + (values == 0)


def units(rows: Floats) -> Floats:
    """Return the rows at unit length. A zero row becomes the first axis."""
    lengths = norms(rows)
    result = rows / nonzero(lengths)[:, None]
    result[:, 0] += lengths == 0
    return result
