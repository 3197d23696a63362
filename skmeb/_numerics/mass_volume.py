"""The area under the mass-volume curve, from the scores of rows and of uniform probes."""

import numpy as np

from skmeb._numerics.capped_simplex import upper_quantile
from skmeb._utils.typing import Floats

#: Of more rows, an evenly spread sample is scored.
MAX_ROWS = 5000

_MASSES = np.linspace(0.5, 0.95, 10)
_PROBES = 10_000
_MAX_PROBE_ENTRIES = 1 << 22


def probe_count(row_entries: int) -> int:
    """Return how many probes to draw, if each stores `row_entries` numbers."""
    return min(_PROBES, _MAX_PROBE_ENTRIES // row_entries + 1)


def volume_score(oddness: Floats, weights: Floats, probe_oddness: Floats) -> float:
    """Return minus the mean log share of probes that pass the threshold of each mass."""
    edges = [upper_quantile(oddness, weights, (1 - mass) * weights.sum()) for mass in _MASSES]
    accepted = np.array([np.count_nonzero(probe_oddness <= edge) for edge in edges])
    return float(np.log((len(probe_oddness) + 1) / (accepted + 1)).mean())
