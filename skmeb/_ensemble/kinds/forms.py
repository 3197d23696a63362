"""The form of a text: how many characters of each class it has."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from skmeb._numerics.arrays import slices, spread
from skmeb._tables.cells import Cells, as_objects
from skmeb._tables.levels import level_name
from skmeb._utils.persistence import record
from skmeb._utils.typing import Indices

CLASSES = "digits", "capital letters", "other letters", "spaces", "punctuation marks", "symbols"
#: Only the start of a longer text is counted, and so many texts at a time.
_MAX_LENGTH = 2000
_CHUNK_TEXTS = 4096
#: The characters of a higher code, such as emoji, are symbols.
_MAX_CODE = 0xFFFF
#: Serial codes may gain so many digits.
_MAX_NEW_DIGITS = 3
#: Codes are serial if their numbers, of so many codes, mostly rise with the rows, or span at most
#: so many times the table's rows.
_PROBES = 64
_MAX_SERIAL_SPAN = 10
_DIGITS = re.compile("[0-9]")


@record
@dataclass(frozen=True)
class Form:
    """Measures the texts of a column. In serial codes, up to `max_digits` digits are alike."""

    max_digits: int = 0

    @classmethod
    def fit(cls, cells: Cells, n_rows: int) -> "Form":
        """Learn from the kept cells of a table with `n_rows` rows."""
        places = cells.places[cells.places >= 0]
        texts = map(level_name, cells.values[places[spread(len(places), _PROBES)]])
        digits = ["".join(_DIGITS.findall(text[:_MAX_LENGTH])) for text in texts]
        numbers = np.array([float(each[-15:]) for each in digits if each])
        if len(numbers) < max(0.9 * len(digits), 2):
            return cls()
        low, high = np.quantile(numbers, [0.1, 0.9])
        if np.mean(np.diff(numbers) >= 0) < 0.9 and high - low > _MAX_SERIAL_SPAN * n_rows:
            return cls()
        return cls(int(np.quantile(list(map(len, digits)), 0.9)) + _MAX_NEW_DIGITS)

    def measure(self, cells: Cells) -> Any:
        """Return log(1 + count) of each class, for each distinct value."""
        texts = [level_name(value).strip()[:_MAX_LENGTH] for value in as_objects(cells.values)]
        counts = np.zeros((len(texts), len(CLASSES)))
        for span in slices(len(texts), _CHUNK_TEXTS):
            counts[span] = _counts(texts[span])
        digits = counts[:, 0]
        digits[(digits > 0) & (digits <= self.max_digits)] = max(
            self.max_digits - _MAX_NEW_DIGITS, 1
        )
        return np.log1p(counts)


def _counts(texts: list[str]) -> Indices:
    codes = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), dtype="<u4")
    owners = np.repeat(np.arange(len(texts)), list(map(len, texts)))
    cells = len(CLASSES) * owners + _classes()[np.minimum(codes, _MAX_CODE)]
    return np.bincount(cells, minlength=len(CLASSES) * len(texts)).reshape(len(texts), -1)


@cache
def _classes() -> Indices:
    """Return the place in `CLASSES` of each character."""
    characters = np.arange(_MAX_CODE + 1, dtype="<u4").view("<U1")
    tests = [np.char.isdigit, np.char.isupper, np.char.isalpha, np.char.isspace]
    is_punctuation = np.isin(characters, list(".,:;!?'\"()-_/’‘“”–—…。、"))
    conditions = [test(characters) for test in tests] + [is_punctuation]
    return np.select(conditions, range(len(conditions)), len(conditions))
