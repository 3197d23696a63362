"""A series over time, with what was expected and its incidents."""

from typing import Any, Self

import numpy as np

from skmeb._series.answers import runs
from skmeb._series.reading import Group, key_of
from skmeb._series.series import Judged
from skmeb._series.wording import Teller
from skmeb._tables.schema import column_number
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats
from skmeb.plotting._common import axes, fitted_step, last_input

#: Half the width of the band, in standard deviations.
_BAND = 3
#: Only the oddest incidents are drawn with their kind, and this share of the rows apart.
_MAX_LABELS = 8
_LABEL_WIDTH = 0.03


@public("skmeb.plotting")
class SeriesDisplay:
    """One column of one series over time, the band in which it was expected, and its incidents.

    Build it with `from_estimator`. For a counter, its rise in a step is drawn.

    Parameters
    ----------
    times : ndarray of shape (n_rows,)
        Dates on the series' own clock, or numbers.
    values : ndarray of shape (n_rows,)
    band : ndarray of shape (2, n_rows)
        The expected value, less and plus three standard deviations.
    incidents : list of tuple
        The first and the last row of each, and its kind. The oddest comes first.
    label : str
        The name of the values.

    Attributes
    ----------
    line_ : matplotlib.lines.Line2D
    band_ : matplotlib.collections.PolyCollection
    spans_ : list of matplotlib.patches.Patch
        One for each incident.
    ax_ : matplotlib.axes.Axes
    figure_ : matplotlib.figure.Figure
    """

    def __init__(
        self,
        times: Any,
        values: Floats,
        band: Floats,
        incidents: list[tuple[int, int, str]],
        label: str,
    ) -> None:
        self.times = times
        self.values = values
        self.band = band
        self.incidents = incidents
        self.label = label

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        column: Any = None,
        series: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Judge the rows of `X`, and draw them.

        Parameters
        ----------
        estimator : SeriesDetector
            Fitted, or at the end of a fitted pipeline.
        X : {DataFrame, Series, array-like} of shape (n_samples, n_features)
            The rows.
        column : column name or number, default=None
            The measurement to draw. None is the one with the oddest row.
        series : object, default=None
            The name of the series, or a tuple if `by` has several columns. None is the one with
            the oddest row.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        SeriesDisplay
        """
        detector = fitted_step(estimator, "incidents", "a SeriesDetector")
        X = last_input(estimator, X)
        answers = detector._answers()
        reading, sheet = answers.reading, answers.sheet(detector._checked(X))
        if series is not None:
            key = key_of(series if isinstance(series, tuple) else [series])
            sheet = sheet._replace(groups=[each for each in sheet.groups if each.key == key])
        pairs: list[tuple[Group, Judged]] = answers.each(sheet, lambda *pair: pair)
        if not pairs:
            which = "" if series is None else f" of the series {series!r}"
            raise ValueError(f"X has no rows{which} that can be judged. Pass a fitted series.")
        group, judged = max(pairs, key=lambda pair: pair[1].found.oddness.max())
        found, oddness = judged.found, judged.found.oddness
        place = int(found.strengths.max(axis=1).argmax())
        if column is not None:
            number = column_number("column", column, reading.layout.labels, reading.n_columns)
            if number not in reading.measured:
                raise ValueError(f"column is {column!r}, which is no measurement. Name another.")
            place = reading.measured.index(number)
        teller = Teller(reading, judged, place)
        incidents = []
        for rows in sorted(runs(oddness > answers.level), key=lambda x: -oddness[x].max()):
            strengths = found.strengths[:, rows].max(axis=1)
            if strengths[place] > answers.level or strengths.argmax() == place:
                incidents.append((int(rows[0]), int(rows[-1]), teller.of_run(rows).kind))
        local = judged.rows.local[judged.first :]
        times = answers.stamps(local - (local[0] if reading.time is None else 0))
        band = found.expected[place] + _BAND * teller.scatter * np.array([[-1], [1]])
        label = teller.subject + ("" if group.name is None else f" ({group.name})")
        return cls(times, found.values[place], band, incidents, label).plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> Self:
        """Draw the series.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to `matplotlib.axes.Axes.plot` for the values.

        Returns
        -------
        SeriesDisplay
        """
        self.ax_ = axes(ax)
        self.figure_ = self.ax_.figure
        if ax is None:
            self.figure_.set(size_inches=(10, 4), layout_engine="constrained")
        holes = [first for first, _, kind in self.incidents if kind == "hole"]
        times = np.insert(self.times, holes, self.times[holes])  # no line crosses a hole
        values, low, high = (np.insert(each, holes, np.nan) for each in (self.values, *self.band))
        self.band_ = self.ax_.fill_between(times, low, high, alpha=0.3, lw=0, label="Expected")
        style = {"color": "0.15", "linewidth": 0.7, "label": "Value"} | kwargs
        (self.line_,) = self.ax_.plot(times, values, **style)
        self.spans_ = []
        labelled: list[int] = []
        for k, (first, last, kind) in enumerate(self.incidents):
            start = self.times[max(first - (kind == "hole"), 0)]
            label = "Incident" if k == 0 else None
            span = self.ax_.axvspan(start, self.times[last], color="C3", alpha=0.25, label=label)
            self.spans_.append(span)
            is_free = all(abs(first - x) > _LABEL_WIDTH * len(self.times) for x in labelled)
            if is_free and len(labelled) < _MAX_LABELS:
                labelled.append(first)
                where = {"xycoords": ("data", "axes fraction"), "ha": "left", "va": "bottom"}
                self.ax_.annotate(kind, (start, 1.01), color="C3", rotation=30, **where)
        if self.times.dtype.kind == "M":
            from matplotlib.dates import ConciseDateFormatter

            axis = self.ax_.xaxis
            axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))
        self.ax_.set_ylabel(self.label, parse_math=False)
        self.ax_.legend(loc="best", ncols=3)
        return self
