"""The decision functions of the balls, `SVDD` and `SVDDCV`, on a block of finite rows."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmeb._estimators.spaces import KernelSpace, fitted_space
from skmeb._kernels.self_support import SAME_ROW, OwnTerms
from skmeb._thresholds.new_rows import FAINT
from skmeb._utils.typing import Flags, Floats
from skmeb.onnx._arrays import l1_distances, norms
from skmeb.onnx._graph import Tensor, where
from skmeb.onnx._kernels import SupportKernel, stored_vectors, weighted_sums

_SINGLE = np.finfo(np.float32)
#: Rounding to float32 moves a number by at most this share.
_UNIT_ROUNDOFF = float(_SINGLE.eps) / 2
#: Earlier steps in float32 may move it by this number of roundings of the data's extent. That
#: covers a scaler on columns whose mean is up to about a hundred times their range.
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
    if getattr(model, "_own_terms_", None) is not None:
        return -_without_own_terms(model, kernel, rows, precision) - model.offset_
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
        terms = _radial_own_terms(rows, vectors, own, precision, values, sums, exponents.equals(0))
        sums = (sums - terms).at_least(0)
    return -_root(1 - 2 * sums + squared_norm) - model.offset_


def _without_own_terms(
    model: Any, kernel: SupportKernel | None, rows: Tensor, precision: Precision
) -> Tensor:
    """Return the distances of `new_rows.without_own_terms`."""
    own = model._own_terms_
    if kernel is None:
        stretches = _matched(rows, stored_vectors(own["rows"], "laplacian", 1), own, precision)
        return norms(rows - model.center_) * (1 + stretches)
    values = kernel.values(rows)
    sums = weighted_sums(values, model.dual_coef_)
    if kernel.kernel.is_precomputed:
        weights = _by_vector(own, "weights", len(model.dual_coef_))
        terms = where(values >= own["least_entry"], weights, 0).max()
    elif kernel.kernel.is_radial:
        is_equal = l1_distances(rows, kernel.vectors).equals(0)
        terms = _radial_own_terms(rows, kernel.vectors, own, precision, values, sums, is_equal)
    else:
        vectors = stored_vectors(model.support_vectors_, "laplacian", 1)
        terms = _matched(rows, vectors, own, precision)
    if "faint_gamma" in own:
        wide = replace(kernel, kernel=replace(kernel.kernel, gamma=own["faint_gamma"]))
        terms = terms - FAINT * weighted_sums(wide.values(rows), model.dual_coef_)
    return _distances_at(model, kernel, rows, sums - terms)


def _radial_own_terms(
    rows: Tensor,
    vectors: Any,
    own: OwnTerms,
    precision: Precision,
    values: Tensor,
    sums: Tensor,
    is_equal: Tensor,
) -> Tensor:
    """Return `self_support.own_terms_in`, which finds the same rows by their hashes."""
    terms = values * _by_vector(own, "weights", vectors.shape[0])
    is_near = (values > math.exp(-SAME_ROW)) | (2 * terms > sums)
    is_same = is_equal | (_is_recognised(rows, vectors, own, precision, is_equal) & is_near)
    return where(is_same, terms, 0).sum()


def _matched(rows: Tensor, vectors: Any, own: OwnTerms, precision: Precision) -> Tensor:
    """Return the weight in `own` of the vector that each row is, or 0."""
    is_same = _is_recognised(rows, vectors, own, precision, l1_distances(rows, vectors).equals(0))
    return where(is_same, _by_vector(own, "weights", vectors.shape[0]), 0).max()


def _is_recognised(
    rows: Tensor, vectors: Any, own: OwnTerms, precision: Precision, is_equal: Tensor
) -> Tensor:
    is_single = (vectors != _rounded(vectors)).sum(axis=1) == 0
    if precision.is_single.all() and is_single.all():
        return is_equal
    is_alone = _by_vector(own, "is_alone", vectors.shape[0])
    return is_equal | (_equal_if_rounded(rows, vectors, is_single) & is_alone)


def _by_vector(own: OwnTerms, key: str, n_vectors: int) -> Any:
    entries = np.zeros(n_vectors, dtype=own[key].dtype)
    entries[own["vectors"]] = own[key]
    return entries


def _kernel_distances(model: Any, kernel: SupportKernel, rows: Tensor, values: Tensor) -> Tensor:
    return _distances_at(model, kernel, rows, weighted_sums(values, model.dual_coef_))


def _distances_at(model: Any, kernel: SupportKernel, rows: Tensor, sums: Tensor) -> Tensor:
    diagonal = kernel.diagonal(rows) if model._diagonal_ is None else model._diagonal_
    squares = diagonal - 2 * sums + model._center_norm_
    return where(squares.is_finite(), _root(squares), np.nan)  # Python refuses an overflow


def _root(squares: Tensor) -> Tensor:
    return squares.at_least(0).sqrt()


def _is_hard(model: Any) -> bool:
    """Tell whether a ball holds all its training rows."""
    if not getattr(model, "nu_", 0):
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
