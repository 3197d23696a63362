"""Take over skl2onnx's conversion of the meta-estimators that hold a skmeb model.

skl2onnx still names the outputs and applies `zipmap`, and it converts all other meta-estimators
as it would without skmeb.
"""

from functools import cache, partial
from typing import Any

import numpy as np
from skl2onnx import get_model_alias, update_registered_converter, update_registered_parser
from skl2onnx.common.data_types import (
    DoubleTensorType,
    FloatTensorType,
    Int64TensorType,
    SequenceType,
)
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier, RandomizedSearchCV
from sklearn.multioutput import MultiOutputClassifier

from skmeb.onnx._arrays import look_up
from skmeb.onnx._classifiers import class_labels
from skmeb.onnx._converters import CLASSIFIER_OPTIONS, label_type, score_type, start_graph, write
from skmeb.onnx._graph import concatenate, where
from skmeb.onnx._wrappers.members import Wiring, parse, total
from skmeb.onnx._wrappers.twins import TWINS, holds_ours, members_of


@cache
def register_wrappers() -> None:
    """Enter the meta-estimators in skl2onnx's tables, once."""
    for kind, twin in TWINS.items():
        usual = None if kind is FixedThresholdClassifier else get_model_alias(kind)
        entry = f"Skmeb{kind.__name__}", partial(_shapes, usual), partial(_convert, usual)
        update_registered_converter(kind, *entry)
        # Options belong to the alias. Given with `kind`, they would replace its parser.
        update_registered_converter(twin, *entry, options=CLASSIFIER_OPTIONS)
    for kind in FrozenEstimator, RandomizedSearchCV:
        update_registered_parser(kind, _parse_member)


def _parse_member(
    scope: Any, model: Any, inputs: list[Any], custom_parsers: Any = None
) -> list[Any]:
    """Convert the one model that a wrapper stands for."""
    (member,) = members_of(model)
    scope.add_options(id(member), (scope.options or {}).get(id(model)))
    return list(parse(scope, member, inputs, custom_parsers))


def _shapes(usual: str | None, operator: Any) -> None:
    if usual and not holds_ours(operator.raw_operator):
        operator.scope_inst.registered_models["shape"][usual](operator)
        return
    model, (label, scores) = operator.raw_operator, operator.outputs
    n_rows, floats = operator.inputs[0].get_first_dimension(), score_type(operator.inputs)
    if isinstance(model, MultiOutputClassifier):
        label.type = label_type(class_labels(model.estimators_[0]))([n_rows, len(model.classes_)])
        scores.type = SequenceType(floats([n_rows, None]))
        return
    for each in operator.scope_inst.operators.values():
        if each.type == "SklearnZipMap":  # which has only float32, whatever skl2onnx declares
            floats = FloatTensorType
            each.outputs[-1].type.element_type.value_type = floats([])
    n_classes = len(model.classes_)
    scores.type = floats([n_rows, n_classes])
    if getattr(model, "multilabel_", False) or isinstance(model.classes_, list):
        label.type = Int64TensorType([n_rows, n_classes])
    else:
        label.type = label_type(class_labels(model))([n_rows])


def _convert(usual: str | None, scope: Any, operator: Any, container: Any) -> None:
    model = operator.raw_operator
    if usual and not holds_ours(model):
        scope.registered_models["conv"][usual](scope, operator, container)
        return
    options = scope.get_options(model)
    _check_readers(operator, scope, is_renumbered=options.get("nocl", False))
    graph = start_graph(scope, container)
    wiring = Wiring(graph, scope, container, score_type(operator.inputs))
    twin = TWINS[type(model)](model, list(operator.inputs), wiring)
    has_many = isinstance(model, MultiOutputClassifier)
    twins = twin.members if has_many else [twin]
    codes = [each.codes for each in twins]
    scores = [each.scores(options.get("raw_scores", False)) for each in twins]
    if wiring.refusals:
        is_refused = total([each.astype(np.int64) for each in wiring.refusals]) > 0
        codes = [where(is_refused, 0, each) for each in codes]
        scores = [where(is_refused, np.nan, each) for each in scores]
    if getattr(model, "multilabel_", False):
        write([*codes, *scores], operator, container)
        return
    tables = [class_labels(each.model) for each in twins]
    labels = concatenate([look_up(x, own, x.dtype) for x, own in zip(tables, codes, strict=True)])
    if has_many:
        dtype = np.float64 if score_type(operator.inputs) is DoubleTensorType else np.float32
        listed = graph.add("SequenceConstruct", [each.astype(dtype) for each in scores], dtype)
        write([labels, listed], operator, container)
    else:
        write([labels.apply("Reshape", [-1]), *scores], operator, container)


def _check_readers(operator: Any, scope: Any, is_renumbered: bool) -> None:
    """Raise if what reads the outputs would take them for something else."""
    name = type(operator.raw_operator).__name__
    written = {id(each) for each in operator.outputs}
    for later in scope.operators.values():
        if written.isdisjoint(map(id, later.inputs)):
            continue
        written.update(map(id, later.outputs))
        if later.raw_operator is not None:
            raise ValueError(
                f"ONNX would give wrong labels, since this {name} converts as a classifier, and "
                "a later step needs its transform. Make it the last step, or use pickle."
            )
        if is_renumbered and later.type.startswith("SklearnZipMap"):
            classes = operator.raw_operator.classes_.tolist()
            if classes != list(range(len(classes))):
                raise ValueError(
                    f"ONNX would give wrong labels, since nocl with zipmap renumbers the classes "
                    f"of this {name}. Drop nocl, or set zipmap to False."
                )
