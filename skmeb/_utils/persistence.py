"""What keeps a stored model opening: public class paths and a format version."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

#: Raise this, and migrate the older state in `read_state`, when stored attributes change.
FORMAT_VERSION = 2

_KEY = "_skmeb_format"
_RECORD_KEY = "_skmeb_record"
_Class = TypeVar("_Class", bound=type)

_records: dict[str, type] = {}


def public(module: str) -> Callable[[_Class], _Class]:
    """Make a class pickle under `module`, so that its own file may move."""

    def rename(cls: _Class) -> _Class:
        cls.__module__ = module
        return cls

    return rename


def record(cls: _Class) -> _Class:
    """Let an estimator hold this private dataclass. It is stored as a dict of its fields.

    Its name and its fields are part of the format. Its module is not.
    """
    _records[cls.__name__] = cls
    return cls


def write_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of `state` that carries the format version."""
    return {**{name: _packed(value) for name, value in state.items()}, _KEY: FORMAT_VERSION}


def read_state(state: dict[str, Any], owner: object) -> dict[str, Any]:
    """Return a stored `state` in the present format."""
    version = state.get(_KEY, FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {type(owner).__name__} was stored in format {version}, and this skmeb reads "
            f"formats up to {FORMAT_VERSION}. Upgrade skmeb to open it."
        )
    return {name: _unpacked(value) for name, value in state.items() if name != _KEY}


def _packed(value: Any) -> Any:
    if type(value) is list:
        return list(map(_packed, value))
    if type(value) not in _records.values():
        return value
    packed = {field.name: _packed(getattr(value, field.name)) for field in fields(value)}
    return {_RECORD_KEY: type(value).__name__, **packed}


def _unpacked(value: Any) -> Any:
    if type(value) is list:
        return list(map(_unpacked, value))
    if type(value) is not dict or _RECORD_KEY not in value:
        return value
    arguments = {name: _unpacked(item) for name, item in value.items() if name != _RECORD_KEY}
    return _records[value[_RECORD_KEY]](**arguments)
