"""Nearest and furthest points of ellipsoids, through the secular equation.

Everything is in each ellipsoid's own frame. Its points are ``lengths * w`` with ‖w‖ ≤ 1, and
`lengths` decrease and may end in zeros. The squared distance is a quadratic in w, so this is a
trust-region subproblem. A stationary point has ``w = linear / (gaps + shift)``, where `linear` is
the quadratic's linear term, `gaps` are its shifted eigenvalues, and the shift gives w unit length.

Yıldırım (sections 5.2 to 5.4) finds furthest points by semidefinite programs. Newton's method on
the secular equation finds the same points in O(d) a step, for all ellipsoids at once.
"""

import numpy as np

from skmeb._numerics.vectors import dots, nonzero, units
from skmeb._utils.typing import EPS, Floats

# Newton's method is monotone here, so this is only a guard.
_MAX_STEPS = 100
# The rounding of ‖w‖², within which w has unit length.
_UNIT_TOL = 8 * EPS
# So small a linear term along the longest axis moves no distance, and it turns the hard case (a
# point on a plane of symmetry, where the equation has no root) into the ordinary one.
_LEAST_LINEAR = 1e-30
# Squared ratios of axes are kept above this, so that a flat ellipsoid needs no case of its own.
_LEAST_GAP = 1e-100


def nearest(lengths: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Return w of the nearest points, and the share of each offset that lies beyond them."""
    ratios, linear = _normalise(lengths, offsets)
    gaps = np.maximum(ratios**2, _LEAST_GAP)
    shifts = _newton(linear, gaps, np.maximum((np.abs(linear) - gaps).max(axis=1), 0))[:, None]
    return linear / (gaps + shifts), np.where(ratios > 0, shifts / (gaps + shifts), 1.0)


def furthest(lengths: Floats, offsets: Floats) -> Floats:
    """Return w of the furthest points."""
    linear, gaps = _from_longest_axis(lengths, offsets)
    shifts = _newton(linear, gaps, (np.abs(linear) - gaps).max(axis=1))
    return units(-linear / (gaps + shifts[:, None]))


def locally_furthest(lengths: Floats, offsets: Floats) -> Floats:
    """Return w of the other local maximum of the distance, or some boundary point if none.

    There is at most one: the first root on the other side of the longest axis's pole.
    """
    linear, gaps = _from_longest_axis(lengths, offsets)
    shifts = _newton(linear, -gaps, np.abs(linear[:, 0]))
    return units(linear / nonzero(shifts[:, None] - gaps))


def _normalise(lengths: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    longest = nonzero(lengths[:, :1])
    ratios = lengths / longest
    return ratios, ratios * offsets / longest


def _from_longest_axis(lengths: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    ratios, linear = _normalise(lengths, offsets)
    linear[:, 0] = np.copysign(np.maximum(np.abs(linear[:, 0]), _LEAST_LINEAR), linear[:, 0])
    return linear, (ratios[:, :1] - ratios) * (ratios[:, :1] + ratios)


def _newton(linear: Floats, gaps: Floats, shifts: Floats) -> Floats:
    """Raise each shift until ‖w‖ ≤ 1, or until ‖w‖ stops falling.

    Between poles 1/‖w‖ is concave, so Newton's method on it never passes the first root.
    """
    for _ in range(_MAX_STEPS):
        poles = nonzero(gaps + shifts[:, None])
        w = linear / poles
        squared = dots(w, w)
        slope = dots(w, w / poles)
        active = (squared > 1 + _UNIT_TOL) & (slope > 0)
        if not active.any():
            break
        shifts = shifts + active * (np.sqrt(squared) - 1) * squared / nonzero(slope)
    return shifts
