"""The checked parameters of a `BallEnsemble`, with what "auto" stands for."""

import math
from typing import Any, NamedTuple

from skmeb._problems.kernel.balls import KernelSquaredBall
from skmeb._solvers import registry
from skmeb._tables.census import Census
from skmeb._tables.schema import asked_roles
from skmeb._utils.checks import check_flag, check_integer, check_jobs, check_number

_AUTO_BALLS = 4
#: The rows that "auto" keeps.
_AUTO_ROWS = 8192
#: The entries that it keeps of a wide table, and the rows that it keeps at least.
_AUTO_ENTRIES = 1 << 22
_AUTO_WIDE_ROWS = 2048
#: The alarms that it keeps rows for under a small `contamination`, and the most entries for that.
_AUTO_ALARMS = 20
_AUTO_MAX_ENTRIES = 1 << 24
#: The rows that it keeps for each level that has them, so that every level is a context.
_AUTO_LEVEL_ROWS = 8


class Settings(NamedTuple):
    """They hold for one table."""

    contamination: float
    n_balls: int
    #: The rows to keep, and how far "auto" may raise that for a column of many levels.
    min_capacity: int
    max_capacity: int
    window: int | None
    labels: list[Any] | None
    #: The roles and date formats that were asked for, by column number.
    roles: dict[int, str]
    is_ordered: bool
    solver: str
    n_jobs: int | None
    verbose: bool

    @classmethod
    def of(cls, estimator: Any, shape: tuple[int, int], labels: list[Any] | None) -> "Settings":
        """Check the estimator's parameters, for a table whose columns have these labels.

        `shape` has the number of columns, and the numbers that a typical row stores.
        """
        n_columns, row_entries = shape
        contamination = check_number("contamination", estimator.contamination, above=0, at_most=0.5)
        registry.find(KernelSquaredBall, estimator.solver)
        check_jobs(estimator.n_jobs)
        affordable = _AUTO_ENTRIES // row_entries
        usual = min(max(affordable, _AUTO_WIDE_ROWS), _AUTO_ROWS)
        needed = min(math.ceil(_AUTO_ALARMS / contamination), _AUTO_MAX_ENTRIES // row_entries)
        capacity = _count_or_auto("max_samples", estimator.max_samples, max(usual, needed))
        window = estimator.window
        return cls(
            contamination,
            _count_or_auto("n_estimators", estimator.n_estimators, _AUTO_BALLS),
            capacity,
            _count_or_auto("max_samples", estimator.max_samples, max(capacity, affordable)),
            None if window is None else check_integer("window", window, at_least=1),
            labels,
            asked_roles(estimator.column_roles, labels, n_columns),
            check_flag("ordered", estimator.ordered),
            estimator.solver,
            estimator.n_jobs,
            check_flag("verbose", estimator.verbose),
        )

    def columns_with(self, *roles: str) -> list[int]:
        """Return the columns for which one of these roles was asked."""
        return sorted(column for column, role in self.roles.items() if role in roles)

    def capacity(self, census: Census | None) -> int:
        """Return the rows to keep."""
        wanted = 0 if census is None else _AUTO_LEVEL_ROWS * census.most_levels(_AUTO_LEVEL_ROWS)
        return min(max(wanted, self.min_capacity), self.max_capacity)


def _count_or_auto(name: str, value: Any, automatic: int) -> int:
    if isinstance(value, str) and value == "auto":
        return automatic
    return check_integer(f"{name}, if not 'auto',", value, at_least=1)
