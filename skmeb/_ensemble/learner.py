"""What a detector has learnt, and how new rows and labels change it.

Each step returns a new `Learnt`, so that a call that fails leaves the detector as it was.
"""

import sys
import time
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skmeb._ensemble.answers import in_threads
from skmeb._ensemble.encoder import Encoder
from skmeb._ensemble.evidence.base import Training
from skmeb._ensemble.folds import folds_of
from skmeb._ensemble.kinds.catalog import LEVEL_ROLES
from skmeb._ensemble.labels.model import LabelledModel
from skmeb._ensemble.labels.reviews import Reviews, identities, latest_of_each
from skmeb._ensemble.model import Model
from skmeb._ensemble.reservoir import Reservoir
from skmeb._ensemble.settings import Settings
from skmeb._numerics.row_hashes import Hashes
from skmeb._utils.persistence import record
from skmeb._utils.threads import serial_blas
from skmeb._utils.typing import Floats, Indices

#: `partial_fit` refits when this share of the modelled rows is new.
_REFIT_SHARE = 0.2
#: If training has more than this share of zeros, they are no reviews but a column's default, which
#: may hide anomalies. Such rows count as unlabelled.
_MAX_REVIEWED_SHARE = 0.5


@record
@dataclass(frozen=True)
class Learnt:
    """The kept rows, the model of them, and the labels.

    Attributes
    ----------
    modelled : list of two int
        The positions of the first row that the model has seen, and of the first that it has not.
    positions, weights : ndarray
        The rows that it was fitted on, and the weights of the evidence against each, held out.
    """

    reservoir: Reservoir
    unlabelled: Any = None
    modelled: Any = None
    positions: Any = None
    weights: Any = None
    reviews: Reviews | None = None
    labelled: LabelledModel | None = None

    @property
    def model(self) -> Model | LabelledModel:
        """What answers."""
        return self.labelled or self.unlabelled

    def with_rows(
        self, table: Any, groups: Hashes | None, labels: Floats | None, settings: Settings
    ) -> "Learnt":
        """Take in the rows of a `Table` or `LazyTable`, and refit if that is due."""
        learnt = self
        reviews = None if labels is None else _read_reviews(table, labels)
        if reviews is not None:
            learnt = learnt._with_reviews(reviews)
        counted = [column for column, role in settings.hints.roles.items() if role in LEVEL_ROLES]
        extended = partial(
            learnt.reservoir.extended, table, settings.window, counted, groups, labels
        )
        capacity = settings.capacity(self.reservoir.census)
        reservoir = extended(capacity)
        if self.unlabelled is None and settings.capacity(reservoir.census) > capacity:
            reservoir = extended(settings.capacity(reservoir.census))
        learnt = replace(learnt, reservoir=reservoir)
        if reviews is not None and np.mean(reservoir.labels == 0) > _MAX_REVIEWED_SHARE:
            learnt = learnt._without_defaults(reviews, self.reviews)

        if self.unlabelled is None or self._is_due(reservoir.n_seen, settings.window):
            oldest = _oldest_to_model(reservoir.n_seen, table.shape[0], settings.window)
            return learnt._refitted(oldest, settings)._taught()
        return learnt if reviews is None else learnt._taught()

    def with_labels(self, table: Any, labels: Floats) -> "Learnt":
        """Learn from reviewed rows, without refitting the model."""
        reviews = _read_reviews(table, labels)
        return self if reviews is None else self._with_reviews(reviews)._taught()

    def _with_reviews(self, reviews: Reviews) -> "Learnt":
        """Store labels, and give them to the kept copies of their rows."""
        reservoir = self.reservoir
        if reservoir.rows is not None:
            places = reviews.find(reservoir.rows)
            labels = np.where(places >= 0, reviews.is_anomaly[places], reservoir.known_labels)
            reservoir = replace(reservoir, labels=labels)
        earlier = self.reviews or reviews.only(slice(0))
        return replace(self, reservoir=reservoir, reviews=earlier.updated(reviews))

    def _without_defaults(self, added: Reviews, earlier: Reviews | None) -> "Learnt":
        """Forget the normal rows that were just `added`, unless they were reviewed before."""
        assert self.reviews is not None
        own = identities(self.reviews.rows)
        is_default = np.isin(own, identities(added.rows)) & ~self.reviews.is_anomaly
        if earlier is not None:
            is_default &= ~np.isin(own, identities(earlier.rows))
        return replace(self, reviews=self.reviews.only(~is_default))

    def _is_due(self, n_seen: int, window: int | None) -> bool:
        oldest, first_new = self.modelled
        has_expired = window is not None and oldest < n_seen - window
        return has_expired or n_seen - first_new >= _REFIT_SHARE * (n_seen - oldest)

    def _refitted(self, oldest: int, settings: Settings) -> "Learnt":
        started = time.perf_counter()
        sample = self.reservoir.since(oldest)
        is_normal = sample.known_labels != 1
        if self.reviews:
            places = self.reviews.find(sample.rows)
            is_normal &= (places < 0) | ~self.reviews.is_anomaly[places]
        if not is_normal.any():
            raise ValueError(
                "Every training row is labelled as an anomaly. Pass normal or unlabelled rows too, "
                "or give these to add_labels."
            )
        sample = sample if is_normal.all() else sample.only(is_normal)
        folds = folds_of(len(sample.rows), settings.hints.is_ordered, sample.groups)
        random = np.random.default_rng(sample.seed)
        run = partial(in_threads, n_jobs=settings.n_jobs)
        # BLAS's threads would make the last digits depend on the number of cores.
        with serial_blas():
            encoder, block, is_counted, doubts = Encoder.fit(sample, settings.hints)
            recipe = settings.n_balls, settings.solver, random, run
            model, weights = Model.fit(Training(encoder, block, is_counted, folds, *recipe))
        for doubt in doubts:
            warnings.warn(doubt, UserWarning, stacklevel=5)
        if settings.verbose:
            sys.stderr.write(
                f"BallEnsemble: {len(model.balls)} balls on {len(sample.rows):,} of "
                f"{sample.n_seen:,} rows, {time.perf_counter() - started:.2f} s\n"
            )
        modelled = [oldest, self.reservoir.n_seen]
        return Learnt(self.reservoir, model, modelled, sample.positions, weights, self.reviews)

    def _taught(self) -> "Learnt":
        """Fit the labels, and calibrate them on the modelled rows that are still kept."""
        if not self.reviews:
            return replace(self, labelled=None)
        reservoir = self.reservoir
        own: Indices
        _, own, modelled = np.intersect1d(reservoir.positions, self.positions, return_indices=True)
        labels = reservoir.known_labels[own]
        is_normal = labels != 1
        if not is_normal.any():
            raise ValueError("These labels make every training row an anomaly. Check them.")
        is_unlabelled = np.isnan(labels) | (np.mean(labels == 0) > _MAX_REVIEWED_SHARE)
        kept = reservoir.rows[own[is_normal]]
        weights = self.weights[:, modelled[is_normal]]
        with serial_blas():
            labelled = LabelledModel.fit(
                self.unlabelled, self.reviews, kept, weights, is_unlabelled[is_normal]
            )
        return replace(self, labelled=labelled)


def _read_reviews(table: Any, labels: Floats) -> Reviews | None:
    rows = latest_of_each(labels)
    return Reviews(table.read(rows), labels[rows] == 1) if len(rows) else None


def _oldest_to_model(n_seen: int, n_added: int, window: int | None) -> int:
    """Return the position of the first row to model.

    After a small call, the window's oldest fifth is left out. The model then stays within the
    window until the next refit is due.
    """
    if window is None:
        return 0
    spare = int(_REFIT_SHARE * window)
    return max(n_seen - window + (spare if n_added < spare else 0), 0)
