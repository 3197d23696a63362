"""Solve a problem, and decide whether its answer has converged or needs a warning."""

from dataclasses import replace
from typing import Any

from skmeb._problems.base import Problem
from skmeb._problems.collinear import prefer_smallest
from skmeb._problems.conditioning import ROUNDED_TOL
from skmeb._problems.hinge import LinearHinge
from skmeb._problems.hulls import ReducedHulls
from skmeb._problems.kernel.hinge import KernelHinge
from skmeb._problems.soft_ball import SoftBall
from skmeb._solvers import routes
from skmeb._solvers.driver import EXACT, Method, Run, Settings, solve, tolerance
from skmeb._solvers.preconditioning import precondition


def solve_and_judge(problem: Problem, method: Method, settings: Settings, names: Any) -> Run:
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
    warning = _shortcoming(problem, run, tol) + (blame(problem, names) or _advice(problem, run))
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


def _shortcoming(problem: Problem, run: Run, tol: float) -> str:
    ending = "reached max_iter" if run.capped else "could make no more progress"
    if problem.is_within(tol):
        ending += " on an answer that large values hide"
    else:
        ending += f" at a gap of {problem.gap:.2e}, above tol={tol:.2e}"
    if run.solver == EXACT:
        ending += f", by way of {', '.join(run.route)}"
    bracket = f"[{problem.lower:.10g}, {problem.upper:.10g}]"
    if isinstance(problem, LinearHinge) or type(problem) is KernelHinge:
        penalty = ", with its penalty," if isinstance(problem, KernelHinge) else ""
        return (
            f"On the soft margin, solver {run.solver!r} {ending}. The least total hinge "
            f"loss{penalty} lies in {bracket}, and the model has the upper value."
        )
    return f"Solver {run.solver!r} {ending}. The optimum still lies in {bracket}."


def _advice(problem: Problem, run: Run) -> str:
    remedy = "Raise max_iter" if run.capped else "Standardise the columns, or drop extreme rows"
    if isinstance(problem, KernelHinge) and problem.exceeds_cache():
        setting = "max_iter or cache_size" if run.capped else "cache_size"
        remedy = f"Raise {setting}, or use SoftMarginSVM with a smaller C"
    if problem.lower > 0:
        remedy += ", or raise tol"
    if isinstance(problem, ReducedHulls) and not run.capped:
        remedy += ", or use SoftMarginSVM"
    if run.solver != EXACT:
        remedy += ", or use solver='auto'"
    return f" {remedy}."
