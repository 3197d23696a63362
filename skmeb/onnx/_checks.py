"""What cannot be converted, and why."""

from typing import Any

import numpy as np
from skl2onnx.common.data_types import TensorType
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from skmeb._ensemble.estimator import BallEnsemble
from skmeb._ensemble.kinds.numeric import Numeric
from skmeb._kernels import KERNEL_NAMES
from skmeb._tables.cells import MIN_INEXACT
from skmeb._tables.table import column_label
from skmeb._utils.typing import Flags
from skmeb.onnx._ensemble.texts import levels_by_column
from skmeb.onnx._graph import MIN_OPSET
from skmeb.onnx._inputs import dtype_of, in_fitted_order, widths_of


def check_model(model: Any) -> None:
    """Raise unless `model` is fitted, and a graph can do what it does."""
    check_is_fitted(
        model, msg="This %(name)s is not fitted. Call fit before converting it to ONNX."
    )
    name = type(model).__name__
    kernel = getattr(model, "_kernel_", None)
    if kernel is not None and callable(kernel[0]):
        raise ValueError(
            f"This {name} has a callable kernel, and ONNX cannot hold Python code. Fit it with "
            f"one of the kernels {KERNEL_NAMES}, or store it with pickle."
        )
    if isinstance(model, BallEnsemble):
        _check_columns(model)


def _check_columns(model: BallEnsemble) -> None:
    encoder = model._learnt_.model.encoder
    for column in encoder.columns[encoder.form_places].tolist():
        raise ValueError(
            f"{column_label(model._layout_.labels, column)} holds identifiers or free text, and "
            "ONNX cannot count the characters of a text. Give it the role 'ignore' in "
            "column_roles and fit again, or store the model with pickle."
        )
    for column, own in levels_by_column(encoder).items():
        cells = model._learnt_.reservoir.rows.cells.get(column)
        if cells is None or cells.values.dtype != object or not own[0].are_numbers:
            continue
        if any(abs(level) >= MIN_INEXACT for level in own[0].values):
            raise ValueError(
                f"{column_label(model._layout_.labels, column)} has levels too large for float64, "
                "in which the graph computes. Fit on that column as text."
            )


def check_column_types(model: BallEnsemble, is_text: Flags, is_single: Flags) -> None:
    """Raise unless levels of text arrive as text, and all else that is read as numbers."""
    encoder = model._learnt_.model.encoder
    levels = levels_by_column(encoder)
    is_number = np.full(len(is_text), encoder.words is not None)
    if encoder.words is not None:
        is_number[encoder.words.others] = False
    is_number[encoder.columns] = True
    is_date = np.zeros_like(is_number)
    for kind in encoder.kinds:
        if isinstance(kind, Numeric):
            is_date[[k for k, reader in kind.readers.items() if reader.reads_dates]] = True
    has_text = np.zeros_like(is_number)
    has_text[[k for k, own in levels.items() if not all(x.are_numbers for x in own)]] = True
    faults = {
        "holds text, and its ONNX input is numeric. Convert with an example row that has a text "
        "there, or declare a StringTensorType.": has_text & ~is_text,
        "is read as numbers, and ONNX cannot parse text. Parse it before the graph, and give the "
        "example numbers there: seconds for durations, and for dates seconds since 1970 in "
        "UTC.": is_number & ~has_text & is_text,
        "holds dates, which float32 rounds to minutes. Give its seconds since 1970 as "
        "float64.": is_date & is_single,
    }
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            label = column_label(model._layout_.labels, int(is_faulty.argmax()))
            raise ValueError(f"{label} {fault}")


def check_inputs(model: Any, inputs: list[Any]) -> None:
    """Raise unless skl2onnx's variables have usable types, and the model's number of columns."""
    name = type(model).__name__
    widths = widths_of(inputs, model.n_features_in_)
    # Text is read column by column, so the columns must be known.
    kinds = "biufO" if isinstance(model, BallEnsemble) and widths is not None else "biuf"
    for each in inputs:
        dtype = dtype_of(each) if isinstance(each.type, TensorType) else None
        if dtype is None or dtype.kind not in kinds or dtype == np.float16:
            raise ValueError(
                f"{name} takes numbers in ONNX, and the input {each.raw_name!r} is a "
                f"{type(each.type).__name__}. Declare it as float32 or float64."
            )
    if widths is not None and sum(widths) != model.n_features_in_:
        raise ValueError(
            f"This {name} was fitted on {model.n_features_in_} columns, and the ONNX input has "
            f"{sum(widths)}. Convert it with a row like those that it predicts on."
        )


def check_other_steps(scope: Any) -> None:
    """Raise where skl2onnx's own converters would feed a step the wrong columns."""
    for operator in scope.operators.values():
        step, inputs = operator.raw_operator, list(operator.inputs)
        is_ours = operator.type.startswith("Skmeb")
        is_reader = not is_ours and hasattr(step, "transform") and not is_classifier(step)
        if is_reader and in_fitted_order(step, inputs) != inputs:
            raise ValueError(
                f"skl2onnx feeds {type(step).__name__} by position, and the example's columns are "
                f"in another order than in the fit. Order them as {list(step.feature_names_in_)}."
            )


def check_opset(opset: int) -> None:
    """Raise if the operator set is too old."""
    if opset < MIN_OPSET:
        raise ValueError(f"skmeb's converters need target_opset >= {MIN_OPSET}; got {opset}.")
