"""Place a threshold that flags a share of the rows, and say when that share is out of reach."""

import math

import numpy as np

from skmeb._numerics.ranking import count_within
from skmeb._utils.typing import Floats

#: A detector's oddness that differs by less is the same: it is computed in single precision.
TIE = 1e-5
#: Flagging less than this much of the asked share is worth a warning.
_NEAR_ENOUGH = 0.8


def alarm_threshold(
    rising: Floats, share: float, tie: float, counts: Floats | None = None
) -> tuple[float, int]:
    """Return a threshold with at most `share` of the sorted scores above it, and their number.

    Scores within `tie` of each other stay on one side, and no score is within rounding of it.
    Towards the share, each score is counted `counts` times.
    """
    if counts is None:
        allowed = math.floor(share * len(rising) + 1e-9)
    else:
        allowed = min(count_within(counts[::-1], share * counts.sum()), len(rising) - 1)
    candidates = np.append(rising[len(rising) - allowed - 1 :], rising[-1] + 2 * tie)
    first = int(np.argmax(np.diff(candidates) > tie))
    return float(candidates[first] + candidates[first + 1]) / 2, allowed - first


def p_values(rising: Floats, scores: Floats, tie: float) -> Floats:
    """Return the conformal p-values: each score's rank among itself and the sorted others."""
    as_odd = len(rising) - np.searchsorted(rising, scores - tie)
    return (as_odd + 1) / (len(rising) + 1)


def shortfall(share: float, n_flagged: float, n_rows: float) -> str | None:
    """Return the warning for a `contamination` that was not reached, or None if it was."""
    if share * n_rows < 1 - 1e-9:
        return (
            f"contamination={share:g} needs at least {math.ceil(1 / share - 1e-9):,} rows to place "
            f"its threshold, and there are {n_rows:,.0f}. New rows will be flagged at a rate of up "
            f"to {1 / (n_rows + 1):.2g}. Pass more rows, or raise contamination."
        )
    if n_flagged >= _NEAR_ENOUGH * math.floor(share * n_rows + 1e-9):
        return None
    return (
        f"contamination={share:g} is out of reach: rows tie at the threshold, so a share of "
        f"{n_flagged / n_rows:.2g} is flagged. Accept that, or add columns that tell them apart."
    )
