"""Cut Dask collections into delayed blocks of whole rows, and read one such block."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeVar
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from skmeb._rows.entries import as_numbers
from skmeb._rows.lazy.shuffles import shuffle_tasks
from skmeb._rows.memory import DenseRows, SparseRows, converted

Summary = TypeVar("Summary")

_FAN_IN = 8


def is_frame(collection: Any) -> bool:
    """Tell a Dask DataFrame or Series from a Dask array."""
    return hasattr(collection, "to_dask_array")


def block_lengths(collection: Any) -> Any:
    """Return the number of rows in each block, or None if that is not known."""
    if is_frame(collection) or np.isnan(collection.shape[0]):
        return None
    return collection.chunks[0]


def is_in_memory(X: Any) -> bool:
    """Tell whether an array's blocks are NumPy arrays of this process, which no task computes."""
    graph = X.__dask_graph__()
    if len(graph.layers) > 1:
        return False
    return all(isinstance(getattr(node, "value", node), np.ndarray) for node in graph.values())


def whole_rows(X: Any) -> Any:
    """Return an array whose blocks have all of the columns."""
    return X if X.ndim == 1 or X.numblocks[1] == 1 else X.rechunk({1: -1})


def blocks_of(collection: Any) -> list[Any]:
    """Return the delayed blocks. An array's are unfused, so that labels made from it share them."""
    if is_frame(collection):
        return list(collection.to_delayed())
    return list(whole_rows(collection).to_delayed(optimize_graph=False).ravel())


def blocks_together(collections: list[Any]) -> list[list[Any]]:
    """Return the delayed blocks of each collection, with the tasks that they have in common shared.

    Optimised apart, two selections from one frame each get their own copy of its shuffles, which
    order the rows differently. So frames are joined into one expression first.
    """
    first = collections[0]
    joinable = [
        k
        for k, each in enumerate(collections)
        if is_frame(first) and is_frame(each) and each.npartitions == first.npartitions
    ]
    joined: dict[int, list[Any]] = {}
    if len(joinable) > 1:
        others = [collections[k] for k in joinable[1:]]
        zipped = first.map_partitions(_zipped, *others, meta=(None, object), enforce_metadata=False)
        parts = zipped.to_delayed()
        joined = {k: [part[place] for part in parts] for place, k in enumerate(joinable)}
    return [joined.get(k) or blocks_of(each) for k, each in enumerate(collections)]


def share_tasks(X: Any, column: Any) -> bool:
    """Tell whether a column is computed from the same tasks as `X`: its shuffle, if it has one."""
    return not (shuffle_tasks(X) or set(X.__dask_graph__())).isdisjoint(column.__dask_graph__())


def array_of(parts: list[Any], lengths: Any, empty: Any) -> Any:
    """Return delayed blocks as an array like `empty`. Unlike `concatenate`, keep empty blocks."""
    name = f"rows-{uuid4().hex}"
    rest = (0,) * (empty.ndim - 1)
    layer = {(name, k, *rest): (np.asarray, part.key) for k, part in enumerate(parts)}
    graph = HighLevelGraph.from_collections(name, layer, dependencies=parts)
    return da.Array(graph, name, (tuple(lengths), *((n,) for n in empty.shape[1:])), meta=empty)


def merged(tasks: list[Any], merge: Callable[[Summary, Summary], Summary]) -> Any:
    """Return the delayed result of merging summaries in their order, in a tree."""
    fold = dask.delayed(partial(_fold, merge), name="merge", pure=False)
    while len(tasks) > 1:
        tasks = [fold(*tasks[at : at + _FAN_IN]) for at in range(0, len(tasks), _FAN_IN)]
    return tasks[0]


def rows_of(block: Any) -> DenseRows | SparseRows:
    """Return a computed block as a row source."""
    return converted(as_numbers(block, _floats))


def _floats(block: Any) -> Any:
    return converted(block).X


def _zipped(*parts: Any) -> tuple[Any, ...]:
    return parts


def _fold(merge: Callable[[Summary, Summary], Summary], *summaries: Summary) -> Summary:
    return reduce(merge, summaries)
