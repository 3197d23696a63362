"""The furthest point, on the sphere, of edges that are straight in longitude and latitude.

It is found by branch and bound. A piece of an edge is halved until the distances of its ends and
its curvature prove that it has no point beyond the furthest so far. Most edges need no halving.
"""

import numpy as np

from skmeb._numerics.sphere import angles_between, bulges
from skmeb._utils.typing import Floats, Indices

#: An edge's ends lie within two turns of the prime meridian. That bounds its rounding and its cost.
MAX_LONGITUDE = 720
#: A piece is settled once its bound is within this share, or these radians, of the furthest point.
_RELATIVE_TOL, _ABSOLUTE_TOL = 1e-12, 1e-16


def places_along(starts: Floats, ends: Floats, shares: Floats) -> Floats:
    """Return the place at a share of the way along each edge."""
    return starts + shares[:, None] * (ends - starts)


def furthest_on_edges(
    centers: Floats, radii: Floats, starts: Floats, ends: Floats, owners: Indices | None = None
) -> tuple[Floats, Indices, Floats]:
    """Find how far edges leave circles that hold their ends.

    Parameters
    ----------
    centers, radii : ndarray
        The circles, with centres in degrees and radii in radians.
    starts, ends : ndarray of shape (n_edges, 2)
    owners : ndarray of shape (n_edges,), default=None
        The circle of each edge. None is the first.

    Returns
    -------
    reaches : ndarray of shape (n_circles,)
        No point inside an edge is further than this angle, or than the radius.
    edges, shares : ndarray of shape (n_circles,)
        The edge with the furthest point, or -1 if the circle holds all, and the share of the way.
    """
    owners = np.zeros(len(starts), dtype=np.intp) if owners is None else owners
    furthest, reaches = radii.copy(), np.zeros_like(radii)
    best_edges, best_shares = np.full(len(radii), -1), np.zeros_like(radii)
    edges, shares, length = np.arange(len(starts)), np.full(len(starts), 0.5), 1.0
    first, last = (angles_between(centers[owners], each) for each in (starts, ends))
    while len(edges):
        own = owners[edges]
        middles = places_along(starts[edges], ends[edges], shares)
        rises = bulges(centers[own], middles, length * (ends[edges] - starts[edges]))
        outer = np.sin(np.maximum(first, last) / 2) ** 2
        bounds = 2 * np.arcsin(np.sqrt(np.minimum(outer + rises, 1)))
        is_open = bounds > furthest[own] * (1 + _RELATIVE_TOL) + _ABSOLUTE_TOL
        # A whole edge that does not bulge is held with its ends.
        is_counted = ~is_open & ((rises > 0) | (length < 1))
        np.maximum.at(reaches, own[is_counted], bounds[is_counted])
        edges, shares, own, middles, first, last = (
            each[is_open] for each in (edges, shares, own, middles, first, last)
        )
        angles = angles_between(centers[own], middles)
        np.maximum.at(furthest, own, angles)
        is_best = (angles == furthest[own]) & (angles > radii[own])
        best_edges[own[is_best]], best_shares[own[is_best]] = edges[is_best], shares[is_best]
        length /= 2
        edges, shares = np.tile(edges, 2), np.r_[shares - length / 2, shares + length / 2]
        first, last = np.r_[first, angles], np.r_[angles, last]
    return reaches, best_edges, best_shares
