"""Recognise a block that is read again, in any order, by its keys: the hashes of its rows."""

import zlib
from typing import Any

import numpy as np

from skmeb._numerics.row_hashes import Hashes, mixed
from skmeb._utils.typing import Indices


def checksum(keys: Hashes) -> int:
    """Return a hash of the rows in their order."""
    return zlib.crc32(keys.data)


def pairing(keys: Hashes, columns: list[Any]) -> int:
    """Return a hash of which row has which values in `columns`, whatever the rows' order."""
    for values in columns:
        if values.dtype.kind not in "biuf":
            values = np.unique(values, return_inverse=True)[1]
        keys = mixed(mixed(keys) + values.astype(np.float64).view(np.uint64))
    return int(keys.sum())


def restoring_order(keys: Hashes, wanted: Hashes) -> Indices | None:
    """Return the order that makes `keys` equal `wanted`, or None if they are of other rows."""
    if len(keys) != len(wanted):
        return None
    order = np.empty(len(keys), dtype=np.intp)
    order[np.argsort(wanted)] = np.argsort(keys)
    return order if np.array_equal(keys[order], wanted) else None
