"""Places on the unit sphere, as rows of longitude and latitude in degrees.

Unit vectors would round each place by 1e-16 of the sphere, which is much of a small circle. So a
place is held as its *chord* from a nearby origin, along that origin's east, north and up. Chords
come from differences of degrees, and their errors are a share of their own length.
"""

import numpy as np

from skmeb._utils.typing import Floats

#: The sphere's centre, as a chord from any origin.
SPHERE_CENTER = np.array([0.0, 0.0, -1.0])


def wrapped(longitudes: Floats) -> Floats:
    """Return the same meridians in [-180, 180], with no rounding."""
    turned = np.fmod(longitudes, 360)
    return np.where(np.abs(turned) > 180, turned - np.copysign(360, turned), turned)


def chords_between(origins: Floats, places: Floats) -> Floats:
    """Return the chord from each origin to its place."""
    start, end = wrapped(origins[:, 0]), wrapped(places[:, 0])
    # Across the date line, measuring both from that line keeps the digits of a short step.
    date_line = np.where(np.abs(end - start) > 180, np.copysign(180, end), 0)
    eastward = np.radians((end - date_line) - (start + date_line))
    northward = np.radians(places[:, 1] - origins[:, 1])
    cosine = _cosine(places[:, 1])
    sag = 2 * cosine * np.sin(eastward / 2) ** 2  # cos φ (1 - cos Δλ)
    east = cosine * np.sin(eastward)
    north = np.sin(northward) + np.sin(np.radians(origins[:, 1])) * sag
    up = -2 * np.sin(northward / 2) ** 2 - _cosine(origins[:, 1]) * sag
    return np.column_stack([east, north, up])


def angles_between(origins: Floats, places: Floats) -> Floats:
    """Return the angle in radians from each origin to its place."""
    east, north, up = (chords_between(origins, places) - SPHERE_CENTER).T
    return np.arctan2(np.hypot(east, north), up)


def places_towards(origins: Floats, directions: Floats) -> Floats:
    """Return where rays from the sphere's centre, in each origin's axes, meet the sphere."""
    east, north, up = directions.T
    sine, cosine = np.sin(np.radians(origins[:, 1])), _cosine(origins[:, 1])
    outward, polar = up * cosine - north * sine, up * sine + north * cosine
    longitudes = wrapped(wrapped(origins[:, 0]) + np.degrees(np.arctan2(east, outward)))
    latitudes = np.degrees(np.arctan2(polar, np.hypot(east, outward)))
    # The circle of a single place is that very place, with radius 0.
    is_origin = (east == 0) & (north == 0) & (up > 0)
    return np.column_stack([longitudes, np.where(is_origin, origins[:, 1], latitudes)])


def bulges(centers: Floats, middles: Floats, steps: Floats) -> Floats:
    """Bound how far sin²(θ/2), for the angle θ from a centre, rises above a line between its ends.

    Each edge is ``middle + t * step`` in degrees, for t in [-1/2, 1/2]. With f = cos θ, the rise
    is at most max f'' / 16, and f'' is at most its value in the middle plus max |f'''| / 2.
    """
    east, north = np.radians(steps).T
    apart = np.radians(wrapped(middles[:, 0] - centers[:, 0]))
    center_cosine, cosine = _cosine(centers[:, 1]), _cosine(middles[:, 1])
    center_sine, sine = np.sin(np.radians(centers[:, 1])), np.sin(np.radians(middles[:, 1]))
    level = center_cosine * cosine * np.cos(apart)
    twist = 2 * center_cosine * sine * np.sin(apart)
    second = twist * east * north - level * east**2 - (center_sine * sine + level) * north**2
    east, north = np.abs(east), np.abs(north)
    widest = cosine + north / 2
    mixed = widest * east * (east**2 + 3 * north**2) + 3 * east**2 * north
    return np.maximum(second + (north**3 + center_cosine * mixed) / 2, 0) / 16


def _cosine(latitudes: Floats) -> Floats:
    """Return cosines that keep their digits near a pole, and are 0 on it."""
    return np.sin(np.radians(90 - np.abs(latitudes)))
