"""Work a Dask frame by series: the rows of each meet in one task, and results go back in order."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.base import compute
from dask.dataframe.utils import make_meta
from dask.delayed import delayed

from skmeb._series.answers import Answers
from skmeb._utils.frames import is_frame

__all__ = ["by_row", "first_rows", "gathered", "make_meta"]

Method = Callable[[Answers, Any], Any]

#: The series are dealt out to at most this number of tasks.
_MAX_SHARES = 64


def first_rows(X: Any) -> Any:
    """Return the first partition that has rows, from which the columns are read."""
    for part in X.to_delayed():
        if len(rows := part.compute()):
            break
    return rows


def gathered(method: Method, answers: Answers, X: Any) -> list[Any]:
    """Compute `method` on each share of the series."""
    shares = _shares(answers, X)[0]
    return list(compute(*(delayed(_whole)(method, *each) for each in shares)))


def by_row(method: Method, answers: Answers, X: Any) -> Any:
    """Return the lazy results of `method` in the order of `X`."""
    (shares, places), empty = _shares(answers, X), method(answers, make_meta(X))
    results = [delayed(_cut, nout=len(places))(method, *each) for each in shares]
    parts = [delayed(_joined)([x[k] for x in results], own) for k, own in enumerate(places)]
    if is_frame(empty):
        return dd.from_delayed(parts, meta=empty, verify_meta=False)
    return da.concatenate([da.from_delayed(part, (np.nan,), meta=empty) for part in parts])


def _shares(answers: Answers, X: Any) -> tuple[list[tuple[Any, list[Any]]], list[Any]]:
    """Return each share's models and pieces of the partitions, and the pieces' rows in those."""
    count = min(X.npartitions, _MAX_SHARES) if answers.reading.by else 1
    series: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, each in answers.series.items():
        series[_share(key, count)][key] = each
    # Left to itself, Dask would search these records for tasks.
    bare, *own = (
        delayed(replace(answers, series=each, n_jobs=1), traverse=False) for each in [{}, *series]
    )
    dealt = [delayed(_dealt, nout=count + 1)(bare, part, count) for part in X.to_delayed()]
    shares = [(own[k], [each[k] for each in dealt]) for k in range(count)]
    return shares, [each[count] for each in dealt]


def _share(key: str, count: int) -> int:
    return zlib.crc32(key.encode(errors="backslashreplace")) % count


def _dealt(answers: Answers, part: Any, count: int) -> list[Any]:
    owners = np.zeros(len(part), np.intp)
    for group in answers.sheet(part).groups if count > 1 else ():
        owners[group.places] = _share(group.key, count)
    return [*(part[owners == k] for k in range(count)), np.argsort(owners, kind="stable")]


def _whole(method: Method, answers: Answers, pieces: list[Any]) -> Any:
    return method(answers, pd.concat([each for each in pieces if len(each)] or pieces[:1]))


def _cut(method: Method, answers: Answers, pieces: list[Any]) -> list[Any]:
    results, ends = _whole(method, answers, pieces), np.cumsum(list(map(len, pieces)))
    rows = results.iloc if is_frame(results) else results
    return [rows[end - len(piece) : end] for piece, end in zip(pieces, ends, strict=True)]


def _joined(pieces: list[Any], places: Any) -> Any:
    if is_frame(pieces[0]):
        return pd.concat(pieces).take(places.argsort())
    return np.concatenate(pieces)[places.argsort()]
