"""Which columns make some rows odd."""

import textwrap
from typing import Any, Self

import numpy as np

from skmeb._numerics.arrays import dense
from skmeb._tables.table import Table, plain_text
from skmeb._utils.checks import check_integer
from skmeb._utils.frames import as_frame, column_names, is_frame, is_pandas_frame
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats
from skmeb.plotting._common import axes, fitted_step, last_input

#: The characters in a line of a cell's text, which is cut at twice that.
_LINE_LENGTH = 10
#: A number that is longer than a line is rounded to these significant digits.
_DIGITS = 4


@public("skmeb.plotting")
class ExplanationDisplay:
    """A heat map of `skmeb.BallEnsemble.explain`, for the oddest rows and the columns at fault.

    Each cell shows its value, and is coloured by its share. Build it with `from_estimator`.

    Parameters
    ----------
    shares : ndarray of shape (n_rows, n_columns)
        Each column's share in each row's oddness.
    row_labels, column_labels : list of str
        Their names.
    values : list of lists of str, default=None
        The text of each cell. None shows its share.

    Attributes
    ----------
    image_ : matplotlib.image.AxesImage
    ax_ : matplotlib.axes.Axes
    figure_ : matplotlib.figure.Figure
    """

    def __init__(
        self,
        shares: Floats,
        row_labels: list[str],
        column_labels: list[str],
        *,
        values: list[list[str]] | None = None,
    ) -> None:
        self.shares = shares
        self.row_labels = row_labels
        self.column_labels = column_labels
        self.values = values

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
        X = last_input(estimator, X)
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
        # The shares have the columns of a frame in its own order, and of records in the fit's.
        layout = None if is_frame(X) else detector._layout_
        column_labels = [str(names[column]) for column in columns]
        cells = Table(chosen, layout).read(slice(0, len(rows)))
        values = [[_text(cells.item(row, k)) for k in columns] for row in range(len(rows))]
        return cls(shares[:, columns], row_labels, column_labels, values=values).plot(ax, **kwargs)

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
        style = {"cmap": "Reds", "vmin": 0, "vmax": 1, "aspect": "auto"} | kwargs
        self.image_ = self.ax_.imshow(self.shares, **style)
        if ax is None:
            self.figure_.set_layout_engine("constrained")  # the labels are long
            n_rows, n_columns = self.shares.shape
            self.figure_.set_size_inches(max(2 + 0.9 * n_columns, 5), 1.8 + 0.4 * n_rows)
        # Matplotlib would read a text with two dollar signs as a formula.
        font = {"ha": "center", "va": "center", "size": "small", "parse_math": False}
        for (row, column), share in np.ndenumerate(self.shares):
            text = f"{share:.0%}" if self.values is None else self.values[row][column]
            is_dark = np.mean(self.image_.to_rgba(share)[:3]) < 0.5
            self.ax_.text(column, row, text, color="white" if is_dark else "black", **font)
        columns = self.column_labels
        rows = self.row_labels
        self.ax_.set_xticks(range(len(columns)), columns, rotation=30, ha="right", parse_math=False)
        self.ax_.set_yticks(range(len(rows)), rows, parse_math=False)
        self.ax_.set(xlabel="Column", ylabel="Row", title="The cells that make each row odd")
        return self


def _text(value: Any) -> str:
    text = plain_text(value)
    if isinstance(value, float) and len(text) > _LINE_LENGTH:
        text = plain_text(value, _DIGITS)
    if len(text) > 2 * _LINE_LENGTH:
        text = text[: 2 * _LINE_LENGTH - 1] + "…"
    return textwrap.fill(text, _LINE_LENGTH, break_on_hyphens=False, max_lines=3, placeholder="…")


def _take(X: Any, rows: Any) -> Any:
    if is_frame(X):
        return X.iloc[rows] if is_pandas_frame(X) else as_frame(X)[rows].to_native()
    if isinstance(X, list | tuple):
        return [X[row] for row in rows]
    return X.tocsr()[rows] if hasattr(X, "tocsr") else X[rows]
