"""The smallest circle on the Earth around places: the smallest cap of a sphere.

If an open hemisphere holds the unit vectors, their smallest ball has its centre under the cap's,
and radius sin θ for the cap's angle θ. So a lower bound r on the ball proves θ ≥ asin r. The upper
bound is measured to every place, from the centre as it is returned in degrees.

Near a hemisphere the sine is flat, and a ball that is all but exact may leave the cap open. Such a
set is solved again as the distance from the sphere's centre to its hull, which is cos θ.

Edges, which are straight in longitude and latitude, are held by cutting planes: their furthest
point joins the places until the circle holds it. A polygon's inside then needs no more, since what
lies outside a cap is connected and has a pole, and no polygon has a pole strictly inside.
"""

from typing import NamedTuple

import numpy as np

from skmeb._numerics.edges import MAX_LONGITUDE, furthest_on_edges, places_along
from skmeb._numerics.sphere import SPHERE_CENTER, angles_between, chords_between, places_towards
from skmeb._problems import factory
from skmeb._problems.enclosing import Enclosing
from skmeb._rows.memory import converted
from skmeb._rows.point_sets import PointSets, read_sets
from skmeb._solvers.active_set.small_ball import solve_many
from skmeb._solvers.request import Request
from skmeb._utils.typing import EPS, Flags, Floats, Indices

#: The Earth's mean radius in metres: (2a + b) / 3 for the semi-axes of WGS 84.
EARTH_RADIUS = 6_371_008.8
#: The metres that rounding a centre to degrees may add to a radius. Near 180°, float64 has a
#: number every 3e-9 metres.
CENTER_ROUNDING = 2e-8
#: A bound on the relative error of a chord or an angle, which each take about a dozen roundings.
_ROUNDING = 32 * EPS
#: The metres by which rounding may move a point off its edge, up to `MAX_LONGITUDE`.
_EDGE_ROUNDING = 7e-9
#: The most points that edges add to the places. A few dozen close the gap.
_MAX_CUTS = 200
_HEMISPHERE = EARTH_RADIUS * np.pi / 2
NO_EDGES = np.empty((0, 2), dtype=np.intp)
_EXACT = Request.of("auto", None, None, None, False)


class Cap(NamedTuple):
    """A circle in degrees and metres, and the solve that its lower bound comes from."""

    center: Floats
    radius: float
    lower_bound: float
    solver: str
    n_iter: int
    support: Indices
    weights: Floats


def solve_cap(
    places: Floats, edges: Indices, request: Request, name: str
) -> tuple[Cap, str | None]:
    """Return the circle around finite places and their edges, and a warning or None.

    `edges` has two row numbers for each. Messages call the places `name`.
    """
    _check_places(places, edges, name)
    starts, ends = places[edges[:, 0]], places[edges[:, 1]]
    cut_edges, cut_shares = np.empty(0, dtype=np.intp), np.empty(0)
    while True:
        cuts = places_along(starts[cut_edges], ends[cut_edges], cut_shares)
        cap, tol, warning = _around_places(np.vstack([places, cuts]), request, name)
        reach, furthest, share = furthest_on_edges(
            cap.center[None], np.array([cap.radius / EARTH_RADIUS]), starts, ends
        )
        radius = max(cap.radius, float(_edge_arcs(reach)[0]))
        lower_bound = max(cap.lower_bound - _EDGE_ROUNDING * (len(cuts) > 0), 0)
        is_close = _is_close(radius, lower_bound, tol) and radius < _HEMISPHERE
        if is_close or warning is not None or furthest[0] < 0 or len(cuts) == _MAX_CUTS:
            break
        cut_edges, cut_shares = np.append(cut_edges, furthest), np.append(cut_shares, share)
    cap = _on_vertices(cap, len(places), edges[cut_edges], cut_shares)
    cap = cap._replace(radius=radius, lower_bound=lower_bound)
    if warning is not None or is_close:
        return cap, warning
    return cap, (
        f"The circle around {name} holds its points but may not be the smallest, whose radius is "
        f"in [{cap.lower_bound:.12g}, {cap.radius:.12g}] metres. Rounding hides the rest, as it "
        "does when points nearly span a hemisphere. Split them into regions, or accept the bounds."
    )


def _around_places(places: Floats, request: Request, name: str) -> tuple[Cap, float, str | None]:
    """Return the circle, the gap that it should reach, and the solver's warning."""
    chords = chords_between(places[:1], places)
    ball = factory.enclosing(converted(chords))
    run = request.run(ball)
    center, radius = _circle_towards(ball.center - SPHERE_CENTER, places)
    lower_bound = float(_arc_of_sine(np.array(ball.lower)))
    cap = Cap(center, radius, lower_bound, run.solver, run.n_iter, ball.support, ball.dual_coef)
    tol = request.settings.tol
    if tol is None:  # as close as this solver brings a ball by default, with room for the curvature
        tol = max(Enclosing.exact_tol, 2 * ball.gap)
    if radius >= _HEMISPHERE or (run.converged and not _is_close(radius, lower_bound, tol)):
        cap = _tightened(cap, places, chords)
    if cap.radius >= _HEMISPHERE:
        raise ValueError(
            f"{name} has points that no open hemisphere holds, as far as float64 can tell, so a "
            "circle around them covers half the Earth or more. Split them into regions, and check "
            "that longitude comes first, and that no edge goes the wrong way round the Earth."
        )
    return cap, tol, run.warning


def _on_vertices(cap: Cap, n_vertices: int, cut_edges: Indices, shares: Floats) -> Cap:
    """Hand the weight of each point inside an edge to the edge's two ends."""
    if not len(shares):
        return cap
    weights = np.zeros(n_vertices + len(shares))
    weights[cap.support] = cap.weights
    weights, on_edges = weights[:n_vertices], weights[n_vertices:]
    np.add.at(weights, cut_edges, on_edges[:, None] * np.column_stack([1 - shares, shares]))
    support = np.flatnonzero(weights)
    return cap._replace(support=support, weights=weights[support])


def solve_caps(
    sets: PointSets, edges: dict[int, Indices], n_threads: int
) -> tuple[Floats, Floats, Floats, Flags, str | None]:
    """Return what `solve_many` does, for sets of places, some of which have edges."""
    if not sets.n_sets:
        return np.empty((0, 2)), np.empty(0), np.empty(0), np.empty(0, dtype=bool), None
    matrices = [sets.matrix(index) for index in range(sets.n_sets)]
    places = np.concatenate(matrices, dtype=np.float64)
    if places.shape[1] != 2 or not (np.abs(places) <= [MAX_LONGITUDE, 90]).all():
        for index, matrix in enumerate(matrices):
            sets.check_finite(index)
            _check_places(matrix.astype(np.float64), edges.get(index, NO_EDGES), f"Set {index}")
    sizes = [len(matrix) for matrix in matrices]
    offsets = np.cumsum([0, *sizes])
    origins = places[offsets[:-1]]
    chords = chords_between(origins.repeat(sizes, axis=0), places)
    ball_centers, _, sines, _, _ = solve_many(read_sets(chords, offsets), n_threads)
    centers = places_towards(origins, ball_centers - SPHERE_CENTER)
    radii = np.maximum.reduceat(_arcs(centers.repeat(sizes, axis=0), places), offsets[:-1])
    if edges:
        owners = np.repeat(list(edges), list(map(len, edges.values())))
        starts, ends = places[(np.concatenate(list(edges.values())) + offsets[owners, None]).T]
        reaches, _, _ = furthest_on_edges(centers, radii / EARTH_RADIUS, starts, ends, owners)
        radii = np.maximum(radii, _edge_arcs(reaches))
    lower_bounds = _arc_of_sine(sines)
    converged = _is_close(radii, lower_bounds, Enclosing.exact_tol) & (radii < _HEMISPHERE)
    warnings = []
    for index in np.flatnonzero(~converged).tolist():
        own = places[offsets[index] : offsets[index + 1]]
        cap, warning = solve_cap(own, edges.get(index, NO_EDGES), _EXACT, f"Set {index}")
        centers[index], radii[index], lower_bounds[index] = cap.center, cap.radius, cap.lower_bound
        converged[index] = warning is None
        warnings += [warning] if warning else []
    summary = f"{len(warnings)} of {sets.n_sets} sets did not converge."
    return centers, radii, lower_bounds, converged, f"{summary} {warnings[0]}" if warnings else None


def _tightened(cap: Cap, places: Floats, chords: Floats) -> Cap:
    """Improve either bound by the distance from the sphere's centre to the hull of the places."""
    signs = np.append(np.ones(len(places)), -1).astype(np.int8)
    hulls = factory.hulls(converted(np.vstack([chords - SPHERE_CENTER, np.zeros(3)])), signs)
    run = _EXACT.run(hulls)
    center, radius = _circle_towards(hulls.normal, places)
    if radius < cap.radius:
        cap = cap._replace(center=center, radius=radius)
    lower_bound = EARTH_RADIUS * float(np.arccos(min(hulls.upper + _ROUNDING, 1)))
    if lower_bound <= cap.lower_bound:
        return cap
    is_place = hulls.support < len(places)
    support, weights = hulls.support[is_place], hulls.dual_coef[is_place]
    n_iter = cap.n_iter + run.n_iter
    return Cap(cap.center, cap.radius, lower_bound, run.solver, n_iter, support, weights)


def _circle_towards(direction: Floats, places: Floats) -> tuple[Floats, float]:
    """Return the centre in a direction, given in the first place's axes, and its radius."""
    centers = places_towards(places[:1], direction[None])
    return centers[0], float(_arcs(centers, places).max())


def _arcs(centers: Floats, places: Floats) -> Floats:
    """Return the metres from centres to places, rounded up."""
    return angles_between(centers, places) * (EARTH_RADIUS * (1 + _ROUNDING))


def _edge_arcs(angles: Floats) -> Floats:
    """Return the metres that `furthest_on_edges` proves, rounded up."""
    return angles * (EARTH_RADIUS * (1 + _ROUNDING)) + _EDGE_ROUNDING * (angles > 0)


def _arc_of_sine(sines: Floats) -> Floats:
    """Return the metres that a lower bound on the ball of the chords proves, rounded down."""
    return EARTH_RADIUS * np.arcsin(np.minimum(sines, 1) * (1 - _ROUNDING))


def _is_close(radii: Floats | float, lower_bounds: Floats | float, tol: float) -> Flags:
    return np.asarray(radii <= lower_bounds * (1 + tol) + CENTER_ROUNDING)


def _check_places(places: Floats, edges: Indices, name: str) -> None:
    if places.shape[1] != 2:
        raise ValueError(
            f"{name} has {places.shape[1]} columns, and geographic=True takes two. "
            "Pass longitude and latitude, in degrees."
        )
    for row in np.flatnonzero(np.abs(places[:, 1]) > 90)[:1]:
        raise ValueError(
            f"{name} has a latitude beyond 90 degrees: {places[row, 1]} in row {row}. Put "
            "longitude first and latitude second. For projected coordinates, drop geographic=True."
        )
    for row in edges[np.abs(places[edges, 0]) > MAX_LONGITUDE][:1]:
        raise ValueError(
            f"{name} has an edge to a longitude beyond 720 degrees: {places[row, 0]} in row {row}. "
            "For projected coordinates, drop geographic=True."
        )
