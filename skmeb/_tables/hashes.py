"""Format 2 kept a text only as a number: the seconds of an ISO 8601 date, or else a hash.

Such a model knows its levels by those numbers until it is fitted afresh.
"""

import datetime
import hashlib
import re
from contextlib import suppress
from typing import Any

import numpy as np

from skmeb._tables.cells import Cells, as_objects
from skmeb._tables.levels import level_name

#: A float64 holds a hash of this many bytes exactly.
_HASH_BYTES = 6
#: Hashes start here, far above the seconds of any date.
MIN_HASH = float(256**_HASH_BYTES)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[T ])")


def hashed(cells: Cells) -> Cells:
    """Replace each value by the name of its number."""
    names = [hash_name(_number(value)) for value in as_objects(cells.values).tolist()]
    return Cells(np.array(names, dtype=object), cells.places, cells.is_categorical)


def hash_name(number: float) -> str:
    """Return the level that stands for a text with this number."""
    return f"text #{number:.17g}"


def _number(value: Any) -> float:
    if isinstance(value, str) and _ISO_DATE.match(value):
        with suppress(ValueError):  # such as 0000-00-00
            moment = datetime.datetime.fromisoformat(value)
            return (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)).timestamp()
    text = str(value) if isinstance(value, str) else level_name(value)
    try:
        data = text.encode(errors="surrogateescape")  # gives bytes back as they came
    except UnicodeEncodeError:
        data = text.encode(errors="replace")
    return MIN_HASH + int.from_bytes(hashlib.blake2b(data, digest_size=_HASH_BYTES).digest())
