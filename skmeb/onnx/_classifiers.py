"""The decision function of both classifiers, on a block of finite rows."""

from numbers import Real
from typing import Any

import numpy as np

from skmeb._estimators.pairs import class_pairs
from skmeb._estimators.spaces import KernelSpace, fitted_space
from skmeb.onnx._graph import Tensor, concatenate, where
from skmeb.onnx._kernels import SupportKernel


def class_scores(model: Any, rows: Tensor) -> Tensor:
    """Return one column for each class. With two, they are minus and plus the decision."""
    space = fitted_space(model)
    n_classes = len(model.classes_)
    rows.graph.reserve(2 * len(model.intercept_))
    if isinstance(space, KernelSpace):
        values = SupportKernel.of(model, space).values(rows)
        scores = _pair_sums(values, model) + model.intercept_
    else:
        scores = (rows - model._origin_) @ model.coef_.T + model._levels_
    has_overflowed = (~scores.is_finite()).any()
    scores = where(abs(scores) < space.plane_thickness, 0, scores)
    if not model._is_ovr_:
        scores = concatenate([-scores, scores]) if n_classes == 2 else _votes(scores, n_classes)
    return where(has_overflowed, np.nan, scores)


def class_labels(model: Any) -> Any:
    """Return `classes_` as skl2onnx has them: strings, or else int64."""
    classes = model.classes_.tolist()
    if all(isinstance(each, str) for each in classes):
        return np.array(classes, dtype=object)
    limits = np.iinfo(np.int64)
    for each in classes:
        is_number = isinstance(each, Real | np.bool_) and model.classes_.dtype.kind not in "mM"
        if not (is_number and each == int(each) and limits.min <= int(each) <= limits.max):
            raise ValueError(
                f"An ONNX label is a string or a 64-bit integer, and the class {each!r} is "
                "neither. Fit on labels of one of those types, such as y.astype(str)."
            )
    return np.array(list(map(int, classes)), dtype=np.int64)


def _pair_sums(values: Tensor, model: Any) -> Tensor:
    """Return Σ coef k(x, vector) for each pair, from the packed coefficients of `pairs`."""
    table, owners = model._packed_coef_, model._owners_
    n_others = len(table)
    if n_others == 1 or model._is_ovr_:
        return values @ table.T
    classes = [np.flatnonzero(owners == code) for code in range(n_others + 1)]
    sums = concatenate([values.columns(own) @ table.T[own] for own in classes])
    first, second = class_pairs(n_others + 1).T
    return sums.columns(first * n_others + second - 1) + sums.columns(second * n_others + first)


def _votes(scores: Tensor, n_classes: int) -> Tensor:
    """Return what `pairs.votes` does."""
    # For each class, its pairs, and whether it is their positive class.
    places = np.argsort(class_pairs(n_classes).ravel(), kind="stable").reshape(n_classes, -1)
    is_positive = places % 2 == 0
    own = scores.columns(places // 2)
    wins = where(own >= 0, is_positive, ~is_positive).sum(2, keepdims=False)
    sums = (own * np.where(is_positive, 1, -1)).sum(2, keepdims=False)
    return wins + sums / (3 * (abs(sums) + 1))
