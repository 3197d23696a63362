"""The certified gap of several fits, as it closes."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from skmeb._utils.checks import check_choice
from skmeb._utils.persistence import public
from skmeb._utils.typing import EPS, Floats
from skmeb.plotting._common import axes, fitted_step

_ABSCISSAS = {"iteration": (0, "Iteration"), "time": (1, "Seconds")}


@public("skmeb.plotting")
class ConvergenceDisplay:
    """The gap between the bounds, against time or iteration, for several fits.

    Build it with `from_estimator` or `from_estimators`. A curve starts where the lower bound
    first becomes positive.

    Parameters
    ----------
    histories : dict of ndarray
        For each label, an estimator's `history_`.

    Attributes
    ----------
    lines_ : list of matplotlib.lines.Line2D
        One curve for each label.
    ax_ : matplotlib.axes.Axes
    figure_ : matplotlib.figure.Figure
    """

    def __init__(self, histories: Mapping[str, Floats]) -> None:
        self.histories = histories

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        solvers: Any = None,
        x: str = "time",
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Fit a copy of an estimator with each solver, and draw them.

        Parameters
        ----------
        estimator : estimator
            An estimator of this package, or a pipeline that ends in one.
        X, y
            As for its `fit`.
        solvers : list of str, default=None
            The solvers to compare. None is the estimator's own.
        x, ax, **kwargs
            As in `plot`.

        Returns
        -------
        ConvergenceDisplay
        """
        key = min((name for name in estimator.get_params() if name.endswith("solver")), key=len)
        names = [solvers] if isinstance(solvers, str) else solvers or [estimator.get_params()[key]]
        fits = {name: clone(estimator).set_params(**{key: name}).fit(X, y) for name in names}
        return cls.from_estimators(fits, x=x, ax=ax, **kwargs)

    @classmethod
    def from_estimators(
        cls, estimators: Any, *, x: str = "time", ax: Any = None, **kwargs: Any
    ) -> Self:
        """Draw estimators that are already fitted.

        Parameters
        ----------
        estimators : list or dict of estimators
            A list is labelled by solver, and a dict by its keys. With several classes, each
            pair or class has a curve.
        x, ax, **kwargs
            As in `plot`.

        Returns
        -------
        ConvergenceDisplay
        """
        histories: dict[str, Floats] = {}
        is_named = isinstance(estimators, Mapping)
        for key, model in estimators.items() if is_named else enumerate(estimators):
            last = fitted_step(model, "history_", "the estimators of skmeb")
            name = str(key if is_named else last.solver_)
            for history in last.history_ if isinstance(last.history_, list) else [last.history_]:
                histories[f"{name} ({len(histories) + 1})" if name in histories else name] = history
        return cls(histories).plot(ax, x=x, **kwargs)

    def plot(self, ax: Any = None, *, x: str = "time", **kwargs: Any) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        x : {"time", "iteration"}, default="time"
            What to draw the gap against.
        **kwargs
            Passed to `matplotlib.axes.Axes.plot`.

        Returns
        -------
        ConvergenceDisplay
        """
        column, title = _ABSCISSAS[check_choice("x", x, _ABSCISSAS)]
        self.ax_ = ax = axes(ax)
        self.figure_ = ax.figure
        self.lines_ = []
        for name, history in self.histories.items():
            history = history[(history[:, 2] > 0) & np.isfinite(history[:, 3])]
            gaps = np.maximum(history[:, 3] / history[:, 2] - 1, EPS)
            style = {"label": name, "marker": "o", "markevery": slice(-1, None)} | kwargs
            self.lines_ += ax.plot(history[:, column], gaps, **style)
        ax.set(xlabel=title, ylabel="Certified relative gap", yscale="log")
        if x == "time":
            ax.set_xscale("log")
        else:  # there is an iteration 0
            ax.set_xscale("symlog", linthresh=1, linscale=0.4)
            ax.set_xlim(left=0)
        ax.legend()
        return self
