"""Fit a C-SVM of each class against all the others."""

from functools import partial

import numpy as np

from skmeb._estimators.fitting import Fit, warm_start
from skmeb._estimators.one_vs_one import OneVsOne, constant
from skmeb._estimators.spaces import LinearSpace
from skmeb._rows.base import Rows
from skmeb._solvers.separation import Separator, Task
from skmeb._solvers.soft_margin.in_memory import table_of
from skmeb._utils.tasks import run_tasks
from skmeb._utils.threads import in_parallel, team_size
from skmeb._utils.typing import Floats

#: With fewer entries in the rows, threads would mostly wait for the interpreter.
_THREADED_ENTRIES = 20_000


def fit_classes(problem: OneVsOne, loss: str, previous: Fit) -> list[Separator]:
    """Fit each class. As in `LinearSVC`, its factor is on its rows in its own model only."""
    n_classes = len(problem.labelled.classes)
    codes = np.flatnonzero(problem.labelled.has_weight).tolist()
    previous = previous if len(previous.get("intercept_", ())) == n_classes else {}
    factors = problem.labelled.factors
    plain = problem.labelled.weight_array / np.where(factors, factors, 1)[problem.labelled.codes]
    fit_class = partial(_fit_class, problem, loss, plain, previous)
    rows = problem.data
    assert isinstance(rows, Rows)
    if isinstance(problem.space, LinearSpace) and loss != "hinge" and table_of(rows):
        is_large = rows.shape[0] * rows.row_entries >= _THREADED_ENTRIES
        fits = run_tasks(fit_class, codes, team_size(problem.n_jobs) if is_large else 1)
    else:
        fits = in_parallel(fit_class, codes, problem.n_jobs)
    found = dict(zip(codes, fits, strict=True))
    if len(codes) < n_classes:
        found = dict.fromkeys(range(n_classes), _loser(fits)) | found
    return [found[code]._replace(number=code) for code in range(n_classes)]


def _fit_class(problem: OneVsOne, loss: str, plain: Floats, previous: Fit, code: int) -> Separator:
    is_own = problem.labelled.codes == code
    weights = np.where(is_own, problem.labelled.weight_array, plain)
    start = None
    if previous:
        normal = previous["coef_"][code] if "coef_" in previous else None
        duals = previous["_packed_coef_"][code]
        start = warm_start(problem.data, normal, previous["support_"], duals)
    task = Task((2 * is_own.view(np.int8) - 1) * (weights > 0), weights, None, start)
    return problem.space.soft_margin(problem.data, loss, task, problem.request)


def _loser(found: list[Separator]) -> Separator:
    """Return the model of a class without weight: 1 below the others' mean, so never the best."""
    first = found[0]
    if first.origin is not None:
        level = float(np.mean([each.score_at(first.origin) for each in found]))
        coef = np.mean([each.coef for each in found], axis=0)
        return constant(level - 1, first)._replace(coef=coef)
    support, places = np.unique(np.concatenate([x.support for x in found]), return_inverse=True)
    coef = np.bincount(places, np.concatenate([each.coef for each in found])) / len(found)
    level = float(np.mean([each.level for each in found]))
    return constant(level - 1, first)._replace(support=support, coef=coef)
