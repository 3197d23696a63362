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
    StringTensorType,
    guess_numpy_type,
)
from sklearn.base import is_classifier

from skmeb._ensemble.estimator import BallEnsemble
from skmeb._estimators.enclosing import MinimumEnclosingBall, SmallestIntersectingBall
from skmeb._estimators.outliers import SVDD, SoftSIB
from skmeb._estimators.soft_margin import SoftMarginSVM
from skmeb._estimators.svdd_cv import SVDDCV
from skmeb._estimators.svm import HardMarginSVM, ReducedHullSVM
from skmeb.onnx._arrays import in_blocks, look_up
from skmeb.onnx._balls import Precision, ball_decisions, calibrated_decisions
from skmeb.onnx._checks import check_inputs, check_model, check_opset
from skmeb.onnx._classifiers import class_labels, class_scores
from skmeb.onnx._ensemble.model import ensemble_decisions
from skmeb.onnx._graph import Graph, Tensor, concatenate, where

_DETECTORS = MinimumEnclosingBall, SmallestIntersectingBall, SoftSIB, SVDD, SVDDCV, BallEnsemble
_CLASSIFIERS = HardMarginSVM, ReducedHullSVM, SoftMarginSVM
#: Those of SVC. Without probabilities it accepts `zipmap`, and returns a tensor all the same.
_CLASSIFIER_OPTIONS = {
    "zipmap": [True, False, "columns"],
    "nocl": [True, False],
    "output_class_labels": [False, True],
    "raw_scores": [True, False],
}

#: For each conversion, the ids of the models that were parsed. A meta-estimator's members are not.
_parsed: WeakKeyDictionary[Any, set[int]] = WeakKeyDictionary()


def register() -> None:
    """Enter every estimator in skl2onnx's tables."""
    for kind in _DETECTORS:
        update_registered_converter(
            kind, _alias(kind), _detector_shapes, _convert_detector, parser=_parse
        )
    for classifier in _CLASSIFIERS:
        update_registered_converter(
            classifier,
            _alias(classifier),
            _classifier_shapes,
            _convert_classifier,
            parser=_parse,
            options=_CLASSIFIER_OPTIONS,
        )


def _alias(kind: type) -> str:
    return f"Skmeb{kind.__name__}"


def _parse(scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None) -> list[Any]:
    """Declare the outputs, under the names that OneClassSVM's and SVC's have."""
    check_model(model)
    _parsed.setdefault(scope, set()).add(id(model))
    operator = scope.declare_local_operator(_alias(type(model)), model)
    operator.inputs = _in_fitted_order(model, inputs)
    score_type = _score_type(inputs)
    if is_classifier(model):
        outputs = {"label": _label_type(class_labels(model)), "probabilities": score_type}
        if scope.get_options(model, {"output_class_labels": False})["output_class_labels"]:
            outputs["class_labels"] = _label_type(_listed_classes(model, scope))
    else:
        outputs = {"label": Int64TensorType, "scores": score_type}
    for name, kind in outputs.items():
        operator.outputs.append(scope.declare_local_variable(name, kind()))
    return list(operator.outputs)


def _detector_shapes(operator: Any) -> None:
    n_rows = _checked_height(operator)
    label, scores = operator.outputs
    label.type = Int64TensorType([n_rows, 1])
    scores.type = _score_type(operator.inputs)([n_rows, 1])


def _classifier_shapes(operator: Any) -> None:
    n_rows = _checked_height(operator)
    classes = class_labels(operator.raw_operator)
    label, scores, *listed = operator.outputs
    label.type = _label_type(classes)([n_rows])
    scores.type = _score_type(operator.inputs)([n_rows, len(classes)])
    for each in listed:
        each.type.shape = [len(classes)]


def _convert_detector(scope: Any, operator: Any, container: Any) -> None:
    model = operator.raw_operator
    rows = _read(scope, operator, container)
    precision = _precision(operator)
    is_ensemble = isinstance(model, BallEnsemble)
    if is_ensemble:
        if model._warning_:  # `partial_fit` leaves it to the first label
            warnings.warn(model._warning_, UserWarning, stacklevel=2)
        decide = partial(ensemble_decisions, model, is_single=precision.is_single)
    elif isinstance(model, SVDDCV):
        decide = partial(calibrated_decisions, model, precision=precision)
    else:
        decide = partial(ball_decisions, model, precision=precision)
    decisions = _scores(decide, rows, model.n_features_in_, allows_gaps=is_ensemble)
    labels = where(decisions >= 0, 1, -1)  # NaN is outside
    _write([labels, decisions], operator, container)


def _convert_classifier(scope: Any, operator: Any, container: Any) -> None:
    model = operator.raw_operator
    rows = _read(scope, operator, container)
    scores = _scores(partial(class_scores, model), rows, model.n_features_in_, allows_gaps=False)
    classes = class_labels(model)
    ranked = where(scores.is_finite(), scores, 0)  # ArgMax of NaN is not defined
    best = rows.graph.add("ArgMax", [ranked], np.int64, axis=1, keepdims=0)
    if len(classes) == 2 and _is_decision_first(model, scope, container):
        scores = -scores
    results = [look_up(classes, best, classes.dtype), scores]
    if len(operator.outputs) > len(results):
        listed = _listed_classes(model, container)
        results.append(rows.graph.constant(listed, listed.dtype))
    _write(results, operator, container)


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


def _read(scope: Any, operator: Any, container: Any) -> Tensor:
    """Start a graph, and return the inputs side by side in float64."""
    check_opset(container.target_opset_onnx)
    graph = Graph.named(container.target_opset_onnx, scope.get_unique_variable_name("skmeb"))
    inputs = [Tensor(graph, each.full_name, _dtype(each)) for each in operator.inputs]
    return concatenate([each.astype(np.float64) for each in inputs])


def _write(results: list[Tensor], operator: Any, container: Any) -> None:
    """Hand the graph to skl2onnx, with the results as the operator's outputs."""
    graph = results[0].graph
    for result, output in zip(results, operator.outputs, strict=True):
        if not isinstance(output.type, StringTensorType):
            result = result.astype(_dtype(output))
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
            op_version=graph.opset,
            name=node.name,
            **attributes,
        )


def _operator_types(nodes: Any) -> Iterator[str]:
    for node in nodes:
        yield node.op_type
        for attribute in node.attribute:
            yield from _operator_types(attribute.g.node)


def _checked_height(operator: Any) -> int | None:
    """Return the declared number of rows. A meta-estimator's converter skips the parser."""
    check_model(operator.raw_operator)
    check_inputs(operator.raw_operator, operator.inputs)
    return operator.inputs[0].get_first_dimension()


def _in_fitted_order(model: Any, inputs: list[Any]) -> list[Any]:
    """Sort the inputs as the model's columns, if each is one column of a frame."""
    names = list(getattr(model, "feature_names_in_", []))
    by_name = {each.raw_name: each for each in inputs}
    is_frame = len(inputs) == len(names) and set(by_name) == set(names)
    return [by_name[name] for name in names] if is_frame else inputs


def _precision(operator: Any) -> Precision:
    inputs = operator.inputs
    is_single = np.array([isinstance(each.type, FloatTensorType) for each in inputs])
    widths = [each.get_second_dimension() for each in inputs]
    if None in widths:
        is_single = np.full(operator.raw_operator.n_features_in_, is_single.any())
    else:
        is_single = is_single.repeat(widths)
    return Precision(is_single, is_computed=not all(each.is_root for each in inputs))


def _is_decision_first(model: Any, scope: Any, container: Any) -> bool:
    """Tell whether the first of two classes gets `decision_function`, as an SVC's does by default.

    Meta-estimators such as OneVsRestClassifier read the second column, and would be inverted.
    """
    is_raw = container.get_options(model, {"raw_scores": False})["raw_scores"]
    return not is_raw and id(model) in _parsed.get(scope, ())


def _listed_classes(model: Any, options_holder: Any) -> Any:
    """Return the output `class_labels`, which is all that `nocl` changes for an SVC."""
    if options_holder.get_options(model, {"nocl": False})["nocl"]:
        return np.arange(len(model.classes_), dtype=np.int64)
    return class_labels(model)


def _label_type(classes: Any) -> Any:
    return Int64TensorType if classes.dtype == np.int64 else StringTensorType


def _score_type(inputs: list[Any]) -> Any:
    is_double = any(isinstance(each.type, DoubleTensorType) for each in inputs)
    return DoubleTensorType if is_double else FloatTensorType


def _dtype(variable: Any) -> Any:
    return np.dtype(guess_numpy_type(variable.type))
