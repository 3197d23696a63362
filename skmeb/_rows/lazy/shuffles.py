"""Find out whether a shuffle leaves the order of a Dask collection's rows to chance.

Tasks are recognised by their names, which Dask may change. So a name is only ever a reason to
look: the verdict comes from computing the blocks.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import dask
from dask.base import tokenize
from dask.delayed import Delayed

#: These tasks of the shuffle on disk append their rows in the order in which they happen to run.
_WRITER = "shuffle-partition"


def shuffle_tasks(collection: Any) -> set[Any]:
    """Return the keys of the tasks that belong to a shuffle."""
    return {key for key in collection.__dask_graph__() if "shuffle" in _name(key)}


def order_is_arbitrary(blocks: list[Any], read: Callable[[Any], Any]) -> bool:
    """Tell whether `read` of the delayed blocks depends on the order in which a shuffle writes.

    Computing them twice does not show that, since a scheduler may well repeat its order.
    """
    token = dask.delayed(_token, pure=False)
    tokens = dask.delayed(list, pure=False)([token(read, block) for block in blocks])
    graph = dict(tokens.__dask_graph__())
    writers = [key for key in graph if _name(key).startswith(_WRITER)]
    if len(writers) < 2:
        return False
    forwards, backwards = (
        Delayed(tokens.key, _in_sequence(graph, order)).compute()
        for order in (writers, writers[::-1])
    )
    return forwards != backwards


def _in_sequence(graph: dict[Any, Any], keys: list[Any]) -> dict[Any, Any]:
    """Return the graph with each of these tasks waiting for the one before it in its shuffle."""
    by_shuffle = sorted(keys, key=_name)  # stable, so each shuffle's keys keep their order
    links = [(one, other) for one, other in pairwise(by_shuffle) if _name(one) == _name(other)]
    return graph | {key: (_second, before, graph[key]) for before, key in links}


def _second(first: Any, second: Any) -> Any:
    return second


def _token(read: Callable[[Any], Any], block: Any) -> str:
    return tokenize(read(block))


def _name(key: Any) -> str:
    return str(key[0] if isinstance(key, tuple) else key)
