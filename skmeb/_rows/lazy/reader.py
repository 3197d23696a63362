"""Read the blocks of a Dask collection again and again, always with the same rows in one order.

Solvers carry row numbers from one pass to the next, and labels are computed only once. But after
a shuffle or a merge, a block's rows come in another order each time that it is computed. So the
first read of a block leaves a key for each row on the workers, and a checksum here. A later read
that fails the checksum is put back in the first order, or refused if it has other rows.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np

from skmeb._numerics.row_hashes import Hashes, row_hashes
from skmeb._rows.base import Rows, Summary
from skmeb._rows.columns import plain
from skmeb._rows.entries import Entry, EntryError
from skmeb._rows.lazy import columns as dask_columns
from skmeb._rows.lazy.blocks import (
    block_lengths,
    blocks_together,
    is_in_memory,
    merged,
    rows_of,
    share_tasks,
)
from skmeb._rows.lazy.keys import checksum, pairing, restoring_order
from skmeb._rows.lazy.shuffles import order_is_arbitrary, shuffle_tasks
from skmeb._utils.frames import column_names
from skmeb._utils.threads import limited_openmp
from skmeb._utils.typing import Indices

#: A plain array with more rows keeps no keys, which would take over 128 MB. If its order should
#: change after all, it is refused.
_MOST_KEYS = 1 << 24


class _Visit(NamedTuple):
    """A summary of some blocks, with what reading them has shown."""

    summary: Any
    #: Of the blocks that were read for the first time.
    checksums: dict[int, int]
    reordered: bool = False


def _hashes_of(rows: Any) -> Hashes:
    return row_hashes(rows.X)


def _part_of(rows: Rows, order: Indices) -> Rows:
    return rows.part(order)


class Reading(NamedTuple):
    """How computed blocks are read. By default, as rows of numbers."""

    rows_of: Callable[[Any], Any] = rows_of
    #: The keys of such rows, and the rows in another order.
    keys: Callable[[Any], Hashes] = _hashes_of
    part: Callable[[Any, Indices], Any] = _part_of
    #: A block of a column as a one-dimensional array without gaps.
    plain: Callable[[Any], Any] = plain

    def keys_of(self, block: Any) -> Hashes:
        """Return the keys of a block's rows."""
        return self.keys(self.rows_of(block))


class Reader:
    """The blocks of `X`, and the lazy `columns` (labels, weights) that are computed along with it.

    Attributes
    ----------
    lengths : sequence of int
        The number of rows in each block.
    columns : dict of Dask arrays
        Those of the given columns that come from the same tasks as `X`, in the first read's order.
    """

    def __init__(
        self, X: Any, columns: dict[str, Any], source: str, reading: Reading | None = None
    ) -> None:
        self._reading = reading or Reading()
        related = {name: each for name, each in columns.items() if share_tasks(X, each)}
        self._blocks, *column_blocks = blocks_together([X, *related.values()])
        self._column_blocks = dict(zip(related, column_blocks, strict=True))
        self._names = column_names(X)
        self._source = source
        self._checksums: dict[int, int] = {}
        self._keys: dict[int, Any] = {}
        self.columns: dict[str, Any] = {}
        self._by_position: str | None = None
        self.lengths = block_lengths(X)
        self._is_shuffled = bool(shuffle_tasks(X))
        is_plain = self.lengths is not None and not related and not self._is_shuffled
        self._keeps_keys = not is_plain or sum(self.lengths) <= _MOST_KEYS
        self._cannot_change = is_plain and is_in_memory(X)
        if not is_plain:
            self._survey()

    def match_by_position(self, name: str) -> None:
        """Note that only position ties this column to the rows, so they must keep their order."""
        is_new = self._by_position is None
        self._by_position = name
        if is_new and self._is_shuffled and order_is_arbitrary(self._blocks, self._reading.keys_of):
            raise dask_columns.unpaired(name)

    def column(self, name: str, values: Any) -> Any:
        """Return a lazy column in the rows' order, kept on the workers."""
        column = self.columns.get(name)
        if column is None or column.chunks != (tuple(self.lengths),):
            self.match_by_position(name)
        return dask_columns.stored(name, values, self._reading.plain) if column is None else column

    def run(
        self,
        function: Callable[..., Summary],
        arguments: dict[int, tuple[Any, ...]],
        merge: Callable[[Summary, Summary], Summary],
    ) -> Summary:
        """Merge `function(rows, *arguments[k])` over the blocks k, in one computation."""
        if self._cannot_change:
            scan = dask.delayed(
                partial(_unchecked_read, self._reading, function), name="scan", pure=False
            )
            summaries = [scan(self._blocks[k], *own) for k, own in arguments.items()]
            return self._compute(merged(summaries, merge), [])[0]
        first = dask.delayed(partial(_first_read, self._reading, function), name="scan", pure=False)
        again = dask.delayed(partial(_later_read, self._reading, function), name="scan", pure=False)
        visits = []
        keys = {}
        for k, own in arguments.items():
            if k in self._checksums:
                visits.append(again(self._blocks[k], self._checksums[k], self._keys.get(k), *own))
                continue
            read = first(self._blocks[k], k, self.lengths[k], *own)
            visits.append(read[0])
            if self._keeps_keys:
                keys[k] = read[1]
        visit, kept = self._compute(merged(visits, partial(_merge, merge)), list(keys.values()))
        self._keys.update(zip(keys, kept, strict=True))
        self._checksums.update(visit.checksums)
        if visit.reordered:
            self._check_columns()
        return visit.summary

    def _survey(self) -> None:
        """Read all blocks and columns in one computation, which settles their order."""
        keys, parts = self._keys_and_columns()
        outlines = dask.delayed(list)([dask.delayed(_outline, pure=False)(each) for each in keys])
        found, kept = self._compute(outlines, [*keys, *(part for each in parts for part in each)])
        self.lengths = [length for length, _ in found]
        self._checksums = {k: value for k, (_, value) in enumerate(found)}
        remaining = iter(kept)
        self._keys = {k: next(remaining) for k in range(len(keys))}
        for name, blocks in self._column_blocks.items():
            self.columns[name] = dask_columns.assembled(name, [next(remaining) for _ in blocks])

    def _keys_and_columns(self) -> tuple[list[Any], list[list[Any]]]:
        # Blocks shrink to keys at once, so that none waits in memory for its labels.
        keys = [dask.delayed(self._reading.keys_of, pure=False)(block) for block in self._blocks]
        columns = self._column_blocks.values()
        return keys, [dask_columns.plain_blocks(each, self._reading.plain) for each in columns]

    def _check_columns(self) -> None:
        """Given that the rows change order, raise unless the columns change with them."""
        if self._by_position is not None:
            raise dask_columns.unpaired(self._by_position)
        if not self._column_blocks:
            return
        keys, parts = self._keys_and_columns()
        stored = [self.columns[name].to_delayed() for name in self._column_blocks]
        compare = dask.delayed(_compare, pure=False)
        verdicts = dask.compute(
            *(
                compare(keys[k], [each[k] for each in parts], self._keys[k], [s[k] for s in stored])
                for k in np.flatnonzero(self.lengths).tolist()
            )
        )
        if not all(paired for paired, _ in verdicts):
            raise dask_columns.unpaired(" or ".join(self._column_blocks))
        if any(moved for _, moved in verdicts):
            self._column_blocks = {}  # they have followed the rows into another order

    def _compute(self, result: Any, kept: list[Any]) -> tuple[Any, list[Any]]:
        """Compute `result`, and in the same computation persist `kept`."""
        try:
            if kept:
                result, *kept = dask.persist(result, *kept)
            return result.compute(), kept
        except EntryError as error:
            raise self._first_entry(error.entry).error(self._names, self._source) from None

    def _first_entry(self, known: Entry) -> Entry:
        """Return the first unusable entry of all. The block that failed first may be any."""
        before = 0
        for length, entry in dask.compute(*map(dask.delayed(_search, pure=False), self._blocks)):
            if entry is not None:
                return entry.after(before)
            before += length
        return known


def _other_rows() -> ValueError:
    return ValueError(
        "A block of X gave other rows when it was computed again, so no fit would hold. Random "
        "or changing sources do that, and so does cutting or scaling a shuffled frame. Call "
        "X = X.persist(), or write X to Parquet or Zarr and read it back. Do so before taking "
        "labels or weights from it."
    )


def _first_read(
    reading: Reading, function: Callable[..., Any], block: Any, k: int, length: int, *arguments: Any
) -> tuple[_Visit, Hashes]:
    rows = reading.rows_of(block)
    if rows.shape[0] != length:
        raise _other_rows()
    keys = reading.keys(rows)
    return _Visit(_serially(function, rows, arguments), {k: checksum(keys)}), keys


def _later_read(
    reading: Reading,
    function: Callable[..., Any],
    block: Any,
    expected: int,
    wanted: Hashes | None,
    *arguments: Any,
) -> _Visit:
    rows = reading.rows_of(block)
    # Keys that were lost with their worker have come from a new read.
    if wanted is not None and checksum(wanted) != expected:
        raise _other_rows()
    keys = reading.keys(rows)
    if checksum(keys) == expected:
        return _Visit(_serially(function, rows, arguments), {})
    order = None if wanted is None else restoring_order(keys, wanted)
    if order is None:
        raise _other_rows()
    return _Visit(_serially(function, reading.part(rows, order), arguments), {}, reordered=True)


def _unchecked_read(
    reading: Reading, function: Callable[..., Any], block: Any, *arguments: Any
) -> Any:
    return _serially(function, reading.rows_of(block), arguments)


def _serially(function: Callable[..., Any], rows: Rows, arguments: tuple[Any, ...]) -> Any:
    with limited_openmp(1):  # Dask already runs a task on each core
        return function(rows, *arguments)


def _merge(merge: Callable[[Any, Any], Any], one: _Visit, other: _Visit) -> _Visit:
    summary = merge(one.summary, other.summary)
    return _Visit(summary, one.checksums | other.checksums, one.reordered or other.reordered)


def _outline(keys: Hashes) -> tuple[int, int]:
    return len(keys), checksum(keys)


def _compare(
    keys: Hashes, columns: list[Any], wanted: Hashes, stored: list[Any]
) -> tuple[bool, bool]:
    """Tell whether each row has the values that it had at first, and whether the rows moved."""
    if restoring_order(keys, wanted) is None:
        raise _other_rows()
    same_lengths = all(len(column) == len(keys) for column in columns)
    paired = same_lengths and pairing(keys, columns) == pairing(wanted, stored)
    return paired, not np.array_equal(keys, wanted)


def _search(block: Any) -> tuple[int, Entry | None]:
    try:
        return block.shape[0], rows_of(block).first_not_finite()
    except EntryError as error:
        return block.shape[0], error.entry
