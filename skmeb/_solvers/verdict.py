"""Solve a problem, and decide whether its answer has converged or needs a warning."""

from dataclasses import replace
from typing import Any

from skmeb._problems.base import Problem
from skmeb._problems.collinear import prefer_smallest
from skmeb._problems.conditioning import ROUNDED_TOL
from skmeb._problems.hulls import ReducedHulls
from skmeb._problems.kernel.soft_margin import KernelSoftMargin
from skmeb._problems.soft_ball import SoftBall
from skmeb._problems.soft_margin import SoftMargin
from skmeb._solvers import routes
from skmeb._solvers.driver import EXACT, Method, Run, Settings, solve, tolerance
from skmeb._solvers.preconditioning import precondition

LOWER_C = "Lower C, or standardise the columns"
_STANDARDISE = "Standardise the columns, or drop extreme rows"


def solve_and_judge(
    problem: Problem, method: Method, settings: Settings, names: Any, is_fallback: bool
) -> Run:
    """Run `method`. `names` are those of the columns, or None.

    The caller issues the warning, since one raised in a worker process would be lost.
    """
    tol = tolerance(problem, method, settings)
    quiet = replace(settings, verbose=False)
    with routes.traced() as route:
        run = _solve_uniquely(problem, method, settings)
        is_sound = precondition(
            problem, tol, lambda twin: _solve_uniquely(twin, method, quiet).converged
        )
    run = run._replace(route=tuple(route))
    run.history[-1, 2:] = problem.lower, problem.upper
    # The default tolerance gives way to the rounding of the coordinates, but only so far.
    is_rounded = settings.tol is None and problem.is_solved(tol) and problem.is_within(ROUNDED_TOL)
    if is_sound and (problem.is_within(tol) or is_rounded):
        return run._replace(converged=True)
    if is_fallback:
        warning = f"On the soft margin, solver {run.solver!r} {_ending(run, problem.gap, tol)}."
    else:
        warning = shortcoming(run, problem.lower, problem.upper, problem.gap, tol)
    has_price = isinstance(problem, SoftMargin | KernelSoftMargin) and not is_fallback
    remedy = LOWER_C if has_price else _STANDARDISE
    if isinstance(problem, ReducedHulls):
        remedy += ", or use SoftMarginSVM"
    warning += blame(problem, names) or advice(run, problem.lower, remedy)
    return run._replace(converged=False, warning=warning)


def blame(problem: Problem, names: Any) -> str:
    """Return the sentences that name the column at fault and its remedy, or nothing."""
    if (culprit := problem.culprit()) is None:
        return ""
    name = culprit.column if names is None else repr(str(names[culprit.column]))
    return f" The likely cause is column {name}, which {culprit.fault}. {culprit.remedy}."


def _solve_uniquely(problem: Problem, method: Method, settings: Settings) -> Run:
    run = solve(problem, method, settings)
    # The papers' solvers are not exact enough to show that the optimum is flat.
    if isinstance(problem, SoftBall) and method.name == EXACT and not run.capped:
        prefer_smallest(problem)
    return run


def shortcoming(run: Run, lower: float, upper: float, gap: float, tol: float) -> str:
    """Return the sentences on how a run ended, and on its bounds."""
    bracket = f"[{lower:.10g}, {upper:.10g}]"
    return f"Solver {run.solver!r} {_ending(run, gap, tol)}. The optimum still lies in {bracket}."


def advice(run: Run, lower: float, remedy: str) -> str:
    """Return the sentence on what to do. `remedy` is for a run that `max_iter` did not end."""
    if run.capped:
        remedy = "Raise max_iter"
    if lower > 0:
        remedy += ", or raise tol"
    if run.solver != EXACT:
        remedy += ", or use solver='auto'"
    return f" {remedy}."


def _ending(run: Run, gap: float, tol: float) -> str:
    ending = "reached max_iter" if run.capped else "could make no more progress"
    if gap <= tol:
        ending += " on an answer that large values hide"
    else:
        ending += f" at a gap of {gap:.2e}, above tol={tol:.2e}"
    if run.solver == EXACT:
        ending += f", by way of {', '.join(run.route)}"
    return ending
