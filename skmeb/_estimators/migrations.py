"""Bring the stored state of a ball or a classifier up to the present format, a version at a time.

Nothing else in the estimators knows an earlier format. A step may add and rename attributes, but
the model must answer exactly as it did.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from skmeb._estimators import pairs

State = dict[str, Any]


def migrated(state: State, version: int, model: object) -> State:
    """Return the state of `model`, which was stored in format `version`, in the present format."""
    state = dict(state)
    names = {each.__name__ for each in type(model).__mro__}
    for step in _STEPS[version - 1 :]:
        step(state, names)
    return state


def _to_format_2(state: State, names: set[str]) -> None:
    if "ReducedHullSVM" in names:
        state["class_weight"] = None
    if "classes_" not in state:
        return
    # Format 1 has a coefficient for every pair and every support vector.
    n_classes = len(state["classes_"])
    weights = np.atleast_2d(state.pop("dual_coef_"))
    owners = state["_owners_"] = pairs.owners_of(weights, n_classes)
    coef = state.pop("_expansion_").T if "_expansion_" in state else weights
    state["_packed_coef_"] = pairs.pack_full(coef, owners, n_classes)
    if "nu" in state:
        state["nu_"] = state["nu"]


def _to_format_3(state: State, names: set[str]) -> None:
    if "solver_" not in state:
        return
    state["route_"] = (state["solver_"],)
    if "SVDDCV" in names:
        state.setdefault("_density_rows_", None)
        state.setdefault("_own_terms_", None)


def _to_format_4(state: State, names: set[str]) -> None:
    if "classes_" in state:
        state["_is_ovr_"] = False
    if "SoftMarginSVM" in names:
        state["multi_class"] = "ovo"
    if "_SoftBall" in names and "solver_" in state:
        # The threshold stays where it was, and `score` has no penalty. Weights were not stored.
        C = state["C"]
        state["nu_"] = state["nu"] if C is None else min(1 / (C * state["n_samples_fit_"]), 1.0)
        state["_own_terms_"] = state["_allowed_share_"] = None


#: Each step changes a state in place, given the names of its model's class and base classes.
_STEPS: list[Callable[[State, set[str]], None]] = [_to_format_2, _to_format_3, _to_format_4]
