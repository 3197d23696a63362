"""The one loop around every solver: gap test, iteration cap, history and progress."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from skmeb._numerics.cancellation import check_cancelled
from skmeb._problems.base import Problem
from skmeb._typing import Floats

#: A solver yields this when its paper's stopping rule asks for more than a small gap.
KEEP_GOING = True

Steps = Iterator[bool | None]

_PROGRESS_SECONDS = 0.1


@dataclass(frozen=True)
class Method:
    """One algorithm for one problem: a row of the solver table.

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
    converged: bool
    #: Rows of (iteration, seconds, lower bound, upper bound), thinned in long runs.
    history: Floats
    #: The text of the ConvergenceWarning that is due, or None.
    complaint: str | None
    #: Whether `max_iter` ended it.
    capped: bool


class Schedule:
    """Spaces out a costly chore: each of the first 50 calls, then ever 2% more."""

    def __init__(self) -> None:
        self._calls, self._next = 0, 0.0

    def is_due(self) -> bool:
        """Count a call, and tell whether to do the chore."""
        self._calls += 1
        if self._calls < self._next:
            return False
        self._next = 1.02 * self._calls
        return True


def solve(problem: Problem, method: Method, settings: Settings) -> Run:
    """Run `method` until `problem` is solved, the cap is met or the solver gives up.

    The caller issues the warning, since one raised in a worker process would be lost.
    """
    tol = (method.tol or problem.exact_tol) if settings.tol is None else settings.tol
    max_iter = method.max_iter if settings.max_iter is None else settings.max_iter
    started = time.perf_counter()
    history: list[tuple[int, float, float, float]] = []
    n_iter, shown, schedule = 0, -_PROGRESS_SECONDS, Schedule()
    for n_iter, keep_going in enumerate(method.run(problem, tol, **settings.options)):
        check_cancelled()
        seconds = time.perf_counter() - started
        if schedule.is_due():
            history.append((n_iter, seconds, problem.lower, problem.upper))
        if settings.verbose and seconds >= shown + _PROGRESS_SECONDS:
            _show_progress(method.name, n_iter, problem, seconds, end="")
            shown = seconds
        if n_iter >= max_iter or (not keep_going and problem.is_solved(tol)):
            break
    seconds = time.perf_counter() - started
    if history and history[-1][0] == n_iter:
        history.pop()
    history.append((n_iter, seconds, problem.lower, problem.upper))
    if settings.verbose:
        _show_progress(method.name, n_iter, problem, seconds, end="\n")
    converged = bool(problem.is_solved(tol))
    capped = n_iter >= max_iter
    complaint = None if converged else _complaint(problem, method, tol, capped)
    return Run(method.name, n_iter, converged, np.array(history), complaint, capped)


def exhaust(steps: Steps, problem: Problem, tol: float, max_iter: int) -> None:
    """Run a solver on a helper problem, with no record and no complaint."""
    for _ in islice(steps, max_iter + 1):
        check_cancelled()
        if problem.is_solved(tol):
            return


def _show_progress(name: str, n_iter: int, problem: Problem, seconds: float, end: str) -> None:
    line = (
        f"{name}: iteration {n_iter}, bounds [{problem.lower:.10g}, {problem.upper:.10g}], "
        f"gap {problem.gap:.1e}, {seconds:.2f} s"
    )
    print(f"\r{line:<100}", end=end, file=sys.stderr, flush=True)


def _complaint(problem: Problem, method: Method, tol: float, capped: bool) -> str:
    cause = "reached max_iter" if capped else "could make no more progress"
    remedy = "Raise max_iter" if capped else "Standardise the columns, or drop extreme rows"
    if problem.lower > 0:
        remedy += ", or raise tol"
    if method.name != "active-set":
        remedy += ", or use solver='auto'"
    return (
        f"Solver {method.name!r} {cause} at a gap of {problem.gap:.2e}, above tol={tol:.2e}. "
        f"The optimum still lies in [{problem.lower:.10g}, {problem.upper:.10g}]. {remedy}."
    )
