"""Checks of scalar parameters. Each raises a ValueError that says what would be accepted."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_number(
    name: str,
    value: Any,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a float. It must be finite, unless `at_most` is infinite."""
    low = f"({above:g}" if above is not None else "(-inf" if at_least is None else f"[{at_least:g}"
    high = "inf)" if at_most is None else f"{at_most:g}]"
    if (
        not isinstance(value, Real)
        or isinstance(value, bool)
        or not (math.isfinite(value) or value == at_most)
        or (at_least is not None and value < at_least)
        or (above is not None and value <= above)
        or (at_most is not None and float(value) > at_most)
    ):
        raise ValueError(f"{name} must be a number in {low}, {high}; got {value!r}.")
    return float(value)


def check_integer(name: str, value: Any, *, at_least: int) -> int:
    """Return `value` as an int."""
    if not isinstance(value, Integral) or isinstance(value, bool) or value < at_least:
        raise ValueError(f"{name} must be an integer of at least {at_least}; got {value!r}.")
    return int(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value`, which must be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. Integers count, as they do for scikit-learn's `verbose`."""
    if not isinstance(value, Integral | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_jobs(n_jobs: Any) -> None:
    """Check joblib's number of workers."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")
