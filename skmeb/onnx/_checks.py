"""What cannot be converted, and why."""

import warnings
from typing import Any

import numpy as np
from skl2onnx.common.data_types import TensorType
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from skmeb._ensemble.estimator import BallEnsemble
from skmeb._kernels import KERNEL_NAMES
from skmeb._series.estimator import SeriesDetector
from skmeb._tables.cells import MIN_INEXACT
from skmeb._tables.earlier import HASHED
from skmeb._tables.table import column_label
from skmeb._utils.typing import Flags
from skmeb.onnx._ensemble.parts import PLAIN_UNIT
from skmeb.onnx._ensemble.texts import levels_by_column
from skmeb.onnx._inputs import dtype_of, in_fitted_order, widths_of


def check_model(model: Any) -> None:
    """Raise unless `model` is fitted, and a graph can do what it does."""
    check_is_fitted(
        model, msg="This %(name)s is not fitted. Call fit before converting it to ONNX."
    )
    name = type(model).__name__
    if isinstance(model, SeriesDetector):
        raise ValueError(
            "A SeriesDetector cannot be exported to ONNX: it judges a row by the rows before it, "
            "and a graph keeps none. Store it with pickle."
        )
    kernel = getattr(model, "_kernel_", None)
    if kernel is not None and callable(kernel[0]):
        raise ValueError(
            f"This {name} has a callable kernel, and ONNX cannot hold Python code. Fit it with "
            f"one of the kernels {KERNEL_NAMES}, or store it with pickle."
        )
    if isinstance(model, BallEnsemble):
        _check_columns(model)


def _check_columns(model: BallEnsemble) -> None:
    learnt = model._learnt_
    schema, kept = learnt.schema, learnt.reservoir.rows.cells
    for part in schema.parts:
        column, reader = part.column, schema.readers.get(part.column)
        has_objects = column in kept and kept[column].values.dtype == object
        numbers = part.levels.values if part.levels and part.levels.are_numbers else []
        faults = {
            "was stored in format 2, which kept its texts only as hashes, and ONNX cannot hash a "
            "text. Fit the model again.": model._layout_.earlier.get(column) == HASHED,
            "holds identifiers or free text, and ONNX cannot count the characters of a text. Give "
            "it the role 'ignore' in column_roles and fit again, or store the model with "
            "pickle.": part.aspect in ("form", "characters", "length"),
            "has levels too large for float64, in which the graph computes. Fit on that column as "
            "text.": has_objects and any(abs(level) >= MIN_INEXACT for level in numbers),
            "spells its dates as numbers, and the graph takes seconds since 1970. Convert it to "
            "dates, and fit again.": reader and reader.kind == "date" and column not in kept,
        }
        for fault in filter(faults.get, faults):
            raise ValueError(f"{column_label(schema.labels, column)} {fault}")


def check_column_types(model: BallEnsemble, is_text: Flags, is_single: Flags) -> None:
    """Raise unless levels of text arrive as text, and all else that is read as numbers."""
    schema, levels = model._learnt_.schema, levels_by_column(model._learnt_)
    is_number = np.full(len(is_text), schema.others is not None)
    if schema.others is not None:
        is_number[schema.others] = False
    is_number[schema.owners] = True
    is_date = np.zeros_like(is_number)
    is_date[[k for k, reader in schema.readers.items() if reader.kind == "date"]] = True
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
    for part in schema.parts:
        if part.aspect == "unit" and PLAIN_UNIT not in part.names:
            warnings.warn(
                f"{column_label(schema.labels, part.column)} has units such as {part.names[:3]}, "
                "and the graph takes plain numbers, which training lacked. Split it into a number "
                "and a unit, and fit again.",
                UserWarning,
                stacklevel=2,
            )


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
