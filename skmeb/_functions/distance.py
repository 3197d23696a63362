"""The distance between two hulls as a function."""

from typing import Any

import numpy as np
from scipy import sparse

from skmeb._functions.results import DistanceResult, certify, shown, small_distance_result
from skmeb._inputs import Data, as_points, gather, read
from skmeb._numerics.arrays import stack
from skmeb._problems import factory
from skmeb._rows.memory import in_memory
from skmeb._solvers.active_set.small_distance import solve_small_pair
from skmeb._solvers.request import Request
from skmeb._utils.persistence import public
from skmeb.shapes import Points, Shapes, concatenate


@public("skmeb")
def polytope_distance(
    P: Any,
    Q: Any,
    *,
    solver: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    solver_options: dict[str, Any] | None = None,
    verbose: bool = False,
) -> DistanceResult:
    """Find the distance between the convex hulls of two sets of rows or shapes.

    Parameters
    ----------
    P, Q : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features), or geometry
        The two sets. They are copied into one. A geometry, as in `minimum_enclosing_ball`, stands
        for the hull of its vertices. That ignores a polygon's dents and holes: a point in a dent
        is at distance 0.
    solver, tol, max_iter, solver_options, verbose
        As in `HardMarginSVM`.

    Returns
    -------
    DistanceResult
        The distance, with bounds. Hulls that overlap are at distance 0, with no warning.

    Examples
    --------
    >>> from skmeb import polytope_distance
    >>> round(polytope_distance([[0, 0], [0, 2]], [[3, 1]]).distance, 9)
    3.0
    """
    request = Request.of(solver, tol, max_iter, solver_options, verbose)
    is_default = tol is max_iter is solver_options is None and solver == "auto"
    P, Q = _as_array(P, "P"), _as_array(Q, "Q")
    if is_default and (small := solve_small_pair(P, Q)):
        return shown(small_distance_result(*small), "small-pairs", verbose)
    first, second = read(P, source="P"), read(Q, source="Q")
    signs = np.repeat(np.array([1, -1], dtype=np.int8), [first.shape[0], second.shape[0]])
    problem = factory.hulls(_joined(first, second), signs)
    certificate = certify(problem, request)
    apart = not problem.overlapping
    return DistanceResult(
        *certificate[:-1],
        dual_coef=problem.dual_coef * signs[problem.support],
        distance=problem.upper if apart else 0.0,
        closest_points=problem.pair.points + problem.origin,
        normal=problem.normal * apart,
        separable=problem.lower > 0,
    )


def _as_array(X: Any, source: str) -> Any:
    """Return lists of numbers, geometries or a subclass as an ndarray; anything else as it is."""
    X = as_points(X, source)
    if not isinstance(X, list | tuple):
        return X
    try:
        array = np.asarray(X)
    except (TypeError, ValueError):  # `read` names the fault
        return X
    return array if array.dtype.kind in "biuf" else X


def _joined(first: Data, second: Data) -> Data:
    if first.shape[1] != second.shape[1]:
        raise ValueError(
            f"P has {first.shape[1]} features and Q has {second.shape[1]}. They must be the same."
        )
    parts = [each if isinstance(each, Shapes) else gather(each) for each in (first, second)]
    if any(isinstance(part, Shapes) for part in parts):
        return concatenate([part if isinstance(part, Shapes) else Points(part) for part in parts])
    return in_memory(
        stack(list(map(sparse.csr_array, parts)) if any(map(sparse.issparse, parts)) else parts)
    )
