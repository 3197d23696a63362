"""Fit a plane for each pair of classes, and gather what a classifier stores of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skmeb._estimators import pairs
from skmeb._estimators.fitting import Fit, warm_start
from skmeb._estimators.labelled import Labelled
from skmeb._estimators.spaces import Space
from skmeb._inputs import Data
from skmeb._problems.base import WarmStart
from skmeb._solvers import small_pairs
from skmeb._solvers.request import Request
from skmeb._solvers.separation import Separator, Task
from skmeb._utils.threads import in_parallel
from skmeb._utils.typing import Column, Floats


@dataclass(frozen=True)
class OneVsOne:
    """Labelled, weighted data, and how to fit a pair of their classes."""

    space: Space
    data: Data
    labelled: Labelled
    request: Request
    n_jobs: int | None

    def fit(self, nu: float | None, previous: Fit, is_trial: bool = False) -> list[Separator]:
        """Fit every pair, from a `previous` fit's attributes if there are any.

        In a trial, a pair for which `nu` is feasible raises `NotSeparableError` if its hulls meet.
        """
        labelled = self.labelled
        class_pairs = pairs.class_pairs(len(labelled.classes))
        nus = labelled.pair_nus(nu) if nu else np.zeros(len(class_pairs))
        found: list[Any] = self._fit_small_pairs(nus, is_trial)
        rest = [k for k, each in enumerate(found) if each is None]
        starts = self._starts(previous if rest else {})
        jobs = [
            (labelled.classes[class_pairs[k]], float(nus[k]), starts[k], is_trial and nus[k] == nu)
            for k in rest
        ]
        separate = partial(self.space.separate, self.data)
        fit_pair = partial(_fit_pair, separate, self.request, labelled.labels, labelled.weights)
        for k, each in zip(rest, in_parallel(fit_pair, jobs, self.n_jobs), strict=True):
            found[k] = each
        return found

    def fit_soft(self, is_squared: bool, previous: Fit) -> list[Separator]:
        """Fit every pair's C-SVM, whose costs are the weights."""
        labelled = self.labelled
        class_pairs = labelled.classes[pairs.class_pairs(len(labelled.classes))]
        starts = zip(class_pairs, self._starts(previous), strict=True)
        jobs = [(pair, None, start, False) for pair, start in starts]
        separate = partial(self.space.soft_margin, self.data, is_squared)
        fit_pair = partial(_fit_pair, separate, self.request, labelled.labels, labelled.weights)
        return in_parallel(fit_pair, jobs, self.n_jobs)

    def attributes(self, found: list[Separator]) -> Fit:
        """Return the fitted attributes of a classifier made of these pairs."""
        rows = np.sort(np.concatenate([each.support for each in found]))
        rows = rows[np.diff(rows, prepend=-1) > 0]
        places = [rows.searchsorted(each.support) for each in found]
        owners = self.labelled.codes_of(self.labelled.labels[rows])
        joint = pairs.Support(rows, owners, places, len(self.labelled.classes))
        return {
            **_certificates(found),
            **self.space.plane_attributes(found, self.data, joint),
            "support_": rows,
            "_owners_": owners,
        }

    def _fit_small_pairs(self, nus: Floats, is_trial: bool) -> list[Separator | None]:
        kernel, X = self.space.kernel_and_rows(self.data)
        if X is None or (len(nus) == 1 and not is_trial):
            return [None] * len(nus)
        members = self.labelled.members
        class_pairs = pairs.class_pairs(len(members))
        if len(nus) == 1:  # the positive class must come first
            members = members[::-1]
            class_pairs = class_pairs[:, ::-1]
        table = np.zeros((len(members), len(members)))
        table[tuple(class_pairs.T)] = nus
        classes = small_pairs.Classes(kernel, X, members, self.labelled.weight_array)
        found = small_pairs.separate(classes, table, self.request)
        return [found.get(pair) for pair in map(tuple, class_pairs.tolist())]

    def _starts(self, previous: Fit) -> list[WarmStart | None]:
        count = len(pairs.class_pairs(len(self.labelled.classes)))
        if not previous or len(previous["intercept_"]) != count:
            return [None] * count
        normals = previous.get("coef_", [None] * count)
        weights = hull_weights(previous)
        support = previous["support_"]
        return [warm_start(self.data, normals[k], support, weights[k]) for k in range(count)]


def hull_weights(fitted: Fit) -> Floats:
    """Return each pair's weights on the joint support, which sum to +1 and -1 in its classes."""
    coef = pairs.unpack(fitted["_packed_coef_"], fitted["_owners_"])
    if "coef_" in fitted:
        return coef
    # With a kernel, the stored coefficients have the scale of the decision function.
    halves = np.abs(coef).sum(axis=1, keepdims=True) / 2
    return coef / np.where(halves > 0, halves, 1)


def _fit_pair(
    separate: Callable[[Task, Request], Separator],
    request: Request,
    labels: Column,
    weights: Column,
    job: tuple[Any, float | None, WarmStart | None, bool],
) -> Separator:
    """Separate a job's two classes. This is no closure, so that any joblib backend can send it."""
    (positive, negative), nu, start, needs_margin = job
    signs = (labels == positive).astype(np.int8) - (labels == negative).astype(np.int8)
    if weights is not None:
        signs = signs * (weights > 0)
    return separate(Task(signs, weights, nu, start, needs_margin), request)


def _certificates(found: list[Separator]) -> Fit:
    """Return the attributes that have an entry for each pair, or with one pair that entry."""
    per_pair: Fit = {
        "margin_": [float(each.margin) for each in found],
        "separable_": [each.lower > 0 for each in found],
        "lower_bound_": [each.lower for each in found],
        "upper_bound_": [each.upper for each in found],
        "gap_": [each.gap for each in found],
        "converged_": [each.run.converged for each in found],
        "n_iter_": [each.run.n_iter for each in found],
    }
    histories = [each.run.history for each in found]
    is_binary = len(found) == 1
    return {
        **{name: own[0] if is_binary else np.array(own) for name, own in per_pair.items()},
        "history_": histories[0] if is_binary else histories,
        "solver_": found[0].run.solver,
        "route_": tuple(dict.fromkeys(name for each in found for name in each.run.route)),
    }
