"""The form of a text, such as "Aa-9" for "Inv-2041", and its length."""

import re
from functools import lru_cache

import numpy as np

from skmeb._tables.cells import Cells, as_objects
from skmeb._tables.levels import is_gap_text, level_name
from skmeb._utils.typing import Floats

_RUN = re.compile(r"([9Aa ])\1+")
_PUNCTUATION = re.compile("[.,:;!?'\"()/’‘“”–—…。、_-]")
_SYMBOL = re.compile("[^9Aa .]")


class _Classes(dict[int, str]):
    """From a character to "9", "A", "a" or a space. Any other stands for itself."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        tests = character.isdigit(), character.isupper(), character.isalpha(), character.isspace()
        return self.setdefault(code, "9Aa "[tests.index(True)] if any(tests) else character)


_CLASSES = _Classes()


def forms_of(cells: Cells, is_coarse: bool) -> Cells:
    """Write each run of digits, of capitals or of other letters as one sign.

    A coarse form only lists the classes of character, with "." for punctuation and "#" for symbols.
    """
    shapes = [text.translate(_CLASSES) for text in _texts(cells)]
    form_of = {shape: _form(shape, is_coarse) for shape in dict.fromkeys(shapes)}
    forms = list(dict.fromkeys(form_of.values()))
    place_of = {form: place if form else -1 for place, form in enumerate(forms)}
    places = np.array([place_of[form_of[shape]] for shape in shapes], dtype=np.intp)
    return Cells(np.array(forms, dtype=object), cells.by_row(places, -1))


def lengths_of(cells: Cells) -> Floats:
    """Return the number of characters, without outer spaces."""
    return cells.by_row(np.array([len(text) or np.nan for text in _texts(cells)], float), np.nan)


def _texts(cells: Cells) -> list[str]:
    texts = (level_name(value).strip() for value in as_objects(cells.values).tolist())
    return ["" if is_gap_text(text) else text for text in texts]


@lru_cache(maxsize=256)
def _form(shape: str, is_coarse: bool) -> str:
    if not is_coarse:
        return _RUN.sub(r"\1", shape)
    present = set(_SYMBOL.sub("#", _PUNCTUATION.sub(".", "".join(set(shape)))))
    return "".join(sign for sign in "Aa9 .#" if sign in present).replace(" ", "_")
