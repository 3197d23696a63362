"""Which columns make some rows odd."""

from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline

from skmeb._inputs import is_dask
from skmeb._numerics.arrays import dense
from skmeb._utils.checks import check_integer
from skmeb._utils.frames import as_frame, column_names, is_frame, is_pandas_frame
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats
from skmeb.plotting._common import axes, fitted_step

#: A smaller share is drawn without its number.
_MIN_LABELLED = 0.095


@public("skmeb.plotting")
class ExplanationDisplay:
    """A heat map of `skmeb.BallEnsemble.explain`, for the oddest rows and the columns at fault.

    Build it with `from_estimator`.

    Parameters
    ----------
    shares : ndarray of shape (n_rows, n_columns)
        Each column's share in each row's oddness.
    row_labels, column_labels : list of str
        Their names.

    Attributes
    ----------
    image_ : matplotlib.image.AxesImage
    ax_ : matplotlib.axes.Axes
    figure_ : matplotlib.figure.Figure
    """

    def __init__(self, shares: Floats, row_labels: list[str], column_labels: list[str]) -> None:
        self.shares = shares
        self.row_labels = row_labels
        self.column_labels = column_labels

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        max_rows: int = 10,
        max_columns: int = 10,
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Explain the oddest rows of `X`, oddest first, each with its p-value.

        Parameters
        ----------
        estimator : BallEnsemble
            Fitted, or at the end of a fitted pipeline, whose output columns are then drawn.
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The rows to choose from.
        max_rows, max_columns : int, default=10
            How many rows to draw, and how many of the columns with the largest shares.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        ExplanationDisplay
        """
        detector = fitted_step(estimator, "explain", "a BallEnsemble")
        max_rows = check_integer("max_rows", max_rows, at_least=1)
        max_columns = check_integer("max_columns", max_columns, at_least=1)
        if is_dask(X):
            raise ValueError(
                "This display takes rows in memory. Compute the alarms, and pass them."
            )
        while isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        rows = np.argsort(detector.score_samples(X), kind="stable")[:max_rows]
        if not len(rows):
            raise ValueError("X has no rows to draw. Pass at least one.")
        chosen = _take(X, rows)
        shares = detector.explain(chosen)
        shares = as_frame(shares).to_numpy() if is_frame(shares) else dense(shares)
        columns = np.sort(np.argsort(-shares.max(axis=0), kind="stable")[:max_columns])
        row_names = X.index[rows] if is_pandas_frame(X) else rows
        p_values = detector.p_values(chosen)
        row_labels = [f"{name} (p = {p:.2g})" for name, p in zip(row_names, p_values, strict=True)]
        names = column_names(X) or detector.columns_["column"]
        column_labels = [str(names[column]) for column in columns]
        return cls(shares[:, columns], row_labels, column_labels).plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> Self:
        """Draw the heat map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to `matplotlib.axes.Axes.imshow`.

        Returns
        -------
        ExplanationDisplay
        """
        self.ax_ = axes(ax)
        self.figure_ = self.ax_.figure
        if ax is None:
            self.figure_.set_layout_engine("constrained")  # the labels are long
        style = {"cmap": "Reds", "vmin": 0, "vmax": 1, "aspect": "auto"} | kwargs
        self.image_ = self.ax_.imshow(self.shares, **style)
        for row, column in np.argwhere(self.shares >= _MIN_LABELLED):
            share = self.shares[row, column]
            is_dark = np.mean(self.image_.to_rgba(share)[:3]) < 0.5
            color = "white" if is_dark else "black"
            self.ax_.text(column, row, f"{share:.0%}", ha="center", va="center", color=color)
        # Matplotlib would read a name with two dollar signs as a formula.
        columns = self.column_labels
        rows = self.row_labels
        self.ax_.set_xticks(range(len(columns)), columns, rotation=30, ha="right", parse_math=False)
        self.ax_.set_yticks(range(len(rows)), rows, parse_math=False)
        self.ax_.set(xlabel="Column", ylabel="Row", title="Share in what makes the row odd")
        return self


def _take(X: Any, rows: Any) -> Any:
    if is_frame(X):
        return X.iloc[rows] if is_pandas_frame(X) else as_frame(X)[rows].to_native()
    if isinstance(X, list | tuple):
        return [X[row] for row in rows]
    return X.tocsr()[rows] if hasattr(X, "tocsr") else X[rows]
