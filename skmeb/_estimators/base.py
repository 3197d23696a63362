"""What all estimators share: the solver's parameters, the certificate and the stored form."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators.posing import Request, warn_unless_converged
from skmeb._inputs import Data, apply, is_dask
from skmeb._numerics.arrays import spread
from skmeb._problems.base import Problem, WarmStart
from skmeb._rows.base import Rows
from skmeb._rows.memory import converted
from skmeb._utils.checks import check_flag
from skmeb._utils.persistence import read_state, write_state
from skmeb._utils.typing import Floats, Indices


class Stored(BaseEstimator):
    """An estimator that pickles with a format version, and takes sparse input."""

    def __getstate__(self) -> dict[str, Any]:
        return write_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(read_state(state, self))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "solver_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _forget(self) -> dict[str, Any]:
        """Remove and return the previous fit, so that a failed fit leaves no half of one."""
        fitted = [name for name in vars(self) if name.endswith("_") and not name.endswith("__")]
        return {name: self.__dict__.pop(name) for name in fitted}

    def _remember(self, fitted: dict[str, Any]) -> None:
        """Take on a fit that `_forget` has returned."""
        self.__dict__.update(fitted)

    def _apply(self, function: Callable[[Data], Any], X: Any) -> Any:
        """Return a bound method's result on `X`. A lazy result holds a copy, to outlive a refit."""
        check_is_fitted(self)
        model = copy.copy(self) if is_dask(X) else self
        return apply(getattr(model, function.__name__), X, model)


class Certified(Stored):
    """An estimator that runs a solver and stores its certificate."""

    def __init__(
        self,
        *,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        solver_options: dict[str, Any] | None = None,
        warm_start: bool = False,
        verbose: bool = False,
    ) -> None:
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.solver_options = solver_options
        self.warm_start = warm_start
        self.verbose = verbose

    def _begin(self) -> tuple[Request, dict[str, Any]]:
        """Check the common parameters; return them, and the previous fit if it is wanted."""
        request = Request.of(
            self.solver, self.tol, self.max_iter, self.solver_options, self.verbose
        )
        warm = check_flag("warm_start", self.warm_start)
        previous = self._forget()
        return request._replace(owner=self), previous if warm and "solver_" in previous else {}

    def _solve(
        self, problem: Problem, data: Data, request: Request, previous: dict[str, Any]
    ) -> None:
        """Solve a ball, and store its certificate."""
        if previous:
            center, support = previous.get("center_"), previous["support_"]
            if center is not None and not _is_near(center, data):
                center = None
            problem.start = warm_start(data, center, support, previous["dual_coef_"])
        run = request.run(problem)
        self.lower_bound_, self.upper_bound_ = float(problem.lower), float(problem.upper)
        self.gap_, self.converged_ = float(problem.gap), run.converged
        self.support_, self.dual_coef_ = problem.support, problem.dual_coef
        self.solver_, self.n_iter_, self.history_ = run.solver, run.n_iter, run.history
        self.n_samples_fit_, self._warning_ = data.shape[0], run.warning

    def _finish(self) -> None:
        """Warn only once the model is whole, since a warning may be raised as an error."""
        warn_unless_converged(self.__dict__.pop("_warning_"))


def warm_start(data: Data, point: Floats | None, support: Indices, weights: Floats) -> WarmStart:
    """Return what a previous solution can still say about `data`."""
    n, d = data.shape
    kept = (support < n) & (weights != 0)
    point = point if point is not None and len(point) == d else None
    return WarmStart(point, support[kept], np.abs(weights[kept]))


def _is_near(center: Floats, data: Data) -> bool:
    """Tell whether a previous centre is close enough for the rows to differ, seen from it."""
    if len(center) != data.shape[1]:
        return False
    if isinstance(data, Rows):
        sample = converted(data.sample(32).points)
    else:
        sample = converted(data[spread(len(data), 32)].project(center))
    return bool(sample.distances(center).min() <= 1e4 * sample.distances(sample.row(0)).max())
