"""The prediction of each meta-estimator, from those of its members."""

from copy import copy
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import (
    AdaBoostClassifier,
    BaggingClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier
from sklearn.pipeline import Pipeline

from skmeb.onnx._arrays import look_up
from skmeb.onnx._graph import Tensor, concatenate, where
from skmeb.onnx._inputs import in_fitted_order
from skmeb.onnx._wrappers.calibration import calibrated, softmax
from skmeb.onnx._wrappers.members import Foreign, Ours, Twin, Wiring, arg_max, is_ours, total


def members_of(model: Any) -> list[Any]:
    """Return the fitted models whose answers make those of `model`."""
    if isinstance(model, FrozenEstimator):
        return [model.estimator]
    if isinstance(model, Pipeline):
        return [model.steps[-1][1]]
    if hasattr(model, "best_estimator_"):
        return [model.best_estimator_]
    if isinstance(model, FixedThresholdClassifier | TunedThresholdClassifierCV | RFE):
        return [getattr(model, "estimator_", model.estimator)]
    if isinstance(model, CalibratedClassifierCV):
        return [fold.estimator for fold in getattr(model, "calibrated_classifiers_", [])]
    final = [model.final_estimator_] if hasattr(model, "final_estimator_") else []
    return [*getattr(model, "estimators_", []), *final] if type(model) in TWINS else []


def holds_ours(model: Any) -> bool:
    """Tell whether a skmeb model has a part in the answers of `model`."""
    return is_ours(model) or any(map(holds_ours, members_of(model)))


def twin_of(model: Any, inputs: list[Any], wiring: Wiring) -> Twin:
    """Return the twin of a member, past the wrappers that only hand its answers on."""
    if is_ours(model):
        return Ours(model, inputs, wiring)
    if type(model) in TWINS:
        return TWINS[type(model)](model, inputs, wiring)
    if not (inner := members_of(model)):
        return Foreign(model, inputs, wiring)
    inputs = in_fitted_order(model, inputs)
    if isinstance(model, Pipeline):
        for _, step in model.steps[:-1]:
            if step not in (None, "passthrough"):
                inputs = wiring.convert(step, inputs)
    elif isinstance(model, RFE):
        inputs = _columns(inputs, model.get_support(indices=True), inner[0], wiring)
    return twin_of(inner[0], inputs, wiring)


def _columns(inputs: list[Any], columns: Any, member: Any, wiring: Wiring) -> list[Any]:
    return wiring.declare(wiring.read(inputs).columns(columns), len(columns), is_ours(member))


class Wrapper(Twin):
    """A meta-estimator, with a twin for each member. By default, it scores as the last does."""

    @cached_property
    def members(self) -> list[Twin]:
        return [
            twin_of(member, self._inputs_of(index, member), self.wiring)
            for index, member in enumerate(members_of(self.model))
        ]

    @cached_property
    def decisions(self) -> Tensor:
        return self.members[-1].decisions

    @cached_property
    def probabilities(self) -> Tensor:
        return self.members[-1].probabilities

    def _inputs_of(self, index: int, member: Any) -> list[Any]:
        return self.inputs

    def _by_class(self, member: Twin, classes: Any) -> Any:
        """Return a row for each class of a member, with 1 in its place among `classes`."""
        return (member.model.classes_[:, None] == classes).astype(np.float64)

    def _votes(self, member: Twin, classes: Any) -> Tensor:
        table = self._by_class(member, classes)
        return look_up(table, member.codes.apply("Reshape", [-1]))


class Threshold(Wrapper):
    @cached_property
    def codes(self) -> Tensor:
        model, (member,) = self.model, self.members
        method = model.response_method
        if method == "auto":
            method = "predict_proba" if hasattr(member.model, "predict_proba") else ""
        is_raw = method != "predict_proba"
        threshold = getattr(model, "best_threshold_", getattr(model, "threshold", None))
        if isinstance(threshold, str):
            threshold = 0 if is_raw else 0.5
        positive = self._positive_code()
        is_positive = member.scores(is_raw).columns([positive]) >= threshold
        return (is_positive if positive else ~is_positive).astype(np.int64)

    def _positive_code(self) -> int:
        """Ask which class lies above a threshold of -inf. A tuned model hides it in its scorer."""
        probe, classes = copy(self.model), self.model.classes_
        probe.estimator_ = DummyClassifier().fit([[0], [0]], classes)
        probe.response_method = "predict_proba"
        probe.threshold = probe.best_threshold_ = -np.inf
        return int(probe.predict([[0]])[0] == classes[1])


class Calibrated(Wrapper):
    @cached_property
    def probabilities(self) -> Tensor:
        folds = self.model.calibrated_classifiers_
        return total(list(map(calibrated, folds, self.members))) / len(folds)


class OneVsRest(Wrapper):
    """With several labels a row, `codes` has a 0 or a 1 for each class."""

    @cached_property
    def codes(self) -> Tensor:
        scores = self.decisions if self._all_have("decision_function") else self._shares
        if self.model.label_binarizer_.y_type_ != "multiclass":
            return (scores > _cut_of(self.model.estimators_[0])).astype(np.int64)
        # Which of equal scores wins depends on scikit-learn's version.
        tied = OneVsRestClassifier(DummyClassifier()).fit([[0]] * 3, [0, 1, 2])
        return arg_max(scores, takes_last=tied.predict([[0]])[0] == 2)

    @cached_property
    def decisions(self) -> Tensor:
        return concatenate([self._column(each, is_raw=True) for each in self.members])

    @cached_property
    def probabilities(self) -> Tensor:
        shares = self._shares
        if self.model.multilabel_:
            return shares
        if len(self.members) == 1:
            return concatenate([1 - shares, shares])
        return where(shares.sum() > 0, shares / shares.sum(), shares)

    def scores(self, is_raw: bool) -> Tensor:
        if not self.model.multilabel_:
            return super().scores(is_raw)
        is_raw = is_raw or not self._all_have("predict_proba")
        return self.decisions if is_raw and self._all_have("decision_function") else self._shares

    def _all_have(self, method: str) -> bool:
        return all(hasattr(each, method) for each in self.model.estimators_)

    @cached_property
    def _shares(self) -> Tensor:
        return concatenate([self._column(each, is_raw=False) for each in self.members])

    def _column(self, member: Twin, is_raw: bool) -> Tensor:
        if hasattr(member.model, "y_"):  # a label that all training rows had, or none
            graph = self.wiring.graph
            height = graph.add("Shape", [self.wiring.read(self.inputs[:1])], np.int64)
            shape = concatenate([height.apply("Gather", [0]), height.like([1])], 0)
            return graph.constant(member.model.y_).apply("Expand", shape)
        return member.decisions if is_raw else member.probabilities.columns([1])


class OneVsOne(Wrapper):
    @cached_property
    def codes(self) -> Tensor:
        if len(self.model.classes_) > 2:
            return arg_max(self.decisions)
        return (self.decisions > _cut_of(self.model.estimators_[0])).astype(np.int64)

    @cached_property
    def decisions(self) -> Tensor:
        n_classes = len(self.model.classes_)
        units = np.eye(n_classes)
        votes, leads = [], []
        for (i, j), member in zip(combinations(range(n_classes), 2), self.members, strict=True):
            votes.append(where(member.codes > 0, units[j], units[i]))
            leads.append(member.scores(is_raw=True).columns([1]) * (units[j] - units[i]))
        sums = total(leads)
        scores = total(votes) + sums / (3 * (abs(sums) + 1))
        return scores.columns([1]) if n_classes == 2 else scores

    def _inputs_of(self, index: int, member: Any) -> list[Any]:
        if self.model.pairwise_indices_ is None:
            return self.inputs
        return _columns(self.inputs, self.model.pairwise_indices_[index], member, self.wiring)


def _cut_of(member: Any) -> float:
    """Return the score above which one against one, or against the rest, says yes."""
    return 0 if hasattr(member, "decision_function") and is_classifier(member) else 0.5


class Bagging(Wrapper):
    @cached_property
    def decisions(self) -> Tensor:
        return total([each.decisions for each in self.members]) / len(self.members)

    @cached_property
    def probabilities(self) -> Tensor:
        codes = np.arange(len(self.model.classes_))
        shares = [
            each.probabilities @ self._by_class(each, codes)
            if hasattr(each.model, "predict_proba")
            else self._votes(each, codes)
            for each in self.members
        ]
        return total(shares) / len(shares)

    def _inputs_of(self, index: int, member: Any) -> list[Any]:
        return _columns(self.inputs, self.model.estimators_features_[index], member, self.wiring)


class AdaBoost(Wrapper):
    @cached_property
    def codes(self) -> Tensor:
        return arg_max(self.scores(is_raw=True))

    @cached_property
    def decisions(self) -> Tensor:
        classes, weights = self.model.classes_, self.model.estimator_weights_
        against = -1 / (len(classes) - 1)
        terms = [
            where(self._votes(member, classes) > 0, weight, against * weight)
            for member, weight in zip(self.members, weights, strict=False)  # it may stop early
        ]
        scores = total(terms) / weights.sum()
        return scores.columns([1]) - scores.columns([0]) if len(classes) == 2 else scores

    @cached_property
    def probabilities(self) -> Tensor:
        return softmax(self.scores(is_raw=True) / max(len(self.model.classes_) - 1, 2))


class Voting(Wrapper):
    """A hard vote has no probabilities in Python. Here they are the shares of the votes."""

    @cached_property
    def codes(self) -> Tensor:
        return arg_max(self.probabilities if self.model.voting == "soft" else self._sums)

    @cached_property
    def probabilities(self) -> Tensor:
        return self._sums / np.sum(self._weights)

    @cached_property
    def _weights(self) -> list[float]:
        named, weights = self.model.estimators, self.model.weights
        weights = np.ones(len(named)) if weights is None else weights
        return [weight for (_, each), weight in zip(named, weights, strict=True) if each != "drop"]

    @cached_property
    def _sums(self) -> Tensor:
        is_soft, codes = self.model.voting == "soft", np.arange(len(self.model.classes_))
        shares = [x.probabilities if is_soft else self._votes(x, codes) for x in self.members]
        return total([each * weight for each, weight in zip(shares, self._weights, strict=True)])


class Stacking(Wrapper):
    @cached_property
    def codes(self) -> Tensor:
        return self.members[-1].codes

    @cached_property
    def members(self) -> list[Twin]:
        model, final = self.model, self.model.final_estimator_
        if isinstance(model.classes_, list):
            raise self._lacks("prediction of several labels a row")
        members = [twin_of(each, self.inputs, self.wiring) for each in model.estimators_]
        features = list(map(self._features, members, model.stack_method_))
        features += [self.wiring.read(self.inputs)] if model.passthrough else []
        inputs = self.wiring.declare(concatenate(features), final.n_features_in_, is_ours(final))
        return [*members, twin_of(final, inputs, self.wiring)]

    def _features(self, member: Twin, method: str) -> Tensor:
        if method == "predict":
            return look_up(member.model.classes_, member.codes)
        if method == "decision_function":
            return member.decisions
        is_binary = len(self.model.classes_) == 2
        return member.probabilities.columns([1]) if is_binary else member.probabilities


class MultiOutput(Wrapper):
    """Its outputs are those of its members, so it can be no member itself."""


TWINS: dict[type, type[Wrapper]] = {
    AdaBoostClassifier: AdaBoost,
    BaggingClassifier: Bagging,
    CalibratedClassifierCV: Calibrated,
    FixedThresholdClassifier: Threshold,
    MultiOutputClassifier: MultiOutput,
    OneVsOneClassifier: OneVsOne,
    OneVsRestClassifier: OneVsRest,
    StackingClassifier: Stacking,
    TunedThresholdClassifierCV: Threshold,
    VotingClassifier: Voting,
}
