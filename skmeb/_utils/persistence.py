"""What keeps a stored model opening: public class paths and a format version."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

#: Raise this, and add a step to `_estimators/migrations.py`, when stored attributes change.
FORMAT_VERSION = 4

_KEY = "_skmeb_format"
_RECORD_KEY = "_skmeb_record"
_MASK_KEY = "_skmeb_mask"
_Class = TypeVar("_Class", bound=type)
_Named = TypeVar("_Named", bound=Callable[..., Any])

_records: dict[str, type] = {}


class _ModuleName(str):
    """A `__module__` that reads as the public module, but finds the defining one in `sys.modules`.

    Pickles record its text, and `inspect.getsource` looks a class's file up by it.
    """

    defining: str

    def __hash__(self) -> int:
        return hash(self.defining)

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.defining)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def public(module: str) -> Callable[[_Named], _Named]:
    """Make a class or a function pickle under `module`, so that its own file may move."""

    def rename(item: Any) -> Any:
        if not isinstance(item, type):
            item.__module__ = module  # a function's source is found through its code
            return item
        name = _ModuleName(module)
        name.defining = item.__module__
        first_line = vars(item).get("__firstlineno__")
        item.__module__ = name
        if first_line is not None:  # Python 3.13 finds the source by this, and has just dropped it
            item.__firstlineno__ = first_line  # type: ignore[attr-defined]
        return item

    return rename


def record(cls: _Class) -> _Class:
    """Let an estimator hold this private dataclass. It is stored as a dict of its fields.

    Its name and its fields are part of the format. Its module is not.
    """
    _records[cls.__name__] = cls
    return cls


class Uncached:
    """A record that pickles only its fields, when it is sent to a worker. Caches are rebuilt."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]


def write_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of `state` that carries the format version."""
    return {**{name: _packed(value) for name, value in state.items()}, _KEY: FORMAT_VERSION}


def format_of(state: dict[str, Any]) -> int:
    """Return the version of a stored `state`."""
    return int(state.get(_KEY, FORMAT_VERSION))


def read_state(state: dict[str, Any], owner: object) -> dict[str, Any]:
    """Return a stored `state` with its records rebuilt. Raise if its format is a later one."""
    version = format_of(state)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {type(owner).__name__} was stored in format {version}, and this skmeb reads "
            f"formats up to {FORMAT_VERSION}. Upgrade skmeb to open it."
        )
    return {name: unpacked(value) for name, value in state.items() if name != _KEY}


def without_zeros(table: Any) -> dict[str, Any]:
    """Return a stored form of a contiguous float array, in which a zero takes one bit."""
    order = "C" if table.flags.c_contiguous else "F"
    entries = table.ravel(order)
    mask = entries != 0
    layout = {"shape": table.shape, "order": order}
    return {_MASK_KEY: np.packbits(mask), "values": entries[mask], **layout}


def _packed(value: Any) -> Any:
    if type(value) is list:
        return list(map(_packed, value))
    if type(value) is dict:
        return {key: _packed(item) for key, item in value.items()}
    if type(value) not in _records.values():
        return value
    packed = {field.name: _packed(getattr(value, field.name)) for field in fields(value)}
    return {_RECORD_KEY: type(value).__name__, **packed}


def unpacked(value: Any) -> Any:
    """Return a stored value with its records rebuilt."""
    if type(value) is list:
        return list(map(unpacked, value))
    if type(value) is not dict:
        return value
    if _MASK_KEY in value:
        entries = np.zeros(np.prod(value["shape"]))
        entries[np.unpackbits(value[_MASK_KEY], count=len(entries)).view(bool)] = value["values"]
        return entries.reshape(value["shape"], order=value["order"])
    arguments = {name: unpacked(item) for name, item in value.items() if name != _RECORD_KEY}
    return _records[value[_RECORD_KEY]](**arguments) if _RECORD_KEY in value else arguments
