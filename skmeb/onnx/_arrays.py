"""Array routines that ONNX lacks, on tensors with one row for each input row."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from skmeb._utils.typing import Floats, Indices
from skmeb.onnx._graph import Tensor, concatenate, where
from skmeb.onnx._sparse import gap_sums, products

#: The entries of a block's largest tensor, unless one row needs more.
_BLOCK_ENTRIES = 1 << 18
#: The most rows of a block, for the narrow tensors that nobody reserves.
_BLOCK_ROWS = 1024


def in_blocks(function: Callable[[Tensor], Tensor], rows: Tensor, n_columns: int) -> Tensor:
    """Map a function from matrices to matrices over blocks of rows, so that memory is bounded.

    The last block is filled up with rows of zeros, and no block is empty.
    """
    graph = rows.graph
    body = graph.subgraph()
    body.reserve(n_columns)
    block = body.tensor(rows.dtype)
    result = function(block)
    most_rows = min(max(_BLOCK_ENTRIES // body.row_entries, 1), _BLOCK_ROWS)

    n_rows = graph.add("Shape", [rows], np.int64).apply("Gather", [0])
    last_row = n_rows.at_least(1) - 1
    n_blocks = last_row / most_rows + 1  # integers divide by rounding down
    height = last_row / n_blocks + 1
    width = n_rows.like([n_columns])
    padding = rows.like(0).apply("Expand", concatenate([n_blocks * height - n_rows, width], 0))
    blocks = concatenate([rows, padding], 0).apply(
        "Reshape", concatenate([n_blocks, height, width], 0)
    )
    loop = body.as_body({block: 2}, {result: 2})
    results = graph.add("Scan", [blocks], result.dtype, body=loop, num_scan_inputs=1)
    return results.apply("Flatten", axis=2).apply("Slice", [0], n_rows)


def differences(rows: Tensor, vectors: Floats) -> Tensor:
    """Return each row less each vector, in shape (n_rows, n_columns, n_vectors). For one block."""
    rows.graph.reserve(vectors.size)
    return rows.with_axis(2) - vectors.T


def l1_distances(rows: Tensor, vectors: Any) -> Tensor:
    """Return the ℓ1 distance of each row of one block from each vector."""
    if sparse.issparse(vectors):
        return gap_sums(rows.astype(np.float64), vectors, power=1)
    return abs(differences(rows, vectors)).sum(keepdims=False)


def norms(rows: Tensor) -> Tensor:
    """Return the Euclidean norms as a column, even where their squares are out of range."""
    largest = abs(rows).max()
    scaled = divided(rows, largest)
    return (scaled * scaled).sum().sqrt() * largest


def divided(rows: Tensor, sizes: Tensor) -> Tensor:
    """Divide each row by its size, unless that is 0."""
    return rows / where(sizes > 0, sizes, 1)


def modulo(values: Tensor, divisor: float) -> Tensor:
    """Return ``values % divisor``, for a positive divisor. ONNX's keeps the sign of the values."""
    rests = values.apply("Mod", values.like(divisor), fmod=1)
    return where(rests < 0, rests + divisor, rests)


def log_sum_exp(values: Tensor) -> Tensor:
    """Return log Σ exp of each row, as a column."""
    largest = values.max()
    return largest + (values - largest).exp().sum().log()


def search_sorted(table: Any, values: Tensor) -> Tensor:
    """Return how many entries of the increasing `table` are below each value, by bisection.

    A table of several rows has one for each column of `values`.
    """
    table = np.atleast_2d(table)
    n_rows, length = table.shape
    counts = (values > np.inf).astype(np.int64)
    if not length:  # a runtime warns of a constant that is never read
        return counts
    padded = np.c_[table, np.full(n_rows, np.inf, dtype=np.result_type(table, np.float32))]
    stored = values.graph.constant(padded.ravel(), padded.dtype)
    starts = (length + 1) * np.arange(n_rows)
    for step in 2 ** np.arange(length.bit_length())[::-1]:
        entries = stored.apply("Gather", (counts + (step - 1)).at_most(length) + starts)
        counts = counts + (entries.astype(np.float64) < values).astype(np.int64) * step
    return counts


def find(table: Any, values: Tensor) -> Tensor:
    """Return the first place of each value in `table`, or -1, in float64."""
    entries, places = np.unique(table.astype(np.float64), return_index=True)
    found = search_sorted(entries[~np.isnan(entries)], values)
    is_entry = look_up(np.append(entries, np.nan), found).equals(values)
    return where(is_entry, look_up(np.append(places, -1), found), -1)


def look_up(table: Any, places: Tensor, dtype: Any = np.float64) -> Tensor:
    """Return ``table[places]``."""
    return places.graph.constant(table, dtype).apply("Gather", places)


def with_columns(rows: Tensor, n_columns: int, columns: Indices, values: Tensor) -> Tensor:
    """Return the rows with ``rows[:, columns] = values``."""
    sources = np.arange(n_columns)
    sources[columns] = n_columns + np.arange(len(columns))
    return concatenate([rows, values]).columns(sources)


def sum_by(values: Tensor, positions: Indices, length: int) -> Tensor:
    """Add up the columns that share a position, in float64 rows of this length."""
    count = len(positions)
    entries = np.ones(count), (positions, np.arange(count))
    return products(values, sparse.csr_array(entries, shape=(length, count)))
