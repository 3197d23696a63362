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
from skmeb._solvers.separation import Separator, Task, by_model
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
        small = self._fit_small_pairs(nus) if len(nus) > 1 or is_trial else []
        return self._completed(small, partial(self.space.separate, self.data), previous, nus)

    def fit_soft(self, loss: str, previous: Fit) -> list[Separator]:
        """Fit every pair's C-SVM, whose costs are the weights."""
        small = [] if loss == "squared_hinge" else self._fit_small_pairs(None)
        return self._completed(small, partial(self.space.soft_margin, self.data, loss), previous)

    def fit_soft_as_hulls(self) -> list[Separator]:
        """Fit every pair's default C-SVM, with the attributes of hulls that have no margin."""
        small = [_without_margin(each) for each in self._fit_small_pairs(None)]
        return self._completed(small, partial(_soft_margin_as_hulls, self.space, self.data), {})

    def with_soft_margins(self, found: list[Separator]) -> list[Separator]:
        """Give the plane of the default C-SVM to each pair that has none."""
        lacking = [each.number for each in found if not each.has_plane]
        exact = replace(self, request=separation.exact(self.request))
        soft = iter(
            exact._fit_each(partial(self.space.soft_margin, self.data, "auto"), lacking, {})
        )
        return [
            each if each.has_plane else _with_plane_of(next(soft), each, self.request)
            for each in found
        ]

    def attributes(self, found: list[Separator], is_ovr: bool = False) -> Fit:
        """Return the fitted attributes of a classifier made of these pairs, or these classes."""
        entries = np.concatenate([each.support for each in found])
        rows, places = np.unique(entries, return_inverse=True)
        models = np.concatenate([each.support_numbers for each in found])
        owners = self.labelled.codes_of(self.labelled.labels[rows])
        joint = pairs.Support(rows, owners, places, models, len(self.labelled.classes), is_ovr)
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

    def _fit_small_pairs(self, nus: Floats | None) -> list[Separator]:
        kernel, X = self.space.kernel_and_rows(self.data)
        if X is None or (nus is None and kernel is None):
            return []
        classes = small_pairs.Classes(kernel, X, self.labelled.members, self.labelled.weight_array)
        return small_pairs.separate(classes, self._pairs, nus, self.request)

    def _completed(
        self, small: list[Separator], separate: Separate, previous: Fit, nus: Floats | None = None
    ) -> list[Separator]:
        """Add the pairs that are not `small`. A class without weight loses to every other."""
        positive, negative = self.labelled.has_weight[self._pairs].T
        is_left = positive & negative
        for batch in small:
            is_left[batch.number] = False
        found = small + self._fit_each(separate, np.flatnonzero(is_left).tolist(), previous, nus)
        return found + [
            constant(float(positive[k]) - float(negative[k]), found[0])._replace(number=k)
            for k in np.flatnonzero(~(positive & negative))
        ]

    def _fit_each(
        self, separate: Separate, chosen: list[int], previous: Fit, nus: Floats | None = None
    ) -> list[Separator]:
        labelled = self.labelled
        starts = self._starts(previous if chosen else {})
        jobs = [
            (labelled.classes[self._pairs[k]], None if nus is None else float(nus[k]), starts[k])
            for k in chosen
        ]
        fit_pair = partial(_fit_pair, separate, self.request, labelled.labels, labelled.weights)
        found = in_parallel(fit_pair, jobs, self.n_jobs)
        return [each._replace(number=k) for k, each in zip(chosen, found, strict=True)]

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
        coef=np.zeros(0 if example.origin is None else len(example.origin)),
        level=level,
        weights=np.empty(0),
        closest=None if example.closest is None else np.full((2, len(example.origin)), np.nan),
        vectors=None if example.vectors is None else example.vectors[:0],
        has_plane=True,
        sizes=None,
    )


def _certificates(found: list[Separator]) -> Fit:
    """Return the attributes that have an entry for each pair, or with one pair that entry."""
    per_pair = {
        "margin_": by_model(found, lambda each: each.margin),
        "separable_": by_model(found, lambda each: (each.lower > 0) & (each.margin > 0)),
        "lower_bound_": by_model(found, lambda each: each.lower),
        "upper_bound_": by_model(found, lambda each: each.upper),
        "gap_": by_model(found, lambda each: each.gap),
        "converged_": by_model(found, lambda each: each.run.converged),
        "n_iter_": by_model(found, lambda each: each.run.n_iter),
    }
    histories: dict[int, Floats] = {}
    for each in found:
        own = [each.run.history] if each.sizes is None else each.run.history
        histories.update(zip(np.ravel(each.number).tolist(), own, strict=True))
    is_binary = len(histories) == 1
    return {
        **{name: own.item() if is_binary else own for name, own in per_pair.items()},
        "history_": histories[0] if is_binary else [histories[k] for k in range(len(histories))],
        "solver_": found[0].run.solver,
        "route_": tuple(dict.fromkeys(name for each in found for name in each.run.route)),
    }
