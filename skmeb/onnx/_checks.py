"""What cannot be converted, and why."""

from typing import Any

from skl2onnx.common.data_types import StringTensorType, TensorType
from sklearn.utils.validation import check_is_fitted

from skmeb._ensemble.estimator import BallEnsemble
from skmeb._ensemble.reading.table import column_label
from skmeb._kernels import KERNEL_NAMES
from skmeb.onnx._graph import MIN_OPSET


def check_model(model: Any) -> None:
    """Raise unless `model` is fitted, and is arithmetic on numbers."""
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
    used = set(model._learnt_.model.encoder.columns.tolist())
    reviews = model._learnt_.reviews
    marked = {
        k: x
        for k, x in (reviews.rows.cells if reviews else {}).items()
        if k in model._learnt_.model.encoder.marked
    }
    for column, cells in (marked | model._learnt_.reservoir.rows.cells).items():
        held = {"M": "dates", "m": "durations", "O": "text"}.get(cells.values.dtype.kind)
        if held and column in used:
            raise ValueError(
                f"{column_label(model._layout_.labels, column)} of this BallEnsemble's table holds "
                f"{held}, and only numeric columns convert to ONNX. Fit on numbers instead: "
                "seconds for dates and durations, and for text the codes of an OrdinalEncoder, "
                "named in categorical_features."
            )


def check_inputs(model: Any, inputs: list[Any]) -> None:
    """Raise unless skl2onnx's variables are numeric, with the model's number of columns."""
    name = type(model).__name__
    for each in inputs:
        if isinstance(each.type, StringTensorType) or not isinstance(each.type, TensorType):
            raise ValueError(
                f"{name} takes numbers in ONNX, and the input {each.raw_name!r} is a "
                f"{type(each.type).__name__}. Declare it as float32 or float64."
            )
    widths = [each.get_second_dimension() for each in inputs]
    if None not in widths and sum(widths) != model.n_features_in_:
        raise ValueError(
            f"This {name} was fitted on {model.n_features_in_} columns, and the ONNX input has "
            f"{sum(widths)}. Convert it with a row like those that it predicts on."
        )


def check_opset(opset: int) -> None:
    """Raise if the operator set is too old."""
    if opset < MIN_OPSET:
        raise ValueError(f"skmeb's converters need target_opset >= {MIN_OPSET}; got {opset}.")
