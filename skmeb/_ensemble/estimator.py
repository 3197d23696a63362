"""The estimator: its parameters, when it refits, and its public methods."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import OutlierMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from skmeb._ensemble.answers import Answers, cells_like
from skmeb._ensemble.description import described_columns
from skmeb._ensemble.folds import group_hashes
from skmeb._ensemble.labels.reviews import read_labels
from skmeb._ensemble.learner import Learnt, learn
from skmeb._ensemble.migration import salvaged
from skmeb._ensemble.reasons import reasons_like
from skmeb._ensemble.settings import Settings
from skmeb._estimators.base import Stored
from skmeb._estimators.outliers import SVDD
from skmeb._inputs import is_dask, note_features, read_weights
from skmeb._tables.table import Layout, Table, note_columns, table_of
from skmeb._thresholds.alarms import shortfall
from skmeb._utils.checks import check_flag
from skmeb._utils.frames import is_dask_frame
from skmeb._utils.persistence import FORMAT_VERSION, format_of, public
from skmeb._utils.typing import Floats


@public("skmeb")
class BallEnsemble(OutlierMixin, Stored):
    """An anomaly detector for a raw table: many small balls, each on its own sample.

    It needs no scaler, encoder or imputer. Columns may hold numbers, booleans, dates, durations,
    categories or text, as a file spells them, with gaps and fill values. A row is odd if it is far
    from the other rows, breaks a relation between columns, or has a rare value. No training row
    vouches for itself, so training rows and new ones are judged alike. It needs no labels, but
    learns from a few.

    Parameters
    ----------
    contamination : float in (0, 0.5], default=0.05
        The share of training rows that are flagged, and of new rows drawn as they were. Where
        rows tie at the threshold, fewer are.
    n_estimators : int or "auto", default="auto"
        The balls of each view; "auto" is 4. More is slower and steadier.
    max_samples : int or "auto", default="auto"
        The most rows that a fit keeps, drawn from all of `X`. "auto" is 8,192; down to 2,048 for
        tables of over 512 columns, and more if `contamination` is below 0.0025 or a column has
        over a thousand levels.
    window : int, default=None
        The number of latest rows to model. None is all rows seen.
    column_roles : dict, default=None
        From a column's name or number to "number", "category", "time", "identifier", "text" or
        "ignore", or to the `strftime` format of its dates. It overrides the guess that `columns_`
        shows.
    ordered : bool, default=False
        Whether the rows are in time order, so that neighbours may be alike. The threshold and
        `p_values` then come from stretches that were held out.
    solver : {"auto", "active-set", "frank-wolfe", "away-step"}, default="auto"
        Passed to the member balls.
    n_jobs : int, default=None
        The number of threads. None obeys `joblib.parallel_config`, `OMP_NUM_THREADS` and
        `threadpoolctl`, and is otherwise all cores. Results do not depend on it.
    random_state : int, RandomState or None, default=None
        Draws the samples.
    verbose : bool, default=False
        Whether each fit writes a line to stderr.

    Attributes
    ----------
    columns_ : dict of lists
        What the fit decided, with one entry a column: its name in "column", its "role", the
        "reason" for that, the "format" of its text, its "fill_values", and the columns "given"
        which it is judged.
    offset_ : float
        The threshold on `score_samples`.
    estimators_ : list of SVDD
        The member balls, each in its own coordinates and with its certificate. The bounds cover
        the balls, not the ranking. A table with no column that varies has none.
    n_samples_seen_ : int
        The rows given to `fit` and to `partial_fit` since.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Their names, if `X` had any.

    See Also
    --------
    SVDDCV : One ball on all rows, for scaled and complete numbers.
    skmeb.plotting.ExplanationDisplay : Draws `explain`.

    Examples
    --------
    >>> import numpy as np
    >>> from skmeb import BallEnsemble
    >>> X = np.random.default_rng(0).normal([20, 5000], [1, 100], size=(500, 2))
    >>> detector = BallEnsemble(random_state=0).fit(X)
    >>> detector.predict([[20, 5000], [27, 5000]]).tolist()
    [1, -1]
    >>> detector.explain([[27, 5000]]).round(1).tolist()
    [[1.0, 0.0]]
    """

    # A search passes `groups` for its splitter, and must not need to be told what to do with it.
    __metadata_request__fit: ClassVar = {"groups": False, "labels": True}
    __metadata_request__partial_fit: ClassVar = {"groups": False, "labels": True}

    offset_: float
    estimators_: list[SVDD]
    _learnt_: Learnt
    _layout_: Layout
    #: A warning about the threshold that has not been issued yet.
    _warning_: str | None

    def __init__(
        self,
        *,
        contamination: float = 0.05,
        n_estimators: int | str = "auto",
        max_samples: int | str = "auto",
        window: int | None = None,
        column_roles: dict[Any, str] | None = None,
        ordered: bool = False,
        solver: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.contamination = contamination
        self.n_estimators = n_estimators
        self.max_samples = max_samples
        self.window = window
        self.column_roles = column_roles
        self.ordered = ordered
        self.solver = solver
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_learnt_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        if format_of(state) >= FORMAT_VERSION:
            super().__setstate__(state)
            return
        attributes, salvage = salvaged(state)
        super().__setstate__(attributes)
        if salvage is not None:
            self._adopt(*salvage.refit(self))

    @property
    def columns_(self) -> dict[str, list[Any]]:
        """What the fit decided about each column. Show it by ``pandas.DataFrame(columns_)``."""
        check_is_fitted(self)
        return described_columns(self._learnt_.fitted.model)

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, labels: Any = None) -> Self:
        """Learn what is normal.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The table. Of memory maps and Dask collections, only a sample is gathered.
        y : None
            Ignored.
        groups : array-like of shape (n_samples,), default=None
            Rows of one group, such as a patient, are held out together. The alarm rate then
            holds for new groups.
        labels : array-like of shape (n_samples,), default=None
            1 or True for a known anomaly, 0 or False for a normal row, and a missing value where
            that is not known.

        Returns
        -------
        self
            The fitted estimator.
        """
        table = table_of(X, None, {"labels": labels, "groups": groups})
        labels, hashes = read_labels(table.beside("labels")), group_hashes(table.beside("groups"))
        if hashes is not None and (hashes == hashes[0]).all():
            raise ValueError("All rows are of one group, so none can be held out. Omit groups.")
        self._forget()
        self._learn(X, table, hashes, labels)
        warning = self._warning_
        self._warning_ = None
        if warning:
            warnings.warn(warning, UserWarning, stacklevel=2)
        return self

    def partial_fit(self, X: Any, y: Any = None, *, groups: Any = None, labels: Any = None) -> Self:
        """Add rows to those seen, in bounded memory.

        The balls are refitted when a fifth of the rows that they should model are new, so small
        calls are cheap. No row older than `window` is ever in the model.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The next rows.
        y : None
            Ignored.
        groups : array-like of shape (n_samples,), default=None
            Rows of one group, such as a patient, are held out together. The alarm rate then
            holds for new groups.
        labels : array-like of shape (n_samples,), default=None
            1 or True for a known anomaly, 0 or False for a normal row, and a missing value where
            that is not known.

        Returns
        -------
        self
            The fitted estimator.
        """
        if self.__sklearn_is_fitted__() and _has_no_rows(X):
            note_features(self, X, X.shape[1], reset=False)
            return self
        layout = self._layout_ if self.__sklearn_is_fitted__() else None
        table = table_of(X, layout, {"labels": labels, "groups": groups})
        labels, hashes = read_labels(table.beside("labels")), group_hashes(table.beside("groups"))
        self._learn(X, table, hashes, labels)
        return self

    def add_labels(self, X: Any, labels: Any) -> Self:
        """Learn from reviewed rows, without refitting the balls.

        Rows like known anomalies become odder, and rows like dismissed alarms less so. A later
        label for a row replaces the earlier. The latest 512 of each class are kept, through
        `partial_fit` too.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The rows, which need not be training rows.
        labels : array-like of shape (n_samples,)
            1 or True for an anomaly, 0 or False for a normal row, and a missing value where that
            is not known.

        Returns
        -------
        self
            The detector.
        """
        check_is_fitted(self)
        if _has_no_rows(X):
            note_features(self, X, X.shape[1], reset=False)
            return self
        table = table_of(X, self._layout_, {"labels": labels})
        note_columns(self, X, table, reset=False)
        settings = Settings.of(self, (table.shape[1], table.row_entries), self._layout_.labels)
        known = read_labels(table.beside("labels"))
        if known is None:
            raise ValueError("labels is None. Pass 1 for each anomaly, and 0 for each normal row.")
        self._adopt(self._learnt_.with_labels(table, known, settings.contamination), self._layout_)
        return self

    def fit_predict(self, X: Any, y: Any = None, *, groups: Any = None, labels: Any = None) -> Any:
        """Return ``fit(X).predict(X)``.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The table.
        y : None
            Ignored.
        groups : array-like of shape (n_samples,), default=None
            Rows of one group, such as a patient, are held out together. The alarm rate then
            holds for new groups.
        labels : array-like of shape (n_samples,), default=None
            1 or True for a known anomaly, 0 or False for a normal row, and a missing value where
            that is not known.

        Returns
        -------
        ndarray of shape (n_samples,)
            -1 for an anomaly, and +1 for a normal row.
        """
        return self.fit(X, groups=groups, labels=labels).predict(X)

    def predict(self, X: Any) -> Any:
        """Label each row.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The rows. For a Dask collection, this and all other results are lazy.

        Returns
        -------
        ndarray of shape (n_samples,)
            -1 for an anomaly, and +1 for a normal row.
        """
        return self._answer(Answers.labels, X, np.empty(0, dtype=int), uses_threshold=True)

    def decision_function(self, X: Any) -> Floats:
        """Return ``score_samples(X) - offset_``.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            Negative for an anomaly.
        """
        return self._answer(Answers.decisions, X, np.empty(0), uses_threshold=True)

    def score_samples(self, X: Any) -> Floats:
        """Return about the logarithm of how often a normal row is as odd.

        Unlike `p_values`, it goes on falling past the oddest training row, so rank by it.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            Higher is more normal.
        """
        return self._answer(Answers.scores, X, np.empty(0))

    def p_values(self, X: Any) -> Floats:
        """Return how often a row that is drawn as the training rows were is as odd.

        ``p_values(X) <= a`` has a false-alarm rate of at most about a.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            At most 1, and at least 1 / (m + 1) for m kept rows.
        """
        return self._answer(Answers.p_values, X, np.empty(0))

    def explain(self, X: Any) -> Any:
        """Return each column's share in what makes each row odd.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The rows, usually those that were flagged.

        Returns
        -------
        {ndarray, sparse array, DataFrame} of shape (n_samples, n_features)
            A frame for a frame, and sparse for sparse rows. Shares are not negative, and sum to
            1 in each row unless nothing at all sets it apart.
        """
        return self._by_cell(Answers.shares, X)

    def score_cells(self, X: Any) -> Any:
        """Return a score for each cell, on one scale for all rows and columns.

        It is minus about the log-odds that the cell is wrong. Unlike a share in `explain`, it does
        not shrink because the row has other wrong cells.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        {ndarray, sparse array, DataFrame} of shape (n_samples, n_features)
            In the container that `explain` gives. Lower is odder, and 0 is the most ordinary.
        """
        return self._by_cell(Answers.cell_scores, X)

    def reasons(self, X: Any, *, cells: bool = False) -> Any:
        """Say in words what is oddest about each row, or what is wrong with each odd cell.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The rows, usually those that were flagged.
        cells : bool, default=False
            Whether to give a row for each odd cell, the oddest of a row first, and none for a row
            without any. An alarm has at least one.

        Returns
        -------
        DataFrame or dict of arrays
            A frame with the index of `X`, if that is a frame. It has the row's "p_value", the
            "column", its "value", the value "expected" there, the columns "given" which that is so,
            the "kind" of fault, and the "reason" as a sentence. "column" is missing in an ordinary
            row. With `cells` and no index, "row" numbers the rows of `X`. Values of several types
            become text. Of Dask collections, only a frame's result is lazy.
        """
        check_is_fitted(self)
        if is_dask(X) and not is_dask_frame(X):
            X = X.compute()
        by_cell, is_lazy = check_flag("cells", cells), is_dask_frame(X)
        rows = _no_rows_of(X) if is_lazy else X if _has_no_rows(X) else None
        method = partial(Answers.reasons, by_cell=by_cell, is_lazy=is_lazy)
        return self._answer(method, X, reasons_like(rows, [], by_cell, is_lazy))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Score the detector without labels, as `skmeb.metrics.mass_volume_score` does.

        Columns that are not measurements have no volume, and keep their own distribution.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            Rows like the training rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' masses. A row with none is left out.

        Returns
        -------
        float
            Higher is better.
        """
        check_is_fitted(self)
        table: Any = table_of(X, self._layout_)
        note_columns(self, X, table, reset=False)
        return self._answers(self.n_jobs).mass_volume(table, read_weights(sample_weight, table))

    def _by_cell(self, method: Callable[[Answers, Any], Any], X: Any) -> Any:
        check_is_fitted(self)
        empty = sparse.csr_array((0, self.n_features_in_))
        if is_dask_frame(X):
            return self._answer(method, X, cells_like(_no_rows_of(X), empty))
        return self._answer(method, X, cells_like(X, empty) if _has_no_rows(X) else empty.toarray())

    def _answer(
        self,
        method: Callable[[Answers, Any], Any],
        X: Any,
        empty: Any,
        uses_threshold: bool = False,
    ) -> Any:
        """Return `method` of `X`. `empty` is the result for no rows, which Dask must be told."""
        check_is_fitted(self)
        if uses_threshold and self._warning_:
            warnings.warn(self._warning_, UserWarning, stacklevel=3)
        if _has_no_rows(X):
            note_features(self, X, X.shape[1], reset=False)
            return empty
        if not is_dask(X):
            table = Table(X, self._layout_)
            note_columns(self, X, table, reset=False)
            return method(self._answers(self.n_jobs), table)
        from skmeb._tables.lazy import map_blocks, width

        note_features(self, X, width(X), reset=False)
        return map_blocks(partial(method, self._answers(n_jobs=1)), X, self._layout_, empty)

    def _answers(self, n_jobs: int | None) -> Answers:
        return Answers(self._learnt_, self.offset_, n_jobs)

    def _learn(self, X: Any, table: Any, groups: Any, labels: Floats | None) -> None:
        """Take in rows. A failure leaves the earlier fit as it was."""
        is_first = not self.__sklearn_is_fitted__()
        layout = Layout(table.labels) if is_first else self._layout_
        note_columns(self, X, table, reset=is_first)
        settings = Settings.of(self, (table.shape[1], table.row_entries), layout.labels)
        table = table.ignoring(settings.columns_with("ignore"))
        if is_first:
            earlier: Learnt | int = int(check_random_state(self.random_state).randint(2**31 - 1))
        else:
            earlier = self._learnt_
        learnt = learn(earlier, table, groups, labels, settings)
        self._adopt(learnt, replace(layout, ignored=table.layout.ignored))

    def _adopt(self, learnt: Learnt, layout: Layout) -> None:
        """Store a model with its threshold, in one step that Ctrl-C cannot part."""
        reference, share, n_seen = learnt.reference, learnt.contamination, learnt.reservoir.n_seen
        threshold, n_flagged = learnt.alarms
        # A stream's first rows are always few, so its warning awaits a prediction.
        warning = shortfall(share, n_flagged, len(reference))
        if warning and share * len(reference) < 1 <= share * n_seen:
            warning += " The rows that a fit keeps are limited by max_samples and window."
        is_same = self.__sklearn_is_fitted__() and learnt.fitted is self._learnt_.fitted
        self.__dict__.update(
            _learnt_=learnt,
            _layout_=layout,
            _warning_=warning,
            offset_=-threshold,
            estimators_=self.estimators_ if is_same else learnt.fitted.model.balls,
            n_samples_seen_=n_seen,
        )


def _has_no_rows(X: Any) -> bool:
    """Tell whether `X` is an empty batch in memory, such as the alarms of a quiet day."""
    return not is_dask(X) and len(getattr(X, "shape", ())) == 2 and X.shape[0] == 0


def _no_rows_of(X: Any) -> Any:
    """Return a frame in memory with the columns and the type of index of a Dask frame."""
    from dask.dataframe.utils import make_meta

    return make_meta(X)
