"""Read a column as an earlier format kept it, so that new rows compare with the kept ones.

Formats 2 and 3 kept a date in UTC without its zone, and a time of day as a duration. Format 2 kept
any other text only as a hash. A model that was opened from them reads so until it is fitted afresh.
"""

import datetime as dt
import hashlib
import re
from contextlib import suppress
from typing import Any

import numpy as np

from skmeb._tables.batch import Batch
from skmeb._tables.cells import Cells, as_objects, objects
from skmeb._tables.levels import level_name

#: How a column was kept: without zones; also with hashes for the words among its dates; or with a
#: hash for every value.
NAIVE, HASHED_WORDS, HASHED = "naive", "hashed words", "hashed"

#: The bytes of a hash, which a float64 holds exactly.
_HASH_BYTES = 6
#: Hashes start here, far above the seconds of any date.
MIN_HASH = float(256**_HASH_BYTES)
HASH_NAME = re.compile(r"text #(-?\d+\.?\d*)")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[T ])")


def as_kept(batch: Batch, ways: dict[int, str]) -> Batch:
    """Return the rows, with some columns in the way that each was kept."""
    cells = dict(batch.cells)
    for column, way in ways.items():
        if way == HASHED or column in cells:
            own = batch.column(column)
            values = own.values
            if way == HASHED or values.dtype == object:
                values = objects([kept_value(x, way) for x in as_objects(values).tolist()])
            # As a category, a hash is never taken for a number with a unit.
            cells[column] = Cells(values, own.places, own.is_categorical or way == HASHED)
    return Batch(batch.matrix, cells)


def kept_value(value: Any, way: str) -> Any:
    """Return what stands for one value. A value that was kept stands for itself."""
    moment = iso_date(value)
    if moment is None:
        return value if way == NAIVE else hash_name(_hash(value))
    if way != HASHED and not moment.tzinfo:
        return value
    seconds = (moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC)).timestamp()
    if way == HASHED:
        return hash_name(seconds)
    return str(np.datetime_as_string(np.datetime64(round(seconds * 1e6), "us"), unit="auto"))


def hash_name(number: float) -> str:
    """Return the level for a number of format 2. All have one form and one length."""
    return f"text #{MIN_HASH + number % MIN_HASH:.0f}"


def iso_date(value: Any) -> dt.datetime | None:
    """Return the date that a value spells in ISO 8601, if it does."""
    if isinstance(value, str) and _ISO_DATE.match(value):
        with suppress(ValueError):  # such as 0000-00-00
            return dt.datetime.fromisoformat(value)
    return None


def _hash(value: Any) -> float:
    text = str(value) if isinstance(value, str) else level_name(value)
    if found := HASH_NAME.fullmatch(text):
        return float(found[1])
    try:
        data = text.encode(errors="surrogateescape")  # gives bytes back as they came
    except UnicodeEncodeError:
        data = text.encode(errors="replace")
    return int.from_bytes(hashlib.blake2b(data, digest_size=_HASH_BYTES).digest())
