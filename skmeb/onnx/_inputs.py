"""Line skl2onnx's variables up with a model's columns."""

import re
from typing import Any

import numpy as np
from onnx import helper
from skl2onnx.common.data_types import FloatTensorType

from skmeb._utils.typing import Flags


def dtype_of(variable: Any) -> np.dtype[Any]:
    """Return the type of a variable's entries, which is object for text."""
    element = variable.type.to_onnx_type().tensor_type.elem_type
    return np.dtype(helper.tensor_dtype_to_np_dtype(element))


def widths_of(inputs: list[Any], n_columns: int) -> list[int] | None:
    """Return the number of columns of each input, unless several leave it open."""
    widths = [each.get_second_dimension() for each in inputs]
    if widths.count(None) > 1:
        return None
    rest = n_columns - sum(filter(None, widths))
    return [rest if width is None else width for width in widths]


def in_fitted_order(model: Any, inputs: list[Any]) -> list[Any]:
    """Sort the inputs as the model's columns, if each is one column of a frame."""
    names = list(getattr(model, "feature_names_in_", []))
    if not (len(inputs) == len(names) > 1 and all(each.is_root for each in inputs)):
        return inputs
    given = [each.raw_name for each in inputs]
    for known in names, list(map(_rewritten, names)):
        if sorted(known) == sorted(given) and len(set(known)) == len(known):
            return [inputs[given.index(name)] for name in known]
    raise ValueError(
        f"The ONNX inputs are not named as the columns that {type(model).__name__} was fitted on: "
        f"{[x for x in given if x not in names]} are unknown, and "
        f"{[x for x in names if x not in given]} are missing. Rename the example's columns."
    )


def single_columns(inputs: list[Any], n_columns: int, scope: Any) -> Flags:
    """Tell which columns are float32, or were on their way through the earlier steps."""
    makers = {out.onnx_name: each for each in scope.operators.values() for out in each.outputs}

    def of_all(variables: list[Any], width: int) -> Flags:
        widths = widths_of(variables, width)
        if widths is None or sum(widths) != width:
            return np.full(width, any(map(was_single, variables)))
        return np.concatenate(list(map(of_one, variables, widths)))

    def of_one(variable: Any, width: int) -> Flags:
        maker = makers.get(variable.onnx_name)
        if maker is not None and maker.type == "SklearnConcat" and not _is_single(variable):
            return of_all(maker.inputs, width)
        return np.full(width, was_single(variable))

    def was_single(variable: Any) -> bool:
        maker = makers.get(variable.onnx_name)
        return _is_single(variable) or (maker is not None and any(map(was_single, maker.inputs)))

    return of_all(inputs, n_columns)


def _is_single(variable: Any) -> bool:
    return isinstance(variable.type, FloatTensorType)


def _rewritten(name: str) -> str:
    """Return the name that skl2onnx gives a column's input."""
    return re.sub(r"^(?=[0-9])", "_", re.sub(r"[^\w+]", "_", name))
