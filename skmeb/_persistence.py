"""What keeps a stored model opening: public class paths and a format version."""

from collections.abc import Callable
from typing import Any, TypeVar

#: Raise this, and migrate the older state in `read_state`, when stored attributes change.
FORMAT_VERSION = 1

_KEY = "_skmeb_format"
_Class = TypeVar("_Class", bound=type)


def public(module: str) -> Callable[[_Class], _Class]:
    """Make a class pickle under `module`, so that its own file may move."""

    def rename(cls: _Class) -> _Class:
        cls.__module__ = module
        return cls

    return rename


def write_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of `state` that carries the format version."""
    return {**state, _KEY: FORMAT_VERSION}


def read_state(state: dict[str, Any], owner: object) -> dict[str, Any]:
    """Return a stored `state` in the present format."""
    version = state.get(_KEY, FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {type(owner).__name__} was stored in format {version}, and this skmeb reads "
            f"formats up to {FORMAT_VERSION}. Upgrade skmeb to open it."
        )
    return {name: value for name, value in state.items() if name != _KEY}
