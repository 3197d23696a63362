"""Stop worker threads whose caller has gone. Ctrl-C itself reaches only the main thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class Cancelled(BaseException):
    """Unwinds a worker. Like `KeyboardInterrupt`, it passes ``except Exception``."""


class Cancellation:
    """A flag that a caller sets for its workers, and for theirs in turn."""

    def __init__(self) -> None:
        self._parent = _current.get()
        self._is_set = False

    def __reduce__(self) -> tuple[Any, ...]:
        # It cannot reach another process, which joblib terminates instead.
        return type(self), ()

    def cancel(self) -> None:
        """Make the workers raise `Cancelled` at their next check."""
        self._is_set = True

    def is_set(self) -> bool:
        """Tell whether this caller, or one that it works for, has cancelled."""
        return self._is_set or (self._parent is not None and self._parent.is_set())

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Make this thread one of the workers within the block."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


_current: ContextVar[Cancellation | None] = ContextVar("cancellation", default=None)


def check_cancelled() -> None:
    """Raise `Cancelled` if nobody waits for this thread's result any more."""
    cancellation = _current.get()
    if cancellation is not None and cancellation.is_set():
        raise Cancelled
