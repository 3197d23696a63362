"""Labels and weights beside Dask rows: computed once, checked, and kept on the workers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import dask
import numpy as np
from dask.base import tokenize

from skmeb._rows.columns import first_gap, gap_error, plain
from skmeb._rows.lazy.blocks import array_of, blocks_of
from skmeb._rows.lazy.shuffles import order_is_arbitrary, shuffle_tasks


class _Outline(NamedTuple):
    length: int
    dtype: Any
    token: str
    gap: tuple[int, str] | None


def plain_blocks(blocks: list[Any], plain: Callable[[Any], Any]) -> list[Any]:
    """Return the delayed blocks of a column as delayed NumPy arrays."""
    return [dask.delayed(plain, pure=False)(block) for block in blocks]


def assembled(name: str, parts: list[Any]) -> Any:
    """Return persisted `plain_blocks` as one array. Raise if a value is missing."""
    outlines = dask.compute(*map(dask.delayed(_outline, pure=False), parts))
    lengths = [outline.length for outline in outlines]
    for k, outline in enumerate(outlines):
        if outline.gap is not None:
            row, kind = outline.gap
            raise gap_error(name, sum(lengths[:k]) + row, kind)
    dtypes = {outline.dtype for outline in outlines if outline.length} or {np.dtype(float)}
    dtype = np.result_type(*dtypes)
    verify = dask.delayed(_verified, pure=False)
    typed = [verify(parts[k], name, outline.token, dtype) for k, outline in enumerate(outlines)]
    return array_of(typed, lengths, np.empty(0, dtype))


def stored(name: str, values: Any, plain: Callable[[Any], Any] = plain) -> Any:
    """Compute a column on its own. Raise if a shuffle leaves its order to chance."""
    blocks = blocks_of(values)
    if shuffle_tasks(values) and order_is_arbitrary(blocks, plain):
        raise unpaired(name)
    return assembled(name, list(dask.persist(*plain_blocks(blocks, plain))))


def unpaired(name: str) -> ValueError:
    """Return the error for values that cannot be matched with their rows."""
    return ValueError(
        f"X and {name} cannot be matched: their rows change order from one computation to the "
        "next, and not together, as after a shuffle or a merge. Pass columns of one Dask "
        "DataFrame, such as frame[features] and frame[target], without converting or computing "
        "them; or call frame = frame.persist() before taking either from it."
    )


def _outline(values: Any) -> _Outline:
    return _Outline(len(values), values.dtype, tokenize(values), first_gap(values))


def _verified(values: Any, name: str, token: str, dtype: Any) -> Any:
    """Return a block as `dtype`. One that was lost with its worker must come back the same."""
    if tokenize(values) != token:
        raise unpaired(name)
    return values.astype(dtype, copy=False)
