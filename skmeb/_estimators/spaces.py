"""Where a ball or a plane lives: in the space of the columns, or in that of a kernel.

A fit chooses the space once. The two classes then answer the same questions, about fitting and
about a fitted `model`, whose attributes they read.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators import pairs
from skmeb._estimators.fitting import Fit
from skmeb._inputs import Data, gather
from skmeb._kernels import KERNEL_NAMES, Kernel, resolve_gamma
from skmeb._kernels.collapse import describe_collapse
from skmeb._kernels.gamma import GAMMA_POWERS, GAMMA_RULES
from skmeb._kernels.selection import Selection
from skmeb._numerics.arrays import stack
from skmeb._problems import factory
from skmeb._problems.kernel.balls import KernelBall, KernelSoftBall, KernelSquaredBall
from skmeb._problems.kernel.soft_margin import is_constant
from skmeb._rows.memory import DenseRows, SparseRows
from skmeb._solvers import separation
from skmeb._solvers.request import Request
from skmeb._solvers.separation import Separator, Task, by_model
from skmeb._solvers.soft_margin import planes
from skmeb._utils.checks import check_choice, check_integer, check_number
from skmeb._utils.typing import Column, Floats, Indices, Matrix
from skmeb.shapes import Shapes

KernelName = str | Callable[[Matrix, Matrix], Matrix]

#: Up to this number of kernel values, one block costs less than a product for each class.
_BLOCK_WORDS = 2**18
#: For more planes than this, one product of matrices costs less than a scan for each.
_MAX_SCANS = 64


class LinearSpace:
    """The space of the columns, with rows or shapes in it."""

    #: A score below this, in half margins, is on the plane: the solver's last digits.
    plane_thickness = 1e-9

    def soft_ball(self, data: Data, weights: Column, budget: float, power: int, _: Fit) -> Any:
        """Return the problem of a soft ball."""
        return factory.soft_ball(data, weights, budget, power)

    def ball_attributes(self, problem: Any, keeps_cache: bool) -> Fit:
        """Return what an estimator stores of a solved ball."""
        return {"center_": problem.center, "radius_": float(problem.radius)}

    def ball_distances(self, model: Any, data: Data) -> Floats:
        """Return the distances from a fitted ball's centre."""
        return data.distances(model.center_)

    def separate(self, data: Data, task: Task, request: Request) -> Separator:
        """Fit one pair of classes."""
        return separation.fit_linear(data, task, request)

    def soft_margin(self, data: Any, loss: str, task: Task, request: Request) -> Separator:
        """Fit the C-SVM of one pair of classes."""
        return planes.fit_linear(data, task, request, is_squared=loss != "hinge")

    def kernel_and_rows(self, data: Data) -> tuple[Kernel | None, Matrix]:
        """Return the kernel, and the rows if they are in memory. Either may be None."""
        return None, data.X if isinstance(data, DenseRows | SparseRows) else None

    def plane_attributes(self, found: list[Separator], data: Data, joint: pairs.Support) -> Fit:
        """Return what a classifier stores of its pairs."""
        # Far from zero, X @ coef_ and intercept_ cancel. Rows are scored from nearby instead.
        origin = found[0].origin
        attributes = {
            "coef_": by_model(found, lambda each: each.coef),
            "intercept_": by_model(found, lambda each: each.score_at(np.zeros(len(origin)))),
            "_packed_coef_": joint.pack([each.weights for each in found]),
            "_origin_": origin,
            "_levels_": by_model(found, lambda each: each.score_at(origin)),
        }
        if found[0].closest is None:  # a C-SVM has none, and too many vectors to keep
            return attributes
        closest = by_model(found, lambda each: each.closest)
        return attributes | {
            # The points are in the order of `classes_`, and one pair has the later class first.
            "closest_points_": closest[0, [1, 0]] if len(closest) == 1 else closest,
            "support_vectors_": _vectors_of(found, data, joint.rows),
        }

    def pair_scores(self, model: Any, data: Data) -> Floats:
        """Return a fitted classifier's score of each row for each pair."""
        if isinstance(data, Shapes):
            middles = [(data.support_values(w) - data.support_values(-w)) / 2 for w in model.coef_]
            return np.transpose(middles) + model.intercept_
        if len(model.coef_) > _MAX_SCANS and isinstance(data, DenseRows):
            return (gather(data) - model._origin_) @ model.coef_.T + model._levels_
        if len(model.coef_) > 1 and isinstance(data, SparseRows) and not model._origin_.any():
            return np.asarray(gather(data) @ model.coef_.T) + model._levels_
        return np.transpose([data.dot(w, model._origin_) for w in model.coef_]) + model._levels_

    def kernel_coef(self, model: Any) -> Floats:
        """Return the packed weights under which the support vectors sum to `coef_`."""
        has_vectors = np.atleast_2d(model.dual_coef_).any(axis=1)
        if isinstance(model.support_vectors_, Shapes) or np.any(has_vectors != model.separable_):
            raise AttributeError(
                "With the linear kernel, kernel_coef_ exists only for rows whose hulls are apart. "
                "Use coef_."
            )
        ends = np.reshape(model.closest_points_, (len(model.coef_), 2, -1))
        scales = np.linalg.norm(model.coef_, axis=1) / np.linalg.norm(
            ends[:, 0] - ends[:, 1], axis=1
        )
        full = np.atleast_2d(model.dual_coef_) * np.nan_to_num(scales)[:, None]
        return pairs.pack_full(full, model._owners_, len(model.classes_))


@dataclass(frozen=True)
class KernelSpace:
    """The feature space of a kernel. `X`, the training rows, is needed only for fitting."""

    kernel: Kernel
    X: Matrix = None

    plane_thickness = 1e-7

    def soft_ball(
        self, data: Data, weights: Column, budget: float, power: int, previous: Fit
    ) -> KernelBall:
        kind = KernelSoftBall if power == 1 else KernelSquaredBall
        ball = kind(self.kernel, self.X, None if weights is None else np.asarray(weights), budget)
        ball.cache = previous.get("_memo_")
        return ball

    def ball_attributes(self, problem: Any, keeps_cache: bool) -> Fit:
        is_precomputed = self.kernel.is_precomputed
        return {
            "support_vectors_": self._vectors(problem.support),
            "radius_": float(problem.radius),
            "_center_norm_": float(problem.center_norm),
            # A precomputed matrix of new rows lacks k(x, x).
            "_diagonal_": float(self.kernel.diagonal(self.X).mean()) if is_precomputed else None,
            "_memo_": problem.make_cache() if keeps_cache else None,
        }

    def ball_distances(self, model: Any, data: Data) -> Floats:
        X = gather(data)
        own = self.kernel.diagonal(X) if model._diagonal_ is None else model._diagonal_
        products = self._expand(model, X, model.dual_coef_)
        return np.sqrt(np.maximum(own - 2 * products + model._center_norm_, 0))

    def separate(self, data: Data, task: Task, request: Request) -> Separator:
        return separation.fit_kernel(self.kernel, self.X, task, request)

    def soft_margin(self, data: Any, loss: str, task: Task, request: Request) -> Separator:
        fit = partial(planes.fit_kernel, self.kernel, self.X, task, request)
        found = fit(is_squared=loss == "squared_hinge")
        costs = np.asarray(task.costs())
        totals = costs[costs > 0].sum(), -costs[costs < 0].sum()
        if loss != "auto" or not is_constant(found.lower, *totals):
            return found
        # The hinge loss is least at f = 0 if a rare class lies amid the other. Its square never is.
        squared = fit(is_squared=True)
        route = (*found.run.route, "squared-hinge", *squared.run.route)
        return squared._replace(run=squared.run._replace(route=route))

    def kernel_and_rows(self, data: Data) -> tuple[Kernel | None, Matrix]:
        return self.kernel, self.X

    def plane_attributes(self, found: list[Separator], data: Data, joint: pairs.Support) -> Fit:
        return {
            "intercept_": by_model(found, lambda each: each.level),
            "support_vectors_": self._vectors(joint.rows),
            "_packed_coef_": joint.pack([each.coef for each in found]),
        }

    def pair_scores(self, model: Any, data: Data) -> Floats:
        return self._pair_sums(model, gather(data)) + model.intercept_

    def kernel_coef(self, model: Any) -> Floats:
        return model._packed_coef_

    def _pair_sums(self, model: Any, X: Matrix) -> Floats:
        """Return Σ coef k(x, vector) for each pair, from one kernel value for each vector."""
        table = model._packed_coef_
        if len(table) == 1 or model._is_ovr_:
            return self._expand(model, X, table.T)
        owners = model._owners_
        rows = Selection(X)
        vectors = Selection(model.support_vectors_)
        if self.kernel.is_precomputed:
            vectors = Selection(X, model.support_)
        if len(rows) * len(owners) <= min(_BLOCK_WORDS, self.kernel.cache_words // 4):
            sums = pairs.class_sums(self.kernel.block(rows, vectors), table, owners)
        else:
            classes = [np.flatnonzero(owners == code) for code in range(len(table) + 1)]
            sums = np.array(
                [self.kernel.product(rows, vectors.subset(own), table.T[own]) for own in classes]
            )
        return pairs.pair_sums(sums)

    def _vectors(self, support: Indices) -> Matrix:
        return np.empty((0, 0)) if self.kernel.is_precomputed else self.X[support].astype(float)

    def _expand(self, model: Any, X: Matrix, coef: Floats) -> Floats:
        vectors = model.support_ if self.kernel.is_precomputed else model.support_vectors_
        return self.kernel.expand(X, vectors, coef)


Space = LinearSpace | KernelSpace


def choose_space(model: Any, data: Data, weights: Column) -> Space:
    """Check the kernel's parameters, and store the choice on `model` as `_kernel_`."""
    if not callable(model.kernel):
        check_choice("kernel", model.kernel, KERNEL_NAMES)
    if isinstance(model.gamma, str):
        check_choice("gamma", model.gamma, GAMMA_RULES)
    elif model.gamma is not None:
        check_number("gamma", model.gamma, at_least=0)
    degree = check_integer("degree", model.degree, at_least=0)
    coef0 = check_number("coef0", model.coef0)
    check_number("cache_size", model.cache_size, above=0)
    if is_named(model.kernel, "linear"):
        model._kernel_ = None
        return LinearSpace()
    X = gather(data)
    if is_named(model.kernel, "precomputed") and X.shape[0] != X.shape[1]:
        raise ValueError(f"A precomputed kernel must be a square matrix; got shape {X.shape}.")
    gamma = 1.0
    if is_named(model.kernel, *GAMMA_POWERS):
        weights = None if weights is None else np.asarray(weights)
        gamma = resolve_gamma(model.gamma, X, weights, model.kernel)
    model._kernel_ = (model.kernel, gamma, degree, coef0)
    return KernelSpace(_kernel_of(model), X)


def collapse_warning(model: Any, space: Space, weights: Column) -> str | None:
    """Return the warning for a kernel that is all ones or the identity, or None."""
    if isinstance(space, LinearSpace):
        return None
    weights = None if weights is None else np.asarray(weights)
    names = getattr(model, "feature_names_in_", None)
    return describe_collapse(space.kernel, model.gamma, space.X, weights, names)


def fitted_space(model: Any) -> Space:
    """Return the space that `model` was fitted in."""
    if model._kernel_ is None:
        return LinearSpace()
    return KernelSpace(_kernel_of(model))


def fitted_gamma(model: Any) -> float:
    """Return the number that `gamma` stood for. Only with "rbf", "laplacian" and "poly"."""
    check_is_fitted(model)
    if model._kernel_ is None or not is_named(model._kernel_[0], *GAMMA_POWERS):
        raise AttributeError("gamma_ exists only with the kernels rbf, laplacian and poly.")
    return float(model._kernel_[1])


def is_named(kernel: object, *names: str) -> bool:
    """Tell whether `kernel` is one of these names. A callable may define == in its own way."""
    return isinstance(kernel, str) and kernel in names


def _kernel_of(model: Any) -> Kernel:
    function, gamma, degree, coef0 = model._kernel_
    return Kernel(function, gamma, degree, coef0, model.cache_size)


def _vectors_of(found: list[Separator], data: Data, support: Indices) -> Any:
    """Return the support's shapes or rows, without another pass over rows that are not at hand."""
    if isinstance(data, Shapes):
        return data[support]
    if len(found) == 1 and found[0].vectors is not None:  # a second copy may be all of X
        return found[0].vectors
    if isinstance(data, DenseRows | SparseRows):
        return data.take(support)
    _, firsts = np.unique(np.concatenate([each.support for each in found]), return_index=True)
    return stack([each.vectors for each in found])[firsts]
