"""What skl2onnx calls: for each estimator a parser, a shape calculator and a converter.

The graphs compute in float64 whatever their input is, so that rows far from the origin lose no
more digits than they came with. skl2onnx checks the names of these functions' arguments.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from onnx import helper
from skl2onnx import update_registered_converter
from skl2onnx.common.data_types import (
    DoubleTensorType,
    FloatTensorType,
    Int64TensorType,
    SequenceType,
    StringTensorType,
)
from sklearn.base import is_classifier

from skmeb._ensemble.estimator import BallEnsemble
from skmeb._estimators.enclosing import MinimumEnclosingBall, SmallestIntersectingBall
from skmeb._estimators.outliers import SVDD, SoftSIB
from skmeb._estimators.soft_margin import SoftMarginSVM
from skmeb._estimators.svdd_cv import SVDDCV
from skmeb._estimators.svm import HardMarginSVM, ReducedHullSVM
from skmeb._series.estimator import SeriesDetector
from skmeb.onnx._arrays import in_blocks, look_up
from skmeb.onnx._balls import Precision, ball_decisions, calibrated_decisions
from skmeb.onnx._checks import check_column_types, check_inputs, check_model, check_other_steps
from skmeb.onnx._classifiers import class_labels, class_scores
from skmeb.onnx._ensemble.model import ensemble_decisions
from skmeb.onnx._ensemble.texts import Arrival, known_spellings, places_among
from skmeb.onnx._graph import ML_DOMAIN, ML_OPSET, File, Graph, Tensor, concatenate, where
from skmeb.onnx._inputs import dtype_of, in_fitted_order, single_columns, widths_of

_DETECTORS = MinimumEnclosingBall, SmallestIntersectingBall, SoftSIB, SVDD, SVDDCV, BallEnsemble
_CLASSIFIERS = HardMarginSVM, ReducedHullSVM, SoftMarginSVM
#: Those of SVC. Without probabilities it accepts `zipmap`, and returns a tensor all the same.
CLASSIFIER_OPTIONS = {
    "zipmap": [True, False, "columns"],
    "nocl": [True, False],
    "output_class_labels": [False, True],
    "raw_scores": [True, False],
}

#: The file of each conversion, by skl2onnx's scope.
_files: WeakKeyDictionary[Any, File] = WeakKeyDictionary()


def register() -> None:
    """Enter every estimator in skl2onnx's tables."""
    for kind in (*_DETECTORS, *_CLASSIFIERS, SeriesDetector):  # the last is refused by name
        options = CLASSIFIER_OPTIONS if kind in _CLASSIFIERS else None
        convert = _convert_classifier if kind in _CLASSIFIERS else _convert_detector
        update_registered_converter(kind, _alias(kind), _shapes, convert, True, _parse, options)


def _alias(kind: type) -> str:
    return f"Skmeb{kind.__name__}"


def _parse(scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None) -> list[Any]:
    """Declare the outputs, under the names that OneClassSVM's and SVC's have."""
    check_model(model)
    operator = scope.declare_local_operator(_alias(type(model)), model)
    operator.inputs = inputs
    names = ["label", "probabilities" if is_classifier(model) else "scores"]
    if scope.get_options(model).get("output_class_labels"):
        names.append("class_labels")
    for name in names:  # `_shapes` sets their types
        operator.outputs.append(scope.declare_local_variable(name, score_type(inputs)()))
    return list(operator.outputs)


def _shapes(operator: Any) -> None:
    model, inputs = operator.raw_operator, operator.inputs
    check_model(model)  # a meta-estimator's converter skips the parser
    check_inputs(model, inputs)
    label, scores, *listed = operator.outputs
    n_rows, floats = inputs[0].get_first_dimension(), score_type([*inputs, scores])
    if not is_classifier(model):
        label.type, scores.type = Int64TensorType([n_rows, 1]), floats([n_rows, 1])
        return
    classes = class_labels(model)
    label.type, scores.type = label_type(classes)([n_rows]), floats([n_rows, len(classes)])
    for each in listed:
        each.type = label_type(_listed_classes(model, operator.scope_inst))([len(classes)])


def _convert_detector(scope: Any, operator: Any, container: Any) -> None:
    model = operator.raw_operator
    rows, arrival = _read(scope, operator, container)
    precision = Precision(arrival.is_single, not all(each.is_root for each in operator.inputs))
    is_ensemble = isinstance(model, BallEnsemble)
    if is_ensemble:
        if model._warning_:  # `partial_fit` leaves it to the first label
            warnings.warn(model._warning_, UserWarning, stacklevel=2)
        decide = partial(ensemble_decisions, model, arrival=arrival)
    elif isinstance(model, SVDDCV):
        decide = partial(calibrated_decisions, model, precision=precision)
    else:
        decide = partial(ball_decisions, model, precision=precision)
    decisions = _scores(decide, rows, model.n_features_in_, allows_gaps=is_ensemble)
    labels = where(decisions >= 0, 1, -1)  # NaN is outside
    write([labels, decisions], operator, container)


def _convert_classifier(scope: Any, operator: Any, container: Any) -> None:
    model = operator.raw_operator
    rows, _ = _read(scope, operator, container)
    scores = _scores(partial(class_scores, model), rows, model.n_features_in_, allows_gaps=False)
    classes = class_labels(model)
    ranked = where(scores.is_finite(), scores, 0)  # ArgMax of NaN is not defined
    best = rows.graph.add("ArgMax", [ranked], np.int64, axis=1, keepdims=0)
    results = [look_up(classes, best, classes.dtype), scores]
    if len(operator.outputs) > len(results):
        listed = _listed_classes(model, scope)
        results.append(rows.graph.constant(listed, listed.dtype))
    write(results, operator, container)


def _scores(
    function: Callable[[Tensor], Tensor], rows: Tensor, n_columns: int, allows_gaps: bool
) -> Tensor:
    """Apply `function` in blocks. A graph cannot raise, so rows that Python refuses get NaN."""

    def on_block(block: Tensor) -> Tensor:
        if allows_gaps:
            return function(block)
        is_refused = ~block.is_finite()
        return where(is_refused.any(), np.nan, function(where(is_refused, 0, block)))

    return in_blocks(on_block, rows, n_columns)


def start_graph(scope: Any, container: Any) -> Graph:
    """Start a graph, which shares the file's size limit with the others of this conversion."""
    if scope not in _files:
        _files[scope] = File(container.target_opset_onnx, scope.get_unique_variable_name("skmeb"))
    return Graph(_files[scope])


def _read(scope: Any, operator: Any, container: Any) -> tuple[Tensor, Arrival]:
    """Start a graph, and return the inputs side by side in float64, with places for texts."""
    model = operator.raw_operator
    graph = start_graph(scope, container)
    check_other_steps(scope)
    inputs = in_fitted_order(model, list(operator.inputs))
    n_columns = model.n_features_in_
    arrival = Arrival(single_columns(inputs, n_columns, scope), spellings={})
    parts, start = [], 0
    for each, width in zip(inputs, widths_of(inputs, n_columns) or [0] * len(inputs), strict=True):
        cells = Tensor(graph, each.full_name, dtype_of(each))
        if cells.dtype == object:
            for place in range(width):
                arrival.spellings[start + place] = known = known_spellings(model, start + place)
                parts.append(places_among(known, cells.columns([place])))
        else:
            parts.append(cells.astype(np.float64))
        start += width
    if isinstance(model, BallEnsemble):
        is_text = np.isin(np.arange(n_columns), list(arrival.spellings))
        check_column_types(model, is_text, arrival.is_single)
    return concatenate(parts), arrival


def write(results: list[Tensor], operator: Any, container: Any) -> None:
    """Hand the graph to skl2onnx, with the results as the operator's outputs."""
    graph = results[0].graph
    for result, output in zip(results, operator.outputs, strict=True):
        if not isinstance(output.type, StringTensorType | SequenceType):
            result = result.astype(dtype_of(output))
        graph.add_node("Identity", [result], [Tensor(graph, output.full_name, result.dtype)])
    for kind in _operator_types(graph.nodes):
        container.check_white_black_list(kind)
    for node in graph.nodes:
        attributes = {each.name: helper.get_attribute_value(each) for each in node.attribute}
        # The model declares the newest version among its nodes, and overlooks those in loops.
        container.add_node(
            node.op_type,
            list(node.input),
            list(node.output),
            op_domain=node.domain,
            op_version=ML_OPSET if node.domain == ML_DOMAIN else graph.file.opset,
            name=node.name,
            **attributes,
        )


def _operator_types(nodes: Any) -> Iterator[str]:
    for node in nodes:
        yield node.op_type
        for attribute in node.attribute:
            yield from _operator_types(attribute.g.node)


def _listed_classes(model: Any, scope: Any) -> Any:
    """Return the output `class_labels`, which is all that `nocl` changes for an SVC."""
    if scope.get_options(model, {"nocl": False})["nocl"]:
        return np.arange(len(model.classes_), dtype=np.int64)
    return class_labels(model)


def label_type(classes: Any) -> Any:
    """Return the type of a tensor of these labels."""
    return Int64TensorType if classes.dtype == np.int64 else StringTensorType


def score_type(inputs: list[Any]) -> Any:
    """Return float64 if one of the variables has that type, or else float32."""
    is_double = any(isinstance(each.type, DoubleTensorType) for each in inputs)
    return DoubleTensorType if is_double else FloatTensorType
