"""The decision functions of the balls, `SVDD` and `SVDDCV`, on a block of finite rows."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmeb._estimators.spaces import KernelSpace, fitted_space
from skmeb._kernels.self_support import SAME_ROW
from skmeb._utils.typing import Flags, Floats
from skmeb.onnx._arrays import l1_distances, norms
from skmeb.onnx._graph import Tensor, where
from skmeb.onnx._kernels import SupportKernel, stored_vectors, weighted_sums

_SINGLE = np.finfo(np.float32)
#: Rounding to float32 moves a number by at most this share.
_UNIT_ROUNDOFF = float(_SINGLE.eps) / 2
#: Earlier steps in float32 may move it by so many roundings of the data's extent. That covers
#: a scaler on columns whose mean is up to about a hundred times their range.
_EARLIER_ROUNDINGS = 128
#: A soft ball whose objective is within this share of its radius's term left no row outside.
_NO_SLACK = 1e-9


class Precision(NamedTuple):
    """How the rows reach the estimator."""

    #: For each column, whether it is float32.
    is_single: Flags
    #: Whether earlier steps of the graph computed them.
    is_computed: bool

    def errors(self, rows: Tensor, extents: Floats | float) -> Tensor:
        """Bound how far each entry is from what it would be in float64."""
        floor = _SINGLE.tiny + self.is_computed * _EARLIER_ROUNDINGS * np.float64(extents)
        return (abs(rows) + floor) * (_UNIT_ROUNDOFF * self.is_single)


def ball_decisions(model: Any, rows: Tensor, precision: Precision) -> Tensor:
    """Return the decisions of any ball but `SVDDCV`, as a column.

    A hard ball must hold its training rows after they are rounded to float32. So a row that only
    this rounding may have put outside is on its boundary.
    """
    space = fitted_space(model) if hasattr(model, "_kernel_") else None
    kernel = SupportKernel.of(model, space) if isinstance(space, KernelSpace) else None
    if kernel is None:
        distances = norms(rows - model.center_)
    else:
        distances = _kernel_distances(model, kernel, rows, kernel.values(rows))
    if getattr(model, "_tied_", None) is not None:
        edge, allowance = model._tied_
        return -where(abs(distances - edge) <= allowance, edge, distances) - model.offset_
    decisions = -distances - model.offset_
    if not (precision.is_single.any() and _is_hard(model)):
        return decisions
    least = _least_distances(model, kernel, rows, distances, precision)
    return where((decisions < 0) & (least <= -model.offset_), 0, decisions)


def calibrated_decisions(model: Any, rows: Tensor, precision: Precision) -> Tensor:
    """Return the decisions of `SVDDCV`, as a column."""
    vectors, coef, squared_norm = model._scorer()
    vectors = stored_vectors(vectors, "laplacian", model.gamma_)
    exponents = l1_distances(rows, vectors) * model.gamma_
    values = (-exponents).exp()
    sums = weighted_sums(values, coef)
    if (own := model._own_terms_) is not None:
        # As `without_own_terms`, which finds the same rows by their hashes.
        weights = np.zeros(len(coef))
        weights[own["vectors"]] = own["weights"]
        is_alone = np.zeros(len(coef), dtype=bool)
        is_alone[own["vectors"]] = own["is_alone"]
        terms = values * weights
        is_near = (exponents < SAME_ROW) | (2 * terms > sums)
        is_same = exponents.equals(0)
        is_single = (vectors != _rounded(vectors)).sum(axis=1) == 0
        if not (precision.is_single.all() and is_single.all()):
            is_same = is_same | (_equal_if_rounded(rows, vectors, is_single) & is_alone & is_near)
        sums = (sums - where(is_same, terms, 0).sum()).at_least(0)
    return -_root(1 - 2 * sums + squared_norm) - model.offset_


def _kernel_distances(model: Any, kernel: SupportKernel, rows: Tensor, values: Tensor) -> Tensor:
    own = kernel.diagonal(rows) if model._diagonal_ is None else model._diagonal_
    squares = own - 2 * weighted_sums(values, model.dual_coef_) + model._center_norm_
    return where(squares.is_finite(), _root(squares), np.nan)  # Python refuses an overflow


def _root(squares: Tensor) -> Tensor:
    return squares.at_least(0).sqrt()


def _is_hard(model: Any) -> bool:
    """Tell whether a ball holds all its training rows."""
    if not hasattr(model, "nu") or (model.C is None and model.nu == 0):
        return True
    return bool(model.upper_bound_ ** (1 / model._power) <= -model.offset_ * (1 + _NO_SLACK))


def _least_distances(
    model: Any, kernel: SupportKernel | None, rows: Tensor, distances: Tensor, precision: Precision
) -> Tensor:
    """Bound from below the distance of any row that rounding could have turned into each row."""
    if kernel is None:
        errors = precision.errors(rows, model.radius_)
        return norms((abs(rows - model.center_) - errors).at_least(0))
    if kernel.kernel.is_precomputed:
        errors = precision.errors(rows, model._diagonal_)
    else:
        errors = precision.errors(rows, kernel.extents)
    if kernel.kernel.is_radial or kernel.kernel.is_precomputed:
        return _kernel_distances(model, kernel, rows, kernel.largest_values(rows, errors))
    return distances - kernel.displacement(rows, errors)


def _equal_if_rounded(rows: Tensor, vectors: Floats, is_single: Flags) -> Tensor:
    """Tell, for each row and vector, whether one is the other rounded to float32."""
    rounded = rows.at_least(_SINGLE.min).at_most(_SINGLE.max).astype(np.float32)
    is_single_row = ~(~rounded.astype(np.float64).equals(rows)).any()
    return l1_distances(rounded, _rounded(vectors)).equals(0) & (is_single_row | is_single)


def _rounded(vectors: Any) -> Any:
    if sparse.issparse(vectors):
        entries = _rounded(vectors.data), vectors.indices, vectors.indptr
        return sparse.csr_array(entries, shape=vectors.shape)
    return vectors.clip(_SINGLE.min, _SINGLE.max).astype(np.float32)
