"""The rows' classes and weights, and the values of `nu` that those allow."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.class_weight import compute_class_weight

from skmeb._estimators.pairs import class_pairs
from skmeb._utils.checks import check_number
from skmeb._utils.typing import Column, Floats, Indices

#: A pair for which `nu` is infeasible takes this share of its own limit.
FEASIBLE_SHARE = 0.9
#: A `nu` may pass its limit by this share, since the limit is seldom exact.
_NU_SLACK = 1e-13


class Labelled:
    """Each row's label and weight, stored as suits the rows. None stands for weights of 1.

    A hard margin on lazy rows never asks for `codes`, and so leaves its labels on the workers.
    """

    def __init__(self, labels: Column, classes: Any, weights: Column) -> None:
        self.labels = labels
        self.classes = classes
        self.weights = weights
        #: The factor that `class_weight` has put on each class.
        self.factors = np.ones(len(classes))

    @cached_property
    def codes(self) -> Indices:
        """The place of each row's label in `classes`."""
        return self.codes_of(self.labels)

    @cached_property
    def weight_array(self) -> Floats:
        """The weights, in memory."""
        return np.ones(len(self.labels)) if self.weights is None else np.asarray(self.weights)

    @cached_property
    def members(self) -> list[Indices]:
        """The rows of positive weight in each class."""
        codes = np.where(self.weight_array > 0, self.codes, -1)
        return [np.flatnonzero(codes == code) for code in range(len(self.classes))]

    @cached_property
    def sizes(self) -> Floats:
        """The weight of each class."""
        # Unlike `bincount`, `sum` is pairwise, and so stays within the slack on `nu`.
        return np.array([self.weight_array[rows].sum() for rows in self.members])

    @cached_property
    def nu_limits(self) -> Floats:
        """For each pair, the `nu` above which its smaller class has an empty reduced hull.

        It is NaN where a class has no weight.
        """
        smaller, larger = np.sort(self.sizes[class_pairs(len(self.classes))]).T
        return 2 / (1 + larger / np.where(smaller > 0, smaller, np.nan))

    @property
    def has_weight(self) -> NDArray[np.bool_]:
        """Whether each class has any weight."""
        is_whole = self.weights is None or self.weight_array.all()
        return np.ones(len(self.classes), bool) if is_whole else self.sizes > 0

    def codes_of(self, labels: Column) -> Indices:
        """Return the place of some labels in `classes`."""
        return np.searchsorted(self.classes, np.asarray(labels))

    def with_weights(self, weights: Floats) -> "Labelled":
        """Return the same labels under other weights."""
        other = Labelled(self.labels, self.classes, weights)
        other.codes, other.factors = self.codes, self.factors
        return other

    def with_class_weight(self, class_weight: Any) -> "Labelled":
        """Multiply each row's weight by that of its class."""
        if class_weight is None:
            return self
        factors = self._factors(class_weight)
        other = self.with_weights(self.weight_array * factors[self.codes])
        other.factors = factors
        return other

    def pair_nus(self, nu: float) -> Floats:
        """Return `nu` for each pair, lowered where it is infeasible."""
        is_infeasible = nu > (1 + _NU_SLACK) * self.nu_limits
        return np.where(is_infeasible, FEASIBLE_SHARE * self.nu_limits, nu)

    def _factors(self, class_weight: Any) -> Floats:
        if isinstance(class_weight, Mapping):
            checked = {
                label: check_number(f"class_weight[{label!r}]", factor, at_least=0)
                for label, factor in class_weight.items()
            }
            return np.asarray(compute_class_weight(checked, classes=self.classes, y=self.classes))
        if not (isinstance(class_weight, str) and class_weight == "balanced"):
            raise ValueError(
                f"class_weight must be None, 'balanced' or a dict; got {class_weight!r}."
            )
        return self.sizes[self.has_weight].mean() / np.where(self.has_weight, self.sizes, np.inf)
