"""A model's methods as tensors, and the models whose graphs come from their own converters."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from skl2onnx._parse import _parse_sklearn as parse  # no public name converts a member in place
from skl2onnx.common.data_types import DoubleTensorType
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.linear_model import LogisticRegression, Perceptron, RidgeClassifier, SGDClassifier
from sklearn.svm import SVC, LinearSVC, NuSVC

from skmeb.onnx._arrays import find
from skmeb.onnx._graph import Graph, Tensor, concatenate, where
from skmeb.onnx._inputs import in_fitted_order

#: The other classifiers whose raw scores in skl2onnx are their `decision_function`.
_RAW_SCORERS = (
    *(GradientBoostingClassifier, LinearSVC, LogisticRegression, NuSVC, RidgeClassifier),
    *(LinearDiscriminantAnalysis, Perceptron, SGDClassifier, SVC),
)


def is_ours(model: Any) -> bool:
    """Tell whether `model` is a skmeb estimator."""
    return any(kind.__module__.partition(".")[0] == "skmeb" for kind in type(model).__mro__)


class Wiring:
    """Passes values between one graph of tensors and skl2onnx's operators.

    Attributes
    ----------
    refusals : list of Tensor
        For each skmeb member, the rows on which Python would raise.
    """

    def __init__(self, graph: Graph, scope: Any, container: Any, float_type: type) -> None:
        self.graph = graph
        self.refusals: list[Tensor] = []
        self._scope = scope
        self._container = container
        self._float_type = float_type

    def read(self, variables: list[Any]) -> Tensor:
        """Return variables side by side in float64. Their own types may not be known yet."""
        unknown = np.dtype(object)
        parts = [Tensor(self.graph, each.full_name, unknown) for each in variables]
        return concatenate([part.astype(np.float64) for part in parts])

    def declare(self, rows: Tensor, n_columns: int, is_exact: bool) -> list[Any]:
        """Return rows as an input: in float64 if `is_exact`, or else as the file's input is."""
        kind = DoubleTensorType if is_exact else self._float_type
        rows = rows.astype(np.float64 if kind is DoubleTensorType else np.float32)
        variable = self._scope.declare_local_variable("rows", kind([None, int(n_columns)]))
        self.graph.add_node(
            "Identity", [rows], [Tensor(self.graph, variable.full_name, rows.dtype)]
        )
        variable.init_status(is_fed=True)  # by a node, where skl2onnx waits for an operator
        return [variable]

    def convert(self, model: Any, inputs: list[Any], **options: bool) -> list[Any]:
        """Have a model's own converter write it, with those of the options that it knows."""
        if options:
            model = copy(model)  # skl2onnx keeps options by id
            options = {k: x for k, x in options.items() if self._container.has_options(model, k)}
            self._scope.add_options(id(model), options)
            self._container.add_options(id(model), options)
        return list(parse(self._scope, model, inputs))


class Twin:
    """What a fitted classifier answers on `inputs`. Each answer is written when it is first read.

    Attributes
    ----------
    codes : Tensor of shape (n, 1)
        `predict`, as places in `classes_`.
    decisions : Tensor of shape (n, n_classes), or (n, 1) for two classes
        `decision_function`.
    probabilities : Tensor of shape (n, n_classes)
        `predict_proba`.
    """

    def __init__(self, model: Any, inputs: list[Any], wiring: Wiring) -> None:
        self.model = model
        self.inputs = in_fitted_order(model, inputs)
        self.wiring = wiring

    @cached_property
    def codes(self) -> Tensor:
        return arg_max(self.probabilities)

    @cached_property
    def decisions(self) -> Tensor:
        raise self._lacks("decision_function")

    @cached_property
    def probabilities(self) -> Tensor:
        raise self._lacks("predict_proba")

    def scores(self, is_raw: bool) -> Tensor:
        """Return a column for each class: probabilities if there are any, unless `is_raw`."""
        has_decisions = hasattr(self.model, "decision_function")
        if not has_decisions or (hasattr(self.model, "predict_proba") and not is_raw):
            return self.probabilities
        if len(self.model.classes_) == 2:
            return concatenate([-self.decisions, self.decisions])
        return self.decisions

    def _lacks(self, method: str) -> ValueError:
        return ValueError(
            f"ONNX would give wrong labels, since the {method} of {type(self.model).__name__} has "
            "no graph. Replace that member, or store the model with pickle."
        )


class Ours(Twin):
    """A skmeb model. Its scores stay in float64, so that rounding makes no ties."""

    @cached_property
    def _scores(self) -> Tensor:
        _, variable, *_ = self.wiring.convert(self.model, self.inputs)
        variable.type = DoubleTensorType()
        scores = self.wiring.read([variable])
        is_refused = ~scores.is_finite()
        self.wiring.refusals.append(is_refused.any())
        return where(is_refused, 0, scores)

    @cached_property
    def codes(self) -> Tensor:
        if not hasattr(self.model, "classes_"):
            raise self._lacks("vote")
        return arg_max(self._scores)

    @cached_property
    def decisions(self) -> Tensor:
        is_binary = len(getattr(self.model, "classes_", ())) == 2
        return self._scores.columns([1]) if is_binary else self._scores


class Foreign(Twin):
    """Any other model beside skmeb's, as skl2onnx converts it."""

    def _outputs(self, is_raw: bool) -> list[Any]:
        inputs = self.inputs
        if len(inputs) > 1:
            inputs = self.wiring.declare(self.wiring.read(inputs), self.model.n_features_in_, False)
        options = {"zipmap": False, "nocl": False, "output_class_labels": False}
        return self.wiring.convert(self.model, inputs, raw_scores=is_raw, **options)

    @cached_property
    def _usual_outputs(self) -> list[Any]:
        return self._outputs(is_raw=False)

    @cached_property
    def codes(self) -> Tensor:
        labels = self.wiring.read(self._usual_outputs[:1]).apply("Reshape", [-1, 1])
        return find(self.model.classes_, labels).astype(np.int64)

    @cached_property
    def decisions(self) -> Tensor:
        is_pairwise = getattr(self.model, "decision_function_shape", "") == "ovo"
        if not isinstance(self.model, _RAW_SCORERS) or is_pairwise:
            raise self._lacks("decision_function")
        scores = self.wiring.read(self._outputs(is_raw=True)[1:2])
        return scores.columns([-1]) if len(self.model.classes_) == 2 else scores

    @cached_property
    def probabilities(self) -> Tensor:
        return self.wiring.read(self._usual_outputs[1:2])


def arg_max(scores: Tensor, takes_last: bool = False) -> Tensor:
    """Return the place of each row's largest score, as a column. Of equals, it is the first."""
    return scores.graph.add("ArgMax", [scores], np.int64, axis=1, select_last_index=int(takes_last))


def total(terms: list[Tensor]) -> Tensor:
    """Add from the left, as scikit-learn does, so that the same sums tie."""
    return sum(terms[1:], terms[0])
