"""The table of kinds, and the roles that a user may ask for."""

from typing import Any

import numpy as np

from skmeb._ensemble.kinds.base import Kind, Verdict
from skmeb._ensemble.kinds.categories import Categories
from skmeb._ensemble.kinds.clocks import Clocks
from skmeb._ensemble.kinds.column import Column
from skmeb._ensemble.kinds.constants import Constants
from skmeb._ensemble.kinds.identifiers import Identifiers
from skmeb._ensemble.kinds.measurements import Measurements
from skmeb._tables.cells import OBJECT_MARK
from skmeb._utils.checks import check_choice

#: A column has the first kind that recognises it.
KINDS: tuple[type[Kind], ...] = Clocks, Constants, Measurements, Identifiers, Categories

ROLES = "number", "category", "time", "identifier", "text", "ignore"
#: The roles whose values are counted as levels.
LEVEL_ROLES = "category", "identifier", "text"


class UnusableColumnError(ValueError, TypeError):
    """A column's values cannot be read. scikit-learn raises either type for that."""


def recognise(column: Column) -> tuple[type[Kind], Verdict]:
    """Return a column's kind, and why it has it."""
    _check_objects(column)
    for kind in KINDS:
        if column.role in (None, *kind.ROLES) and (verdict := kind.recognise(column)):
            return kind, verdict
    examples = ", ".join(repr(value)[:40] for value in column.cells.values[:3].tolist())
    raise ValueError(
        f"{column.label} of X cannot have the role {column.role!r}: it holds values such as "
        f"{examples}. Convert it, or give it another role in column_roles."
    )


def asked_roles(column_roles: Any, categorical: Any, labels: Any, n_columns: int) -> dict[int, str]:
    """Check `column_roles` and `categorical_features`, and return the roles by column number."""
    roles = dict.fromkeys(_categorical_columns(categorical, labels, n_columns), "category")
    if column_roles is None:
        return roles
    if not isinstance(column_roles, dict):
        raise ValueError(
            f"column_roles must be None, or a dict from columns to roles; got {column_roles!r}."
        )
    for key, role in column_roles.items():
        check_choice(f"The role of {key!r} in column_roles", role, ROLES)
        if labels is not None and key in labels:
            roles[labels.index(key)] = role
        elif isinstance(key, int | np.integer) and 0 <= key < n_columns:
            roles[int(key)] = role
        else:
            raise ValueError(
                f"column_roles names {key!r}, which is not a column of X. Give a column's name, "
                f"or its number below {n_columns}."
            )
    return roles


def _categorical_columns(chosen: Any, labels: Any, n_columns: int) -> list[int]:
    if chosen is None or (isinstance(chosen, str) and chosen == "from_dtype"):
        return []
    listed = np.asarray(chosen)
    if listed.shape == (0,):
        return []
    if listed.shape == (n_columns,) and listed.dtype.kind == "b":
        return np.flatnonzero(listed).tolist()
    is_numbered = listed.ndim == 1 and listed.dtype.kind in "iu"
    if is_numbered and listed.min() >= 0 and listed.max() < n_columns:
        return listed.tolist()
    if listed.ndim == 1 and listed.dtype.kind in "UO":
        for name in listed.tolist():
            if name not in (labels or []):
                raise ValueError(
                    f"categorical_features names {name!r}, which is not a column of X. Pass a "
                    "frame that has it, or give column numbers."
                )
        return [labels.index(name) for name in listed.tolist()]
    raise ValueError(
        "categorical_features must be 'from_dtype', None, a list of column names, a list of column "
        f"numbers below {n_columns}, or a mask of {n_columns} booleans; got {chosen!r}."
    )


def _check_objects(column: Column) -> None:
    """Refuse a column that mostly holds lists or the like. A few of them are unreadable cells."""
    if not column.has_objects:
        return
    values, counts = column.cells.values, column.cells.counts
    is_object = np.array([isinstance(x, str) and x.startswith(OBJECT_MARK) for x in values], bool)
    if 2 * counts[is_object].sum() > counts.sum():
        raise UnusableColumnError(
            f"{column.label} of X holds a {values[is_object][0].removeprefix(OBJECT_MARK)}, first "
            f"in row {column.first_row(is_object)}. Each value of the X argument must be a string, "
            "a real number, a date or a duration. Split the column into such values, or drop it."
        )
