"""Fit a plane for each pair of classes, and gather what a classifier stores of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skmeb._estimators import pairs
from skmeb._estimators.fitting import Fit, warm_start
from skmeb._estimators.labelled import Labelled
from skmeb._estimators.spaces import Space
from skmeb._inputs import Data
from skmeb._problems.base import WarmStart
from skmeb._rows.base import Rows
from skmeb._solvers import separation, small_pairs
from skmeb._solvers.driver import Run
from skmeb._solvers.request import Request
from skmeb._solvers.separation import Separator, Task
from skmeb._utils.threads import in_parallel
from skmeb._utils.typing import Column, Floats, Indices

#: In `route_`, this says that a C-SVM supplied the model of a hull classifier.
SOFT_MARGIN = "soft-margin"

Separate = Callable[[Task, Request], Separator]


@dataclass(frozen=True)
class OneVsOne:
    """Labelled, weighted data, and how to fit a pair of their classes."""

    space: Space
    data: Data
    labelled: Labelled
    request: Request
    n_jobs: int | None

    def fit(self, nu: float | None, previous: Fit, is_trial: bool = False) -> list[Separator]:
        """Find every pair's closest points, from a `previous` fit's attributes if there are any.

        A pair whose hulls meet has no plane yet: see `with_soft_margins`.
        """
        nus = self.labelled.pair_nus(nu) if nu else np.zeros(len(self._pairs))
        found = self._fit_small_pairs(nus) if len(nus) > 1 or is_trial else {}
        rest = [k for k in self._weighted_pairs if k not in found]
        separate = partial(self.space.separate, self.data)
        return self._completed(found | self._fit_each(separate, rest, previous, nus))

    def fit_soft(self, loss: str, previous: Fit) -> list[Separator]:
        """Fit every pair's C-SVM, whose costs are the weights."""
        found = {} if loss == "squared_hinge" else self._fit_small_pairs(None)
        rest = [k for k in self._weighted_pairs if k not in found]
        separate = partial(self.space.soft_margin, self.data, loss)
        return self._completed(found | self._fit_each(separate, rest, previous))

    def fit_soft_as_hulls(self) -> list[Separator]:
        """Fit every pair's default C-SVM, with the attributes of hulls that have no margin."""
        small = self._fit_small_pairs(None)
        found = {k: _without_margin(each) for k, each in small.items()}
        rest = [k for k in self._weighted_pairs if k not in found]
        separate = partial(_soft_margin_as_hulls, self.space, self.data)
        return self._completed(found | self._fit_each(separate, rest, {}))

    def with_soft_margins(self, found: list[Separator]) -> list[Separator]:
        """Give the plane of the default C-SVM to each pair that has none."""
        lacking = [k for k, each in enumerate(found) if not each.has_plane]
        exact = replace(self, request=separation.exact(self.request))
        soft = exact._fit_each(partial(self.space.soft_margin, self.data, "auto"), lacking, {})
        return [
            _with_plane_of(soft[k], each, self.request) if k in soft else each
            for k, each in enumerate(found)
        ]

    def attributes(self, found: list[Separator], is_ovr: bool = False) -> Fit:
        """Return the fitted attributes of a classifier made of these pairs, or these classes."""
        rows = np.sort(np.concatenate([each.support for each in found]))
        rows = np.concatenate([rows[:1], rows[1:][rows[1:] > rows[:-1]]]) if found[1:] else rows
        places = [rows.searchsorted(each.support) for each in found]
        owners = self.labelled.codes_of(self.labelled.labels[rows])
        joint = pairs.Support(rows, owners, places, len(self.labelled.classes), is_ovr)
        return {
            **_certificates(found),
            **self.space.plane_attributes(found, self.data, joint),
            "support_": rows,
            "_owners_": owners,
            "_is_ovr_": is_ovr,
        }

    @property
    def _pairs(self) -> Indices:
        return pairs.class_pairs(len(self.labelled.classes))

    @property
    def _weighted_pairs(self) -> list[int]:
        return np.flatnonzero(self.labelled.has_weight[self._pairs].all(axis=1)).tolist()

    def _fit_each(
        self, separate: Separate, chosen: list[int], previous: Fit, nus: Floats | None = None
    ) -> dict[int, Separator]:
        labelled = self.labelled
        starts = self._starts(previous if chosen else {})
        jobs = [
            (labelled.classes[self._pairs[k]], None if nus is None else float(nus[k]), starts[k])
            for k in chosen
        ]
        fit_pair = partial(_fit_pair, separate, self.request, labelled.labels, labelled.weights)
        return dict(zip(chosen, in_parallel(fit_pair, jobs, self.n_jobs), strict=True))

    def _completed(self, found: dict[int, Separator]) -> list[Separator]:
        """Return all pairs in order. A class without weight loses to every class that has some."""
        positive, negative = self.labelled.has_weight[self._pairs].T
        example = next(iter(found.values()))
        return [
            found[k] if k in found else constant(float(positive[k]) - float(negative[k]), example)
            for k in range(len(self._pairs))
        ]

    def _fit_small_pairs(self, nus: Floats | None) -> dict[int, Separator]:
        kernel, X = self.space.kernel_and_rows(self.data)
        if X is None or (nus is None and kernel is None):
            return {}
        members = self.labelled.members
        class_pairs = self._pairs
        if len(class_pairs) == 1:  # the positive class must come first
            members = members[::-1]
            class_pairs = class_pairs[:, ::-1]
        table = None
        if nus is not None:
            table = np.zeros((len(members), len(members)))
            table[tuple(class_pairs.T)] = nus
        classes = small_pairs.Classes(kernel, X, members, self.labelled.weight_array)
        found = small_pairs.separate(classes, table, self.request)
        numbered = enumerate(map(tuple, class_pairs.tolist()))
        return {k: found[pair] for k, pair in numbered if pair in found}

    def _starts(self, previous: Fit) -> list[WarmStart | None]:
        count = len(self._pairs)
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
    separate: Separate,
    request: Request,
    labels: Column,
    weights: Column,
    job: tuple[Any, float | None, WarmStart | None],
) -> Separator:
    """Separate a job's two classes. This is no closure, so that any joblib backend can send it."""
    (positive, negative), nu, start = job
    signs = (labels == positive).astype(np.int8) - (labels == negative).astype(np.int8)
    if weights is not None:
        signs = signs * (weights > 0)
    return separate(Task(signs, weights, nu, start), request)


def _with_plane_of(soft: Separator, hulls: Separator, request: Request) -> Separator:
    """Return the certificate of hulls that meet, with the decision of their C-SVM."""
    run = separation.joined(hulls.run, _as_supplier(soft.run), request)
    found = hulls._replace(run=run, coef=soft.coef, level=soft.level, has_plane=True)
    if soft.origin is None:  # with a kernel, the decision is a sum over its own support
        return found._replace(support=soft.support)
    return found._replace(origin=soft.origin)


def _soft_margin_as_hulls(space: Space, data: Data, task: Task, request: Request) -> Separator:
    """Fit a C-SVM, and name the two points of the hulls that its dual weights give."""
    soft = _without_margin(space.soft_margin(data, "auto", task, request))
    if soft.origin is None:
        return soft
    assert isinstance(data, Rows)
    weights = soft.weights / (abs(soft.weights).sum() / 2)
    vectors = data.take(soft.support)
    closest = np.maximum([weights, -weights], 0) @ vectors
    return soft._replace(weights=weights, closest=closest, vectors=vectors)


def _without_margin(soft: Separator) -> Separator:
    return soft._replace(run=_as_supplier(soft.run), margin=0.0)


def _as_supplier(run: Run) -> Run:
    return run._replace(route=(SOFT_MARGIN, *run.route))


def constant(level: float, example: Separator) -> Separator:
    """Return a pair with one decision for all rows, and the fields that `example` has."""
    return example._replace(
        lower=0.0,
        upper=0.0,
        gap=0.0,
        run=Run(example.run.solver, 0, np.empty((0, 4)), False, True, None, ()),
        overlapping=False,
        margin=0.0,
        support=example.support[:0],
        coef=np.zeros(0 if example.origin is None else len(example.coef)),
        level=level,
        weights=np.empty(0),
        closest=None if example.closest is None else np.full_like(example.closest, np.nan),
        vectors=None if example.vectors is None else example.vectors[:0],
        has_plane=True,
    )


def _certificates(found: list[Separator]) -> Fit:
    """Return the attributes that have an entry for each pair, or with one pair that entry."""
    per_pair: Fit = {
        "margin_": [float(each.margin) for each in found],
        "separable_": [bool(each.lower > 0 and each.margin > 0) for each in found],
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
