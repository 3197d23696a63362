"""How a column of text spells numbers, dates or durations.

`of` decides a spelling once, from the distinct texts of a training column. `read` then reads each
text by itself, so that no value depends on its batch. A spelling made without arguments reads
whatever a single cell makes clear.
"""

from skmeb._ensemble.spellings.dates import DateSpelling
from skmeb._ensemble.spellings.durations import DurationSpelling
from skmeb._ensemble.spellings.numbers import NumberSpelling

__all__ = ["DateSpelling", "DurationSpelling", "NumberSpelling"]
