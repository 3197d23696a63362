"""The one loop around every solver: gap test, iteration cap, history and progress."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from skmeb._problems.base import Problem
from skmeb._solvers import routes
from skmeb._utils.cancellation import check_cancelled
from skmeb._utils.typing import Floats

EXACT = "active-set"

#: A solver yields this when its paper's stopping rule asks for more than a small gap.
KEEP_GOING = True

Steps = Iterator[bool | None]

_PROGRESS_SECONDS = 0.1
#: The calls of a `Schedule` that are due grow by this factor, so their number is logarithmic.
_SCHEDULE_GROWTH = 1.02


@dataclass(frozen=True)
class Method:
    """One algorithm for one problem: a row of the registry.

    ``run(problem, tol, **options)`` is a generator. It offers points to the problem,
    yields after its start and after each iteration, and returns if it can do no more.
    Its keyword-only parameters are the `solver_options`.
    """

    name: str
    problem: type[Problem]
    run: Callable[..., Steps]
    #: None stands for the problem's `exact_tol`.
    tol: float | None
    max_iter: int


@dataclass(frozen=True)
class Settings:
    """What the caller chose. None stands for the method's default."""

    tol: float | None = None
    max_iter: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = False


class Run(NamedTuple):
    """How a solve went. The answer itself stays in the problem."""

    solver: str
    n_iter: int
    #: Rows of (iteration, seconds, lower bound, upper bound), thinned in long runs.
    history: Floats
    #: Whether `max_iter` ended it.
    capped: bool
    #: The driver takes a bracket that rounding keeps open for closed. `verdict` does not.
    converged: bool
    #: The text of the ConvergenceWarning that is due, or None.
    warning: str | None = None
    #: The methods that ran, in order.
    route: tuple[str, ...] = ()


class Schedule:
    """Spaces out a costly step geometrically: each of the first 50 calls, then ever 2% later."""

    def __init__(self) -> None:
        self._calls = 0
        self._next = 0.0

    def is_due(self) -> bool:
        """Count a call, and tell whether to take the step."""
        self._calls += 1
        if self._calls < self._next:
            return False
        self._next = _SCHEDULE_GROWTH * self._calls
        return True


def tolerance(problem: Problem, method: Method, settings: Settings) -> float:
    """Return the caller's `tol`, or else the method's default."""
    return (method.tol or problem.exact_tol) if settings.tol is None else settings.tol


def solve(problem: Problem, method: Method, settings: Settings) -> Run:
    """Run `method` until `problem` is solved, the cap is met or the solver gives up."""
    with routes.traced() as route:
        if method.name != EXACT:  # which has routes of its own
            routes.note(method.name)
        return _iterate(problem, method, settings, route)._replace(route=tuple(route))


def _iterate(problem: Problem, method: Method, settings: Settings, route: list[str]) -> Run:
    tol = tolerance(problem, method, settings)
    max_iter = method.max_iter if settings.max_iter is None else settings.max_iter
    started = time.perf_counter()
    history: list[tuple[int, float, float, float]] = []
    n_iter = 0
    shown = -_PROGRESS_SECONDS
    schedule = Schedule()
    for n_iter, keep_going in enumerate(method.run(problem, tol, **settings.options)):
        check_cancelled()
        seconds = time.perf_counter() - started
        if schedule.is_due():
            history.append((n_iter, seconds, problem.lower, problem.upper))
        if settings.verbose and seconds >= shown + _PROGRESS_SECONDS:
            show_progress(title(method.name, route), n_iter, problem, seconds, end="")
            shown = seconds
        if n_iter >= max_iter or (not keep_going and problem.is_solved(tol)):
            break
    seconds = time.perf_counter() - started
    if history and history[-1][0] == n_iter:
        history.pop()
    history.append((n_iter, seconds, problem.lower, problem.upper))
    if settings.verbose:
        show_progress(title(method.name, route), n_iter, problem, seconds, end="\n")
    return Run(method.name, n_iter, np.array(history), n_iter >= max_iter, problem.is_solved(tol))


def exhaust(steps: Steps, problem: Problem, tol: float, max_iter: int) -> None:
    """Run a solver on a helper problem, with no record and no warning."""
    for _ in islice(steps, max_iter + 1):
        check_cancelled()
        if problem.is_solved(tol):
            return


def title(solver: str, route: Sequence[str]) -> str:
    """Return a solver's name, with the other methods that it ran in brackets."""
    others = ", ".join(name for name in route if name != solver)
    return f"{solver} ({others})" if others else solver


def show_progress(name: str, n_iter: int, problem: Any, seconds: float, end: str) -> None:
    """Write the `lower`, `upper` and `gap` of a problem or an answer to stderr."""
    line = (
        f"{name}: iteration {n_iter}, bounds [{problem.lower:.10g}, {problem.upper:.10g}], "
        f"gap {problem.gap:.1e}, {seconds:.2f} s"
    )
    print(f"\r{line:<100}", end=end, file=sys.stderr, flush=True)
