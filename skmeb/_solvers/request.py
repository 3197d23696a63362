"""Check the solver and the settings that a caller asks for, and run them on a problem."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

from sklearn.exceptions import ConvergenceWarning

from skmeb._problems.base import Problem
from skmeb._problems.kernel.base import KernelProblem
from skmeb._solvers import registry
from skmeb._solvers.driver import Run, Settings
from skmeb._solvers.verdict import solve_and_judge
from skmeb._utils.checks import check_flag, check_integer, check_number
from skmeb._utils.threads import serial_blas


class Request(NamedTuple):
    """A solver's name, and the checked settings to run it with."""

    solver: str
    settings: Settings
    #: The estimator, whose feature names a warning uses.
    owner: Any = None
    #: Whether this is for the soft margin of hulls that overlap, whose bounds nothing stores.
    is_fallback: bool = False

    @property
    def names(self) -> Any:
        """The names of the columns, or None."""
        return getattr(self.owner, "feature_names_in_", None)

    @classmethod
    def of(cls, solver: str, tol: Any, max_iter: Any, options: Any, verbose: Any) -> "Request":
        """Check the parameters that every estimator and function has."""
        if options is not None and not isinstance(options, Mapping):
            raise ValueError(f"solver_options must be a dict or None; got {options!r}.")
        settings = Settings(
            None if tol is None else check_number("tol", tol, at_least=0),
            None if max_iter is None else check_integer("max_iter", max_iter, at_least=1),
            options or {},
            verbose is not False and check_flag("verbose", verbose),
        )
        return cls(solver, settings)

    def run(self, problem: Problem) -> Run:
        """Solve `problem`. The caller issues the warning, if there is one."""
        method = registry.find(type(problem), self.solver)
        for key in self.settings.options:
            if key not in (known := registry.option_names(method)):
                raise ValueError(
                    f"solver_options has the unknown key {key!r}. Solver {method.name!r} takes "
                    f"{', '.join(map(repr, known)) or 'no options'}."
                )
        # Between small solves, idle BLAS threads would spin on the scans' cores.
        with nullcontext() if isinstance(problem, KernelProblem) else serial_blas():
            return solve_and_judge(problem, method, self.settings, self.names, self.is_fallback)


def warn_unless_converged(warning: str | None, stacklevel: int = 2) -> None:
    """Issue a run's ConvergenceWarning, if one is due.

    Call this once the model is whole, since a warning may be raised as an error.
    """
    if warning is not None:
        warnings.warn(warning, ConvergenceWarning, stacklevel=stacklevel + 1)
