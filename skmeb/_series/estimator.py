"""The estimator: its parameters and its public methods."""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import OutlierMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators.base import Stored
from skmeb._inputs import is_dask, note_features
from skmeb._series.answers import Answers
from skmeb._series.model import DIRECTIONS, MIN_ROWS, Limits
from skmeb._series.reading import Reading, as_table
from skmeb._series.series import Series
from skmeb._tables.schema import column_number
from skmeb._tables.table import Table, note_columns
from skmeb._utils.checks import check_choice, check_flag, check_integer, check_jobs, check_number
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats

_WINDOW = 50_000


@public("skmeb")
class SeriesDetector(OutlierMixin, Stored):
    """An anomaly detector for metrics and sensors over time.

    It finds spikes, shifts of the level, bursts of noise, odd shapes, stuck and missing values,
    holes in time, usual events that fail to come, and columns that stop agreeing. It needs no
    period, window or scaler. A row is judged by itself and by earlier rows: those in `X`, and the
    last that were learnt. Scoring learns nothing.

    Parameters
    ----------
    contamination : float in (0, 0.5], default=0.01
        The share of each series' ordinary rows that are flagged.
    time : column name or number, default=None
        The column of times, which are dates, texts or numbers. None takes an index of dates or the
        only column of dates. Without one, the rows are evenly spaced and in order.
    by : column name or number, or a list of them, default=None
        The columns that name each series in a long table. Each has its own history and scale.
    direction : {"both", "up", "down"} or dict, default="both"
        Which departures from the expected value are alarms. A dict gives it by column.
    min_change : float or dict, default=0
        A smaller departure from the expected value is no alarm. A dict gives it by column. Neither
        this nor `direction` hides a hole, or a stuck or missing value.
    window : int, default=None
        The number of latest rows of each series to model. None is 50,000.
    n_jobs : int, default=None
        The number of threads, which share the series. None obeys `joblib.parallel_config`,
        `OMP_NUM_THREADS` and `threadpoolctl`, and is otherwise all cores.
    random_state : int, RandomState or None, default=None
        Has no effect, since nothing is drawn at random. It is here for the detectors' interface.
    verbose : bool, default=False
        Whether each call that learns writes a line to stderr.

    Attributes
    ----------
    columns_ : dict of lists
        What the fit decided, with one entry a column: its name in "column", its "role", the
        "reason" for that, the "format" of its text, its "fill_values", the column "given" which it
        is judged, and its "period".
    offset_ : float
        The threshold on `score_samples`, which is the same for all series.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Their names, if `X` had any.

    See Also
    --------
    BallEnsemble : For tables whose rows are judged one by one.
    skmeb.plotting.SeriesDisplay : Draws a series with its incidents.

    Examples
    --------
    >>> import numpy as np
    >>> from skmeb import SeriesDetector
    >>> load = 50 + 30 * np.sin(np.arange(1200) / 8) + np.random.default_rng(0).normal(size=1200)
    >>> load[1100] += 25
    >>> detector = SeriesDetector(min_change=10).fit(load[:1000])
    >>> found = detector.incidents(load[1000:])
    >>> found["start"].tolist(), found["kind"].tolist()
    ([100], ['spike'])
    """

    offset_: float
    _reading_: Reading
    _series_: dict[str, Series]

    def __init__(
        self,
        *,
        contamination: float = 0.01,
        time: Any = None,
        by: Any = None,
        direction: str | dict[Any, str] = "both",
        min_change: float | dict[Any, float] = 0,
        window: int | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.contamination = contamination
        self.time = time
        self.by = by
        self.direction = direction
        self.min_change = min_change
        self.window = window
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_series_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.input_tags.sparse = False
        return tags

    @property
    def columns_(self) -> dict[str, list[Any]]:
        """What the fit decided about each column. Show it by ``pandas.DataFrame(columns_)``."""
        return self._answers().columns()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn what is normal for each series.

        Parameters
        ----------
        X : {DataFrame, Series, array-like} of shape (n_samples, n_features)
            A row for each moment, and a column for each measurement.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        if y is not None and isinstance(X, np.ndarray) and X.ndim == 1:
            raise ValueError(
                "X is flat and y is given, as if they were times and values. Pass the values as X, "
                "or a frame of both. Reshape your data to one column if y is to be ignored."
            )
        self._forget()
        self._learn(X)
        if short := [each.name for each in self._series_.values() if each.model is None]:
            warnings.warn(self._answers().unready(short), UserWarning, stacklevel=2)
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add rows to those seen, in bounded memory.

        A series is refitted when it has grown by a fifth, or by 2,000 rows. Until then a row has
        the same score whether the rows before it were learnt or are passed with it.

        Parameters
        ----------
        X : {DataFrame, Series, array-like} of shape (n_samples, n_features)
            The next rows. They may be late, repeated, or of new series.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._learn(X)
        return self

    def predict(self, X: Any) -> Any:
        """Label each row.

        Parameters
        ----------
        X : {DataFrame, Series, array-like} of shape (n_samples, n_features)
            The rows, in any order. For a Dask frame, results by row are lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            -1 for an alarm, and +1 for a normal row.
        """
        return 1 - 2 * (self.decision_function(X) < 0)

    def decision_function(self, X: Any) -> Floats:
        """Return ``score_samples(X) - offset_``.

        Parameters
        ----------
        X : {DataFrame, Series, array-like} of shape (n_samples, n_features)
            The rows, in any order.

        Returns
        -------
        ndarray of shape (n_samples,)
            Negative for an alarm.
        """
        return self.score_samples(X) - self.offset_

    def score_samples(self, X: Any) -> Floats:
        """Return about the logarithm of how often a normal row is as odd.

        Past the threshold it falls with the size of the departure, on one scale for all series.

        Parameters
        ----------
        X : {DataFrame, Series, array-like} of shape (n_samples, n_features)
            The rows, in any order.

        Returns
        -------
        ndarray of shape (n_samples,)
            Higher is more normal.
        """
        return self._by_row(Answers.scores, X)

    def p_values(self, X: Any) -> Floats:
        """Return how often a training row of the same series was as odd.

        Parameters
        ----------
        X : {DataFrame, Series, array-like} of shape (n_samples, n_features)
            The rows, in any order.

        Returns
        -------
        ndarray of shape (n_samples,)
            At most 1, and at least 1 / (m + 1) for m modelled rows.
        """
        return self._by_row(Answers.p_values, X)

    def reasons(self, X: Any, *, cells: bool = False) -> Any:
        """Say in words why each alarm is one.

        Parameters
        ----------
        X : {DataFrame, Series, array-like} of shape (n_samples, n_features)
            All rows, and not only the alarms: each is judged by those before it.
        cells : bool, default=False
            Whether to give a row for each odd cell, and none for a row that is no alarm.

        Returns
        -------
        DataFrame or dict of arrays
            As in `BallEnsemble.reasons`. With `cells`, a Dask frame is computed first.
        """
        X = X.compute() if check_flag("cells", cells) and is_dask(X) else X
        return self._by_row(partial(Answers.reasons, by_cell=bool(cells), is_lazy=is_dask(X)), X)

    def incidents(self, X: Any) -> Any:
        """List the runs of alarms, each with a sentence on what happened.

        Parameters
        ----------
        X : {DataFrame, Series, array-like} of shape (n_samples, n_features)
            The rows, in any order.

        Returns
        -------
        DataFrame or dict of arrays
            A row for each incident, by its "start". That and "end" are the times of its first and
            last alarm, or without times their positions in `X`. It has its "n_rows" alarms, the
            name of its "series", the "column" most at fault, the least "p_value", its "kind", a
            telling "value" with the one "expected" there, and the "reason". It is never lazy.
        """
        answers, X = self._answers(), self._checked(X)
        if not is_dask(X):
            return answers.listed(X, answers.incidents(X))
        from skmeb._series import lazy

        shares = lazy.gathered(Answers.incidents, answers, X)
        return answers.listed(lazy.make_meta(X), [each for own in shares for each in own])

    def score(self, X: Any, y: Any = None) -> float:
        """Score the detector without labels, by how well it keeps its rate of alarms.

        Parameters
        ----------
        X : {DataFrame, Series, array-like} of shape (n_samples, n_features)
            Ordinary rows that follow the training rows.
        y : None
            Ignored.

        Returns
        -------
        float
            Minus the distance of the share of alarms from `contamination`.
        """
        return -abs(float((self.predict(X) == -1).mean() - np.exp(self.offset_)))

    def _learn(self, X: Any) -> None:
        """Take in rows. A failure, or Ctrl-C, leaves the earlier fit as it was."""
        started, is_first = time.perf_counter(), not self.__sklearn_is_fitted__()
        contamination = check_number("contamination", self.contamination, above=0, at_most=0.5)
        window = _WINDOW if self.window is None else self.window
        window = check_integer("window", window, at_least=MIN_ROWS)
        check_flag("verbose", self.verbose)
        check_random_state(self.random_state)
        X = as_table(X) if is_first else self._checked(X)
        if is_dask(X):
            from skmeb._series import lazy
        if is_first:
            rows = lazy.first_rows(X) if is_dask(X) else X
            reading, doubts = Reading.fit(rows, self.time, self.by)
            for doubt in doubts:
                warnings.warn(doubt, UserWarning, stacklevel=3)
            self._note_columns(X, reading, reset=True)
        else:
            reading = self._reading_
        series = {} if is_first else dict(self._series_)
        answers = Answers(reading, series, 0, self._limits(reading), self.n_jobs)
        learn = partial(Answers.learnt, window=window, contamination=contamination)
        for share in lazy.gathered(learn, answers, X) if is_dask(X) else [learn(answers, X)]:
            series |= share
        offset = float(np.log(contamination))
        if not is_first and offset != self.offset_:
            series = {
                k: x.refitted(reading.has_dates, window, contamination) for k, x in series.items()
            }
        self.__dict__.update(_reading_=reading, _series_=series, offset_=offset)
        if self.verbose:
            n_rows = sum(len(each.history) for each in series.values())
            seconds = time.perf_counter() - started
            sys.stderr.write(
                f"SeriesDetector: {len(series):,} series, {n_rows:,} rows kept, {seconds:.2f} s\n"
            )

    def _limits(self, reading: Reading) -> Limits:
        check_jobs(self.n_jobs)
        directions = _by_column("direction", self.direction, "both", reading)
        changes = _by_column("min_change", self.min_change, 0, reading)
        return Limits(
            [DIRECTIONS.index(check_choice("direction", each, DIRECTIONS)) for each in directions],
            [check_number("min_change", each, at_least=0) for each in changes],
        )

    def _answers(self) -> Answers:
        check_is_fitted(self)
        limits = self._limits(self._reading_)
        return Answers(self._reading_, self._series_, -self.offset_, limits, self.n_jobs)

    def _by_row(self, method: Callable[[Answers, Any], Any], X: Any) -> Any:
        answers, X = self._answers(), self._checked(X)
        if not is_dask(X):
            return method(answers, X)
        from skmeb._series import lazy

        return lazy.by_row(method, answers, X)

    def _checked(self, X: Any) -> Any:
        """Return `X` as a table, which must have the columns of the fit."""
        if getattr(X, "ndim", 2) == 1 and self._reading_.n_columns > 1:
            raise ValueError("X is flat, and the fit had several columns. Reshape your data.")
        X = as_table(X, self._reading_.layout.labels)
        self._note_columns(X, self._reading_, reset=False)
        return X

    def _note_columns(self, X: Any, reading: Reading, reset: bool) -> None:
        """Record or check the columns. Only a list, which may hold records, is opened for that."""
        if isinstance(X, list | tuple):
            note_columns(self, X, Table(X, reading.layout), reset)
        else:
            note_features(self, X, reading.n_columns, reset)


def _by_column(name: str, value: Any, default: Any, reading: Reading) -> list[Any]:
    """Return a parameter for each measurement."""
    if not isinstance(value, dict):
        return [value] * len(reading.measured)
    stated = {}
    for key, own in value.items():
        column = column_number(name, key, reading.layout.labels, reading.n_columns)
        if column not in reading.measured:
            raise ValueError(f"{name} names {key!r}, which is no measurement. Leave it out.")
        stated[column] = own
    return [stated.get(column, default) for column in reading.measured]
