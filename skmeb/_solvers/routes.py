"""How a solver picks among its methods, and records what it ran. `table.py` lists them."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

_trace: ContextVar[list[str] | None] = ContextVar("trace", default=None)
#: Names that tests and benchmarks have turned on or off, for all threads.
_switches: dict[str, bool] = {}


def always(*_: Any) -> bool:
    """Suit any problem, as its last route must."""
    return True


class Route(NamedTuple):
    """One way to solve a problem.

    ``run(problem, tol)`` is a solver's generator. It returns True to hand the problem, with its
    bounds so far, on to the next route that suits.
    """

    name: str
    run: Callable[..., Any]
    suits: Callable[..., bool] = always


def walk(routes: Sequence[Route], problem: Any, tol: float) -> Generator[bool | None, None, None]:
    """Run the routes that suit, in order, until one keeps the problem."""
    for name, run, suits in routes:
        if suits is always:
            note(name)
        elif not takes(name, suits(problem)):
            continue
        if not (yield from run(problem, tol)):
            return


def takes(name: str, suits: bool = True) -> bool:
    """Tell whether to run an optional route or inner engine, and record it if so."""
    if is_taken := _switches.get(name, suits):
        note(name)
    return bool(is_taken)


def note(name: str) -> None:
    """Record that a method runs. Each is listed once, where it first ran."""
    names = _trace.get()
    if names is not None and name not in names:
        names.append(name)


@contextmanager
def traced() -> Iterator[list[str]]:
    """Collect the names of the methods that run in this thread, for an outer trace too."""
    names: list[str] = []
    token = _trace.set(names)
    try:
        yield names
    finally:
        _trace.reset(token)
        for name in names:
            note(name)


@contextmanager
def switched(switches: dict[str, bool]) -> Iterator[None]:
    """Take the named routes always, or never, within the block."""
    earlier = dict(_switches)
    _switches.update(switches)
    try:
        yield
    finally:
        _switches.clear()
        _switches.update(earlier)
