"""Nearest and furthest points of ellipsoids, through the secular equation.

Everything is in each ellipsoid's own frame. Its points are ``lengths * w`` with ‖w‖ ≤ 1, and
`lengths` decrease and may end in zeros. A stationary point of the distance has
``w = pulls / (gaps + shift)``, for the shift that gives w unit length.
"""

import numpy as np

from skmeb._numerics.vectors import dots, nonzero, units
from skmeb._utils.typing import EPS, Floats

_MAX_STEPS = 100
# A pull this small along the longest axis moves no distance, and it turns the hard case (a
# point on a plane of symmetry, where the equation has no root) into the ordinary one.
_LEAST_PULL = 1e-30
# Squared ratios of axes are kept above this, so that a flat ellipsoid needs no case of its own.
_LEAST_GAP = 1e-100


def nearest(lengths: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Return w of the nearest points, and the share of each offset that lies beyond them."""
    ratios, pulls = _normalise(lengths, offsets)
    gaps = np.maximum(ratios**2, _LEAST_GAP)
    shifts = _climb(pulls, gaps, np.maximum((np.abs(pulls) - gaps).max(axis=1), 0))[:, None]
    return pulls / (gaps + shifts), np.where(ratios > 0, shifts / (gaps + shifts), 1.0)


def furthest(lengths: Floats, offsets: Floats) -> Floats:
    """Return w of the furthest points."""
    pulls, gaps = _from_longest_axis(lengths, offsets)
    shifts = _climb(pulls, gaps, (np.abs(pulls) - gaps).max(axis=1))
    return units(-pulls / (gaps + shifts[:, None]))


def locally_furthest(lengths: Floats, offsets: Floats) -> Floats:
    """Return w of the other local maximum of the distance, or some boundary point if none.

    There is at most one: the first root on the other side of the longest axis's pole.
    """
    pulls, gaps = _from_longest_axis(lengths, offsets)
    shifts = _climb(pulls, -gaps, np.abs(pulls[:, 0]))
    return units(pulls / nonzero(shifts[:, None] - gaps))


def _normalise(lengths: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    longest = nonzero(lengths[:, :1])
    ratios = lengths / longest
    return ratios, ratios * offsets / longest


def _from_longest_axis(lengths: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    ratios, pulls = _normalise(lengths, offsets)
    pulls[:, 0] = np.copysign(np.maximum(np.abs(pulls[:, 0]), _LEAST_PULL), pulls[:, 0])
    return pulls, (ratios[:, :1] - ratios) * (ratios[:, :1] + ratios)


def _climb(pulls: Floats, gaps: Floats, shifts: Floats) -> Floats:
    """Raise each shift until ‖w‖ ≤ 1, or until ‖w‖ stops falling.

    Between poles 1/‖w‖ is concave, so Newton's method on it never passes the first root.
    """
    for _ in range(_MAX_STEPS):
        poles = nonzero(gaps + shifts[:, None])
        w = pulls / poles
        squared, fall = dots(w, w), dots(w, w / poles)
        going = (squared > 1 + 8 * EPS) & (fall > 0)
        if not going.any():
            break
        shifts = shifts + going * (np.sqrt(squared) - 1) * squared / nonzero(fall)
    return shifts
