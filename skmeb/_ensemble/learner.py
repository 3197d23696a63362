"""What a detector has learnt, and how new rows and labels change it.

Each step returns a new `Learnt`, so that a call that fails leaves the detector as it was.
"""

import sys
import time
import warnings
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from skmeb._ensemble.encoder import Block, Coding, Encoder
from skmeb._ensemble.evidence.base import Check, Training
from skmeb._ensemble.evidence.floors import lifted
from skmeb._ensemble.folds import folds_of
from skmeb._ensemble.labels.lessons import Lessons
from skmeb._ensemble.labels.reviews import Reviews
from skmeb._ensemble.model import CELL_CHECKS, Assessment, Model
from skmeb._ensemble.reservoir import Reservoir
from skmeb._ensemble.scales import Scales
from skmeb._ensemble.settings import Settings
from skmeb._ensemble.training_rows import TrainingRows
from skmeb._numerics.row_hashes import Hashes
from skmeb._tables.batch import Batch
from skmeb._tables.schema import LEVEL_ROLES, Schema
from skmeb._thresholds.alarms import TIE, alarm_threshold
from skmeb._utils.persistence import Uncached, record
from skmeb._utils.tasks import in_threads
from skmeb._utils.threads import serial_blas
from skmeb._utils.typing import Floats, Indices

#: `partial_fit` refits when this share of the modelled rows is new.
_REFIT_SHARE = 0.2
#: If training has more than this share of zeros, they are no reviews but a column's default, which
#: may hide anomalies. Such rows count as unlabelled.
_MAX_REVIEWED_SHARE = 0.5


@record
@dataclass(frozen=True)
class Fitted:
    """A model, and the rows that it was fitted on.

    Attributes
    ----------
    oldest, stop : int
        The positions of the first row that it has seen, and of the first that it has not.
    positions, weights : ndarray
        The rows that it was fitted on, and the weights of the evidence against each, held out.
    """

    model: Model
    oldest: int
    stop: int
    positions: Indices
    weights: Floats

    @classmethod
    def of(
        cls, reservoir: Reservoir, reviews: Reviews | None, oldest: int, settings: Settings
    ) -> tuple["Fitted", list[str]]:
        """Fit on the kept rows from `oldest` on, less known anomalies. Return any warnings too."""
        started = time.perf_counter()
        sample = reservoir.since(oldest)
        is_normal = sample.known_labels != 1
        if reviews:
            is_normal &= reviews.labels_of(sample.rows, settings.columns_with("ignore")) != 1
        if not is_normal.any():
            raise ValueError(
                "Every training row is labelled as an anomaly. Pass normal or unlabelled rows too, "
                "or give these to add_labels."
            )
        sample = sample if is_normal.all() else sample.only(is_normal)
        folds = folds_of(len(sample.rows), settings.is_ordered, sample.groups)
        random = np.random.default_rng(sample.seed)
        run = partial(in_threads, n_jobs=settings.n_jobs)
        # BLAS's threads would make the last digits depend on the number of cores.
        with serial_blas():
            schema, doubts = Schema.fit(sample.rows, sample.census, settings.labels, settings.roles)
            plain = schema.read(sample.rows)
            thinning = sample.n_seen / len(sample.rows)
            asked = set(settings.roles)
            scales = Scales.fit(plain, sample.census, thinning, asked, settings.is_ordered)
            block = Encoder.fit(plain, Coding.fit(plain, scales))
            training = Training(block, folds, settings.n_balls, settings.solver, random, run)
            model, weights = Model.fit(training, settings.is_ordered, settings.contamination)
        if settings.verbose:
            sys.stderr.write(
                f"BallEnsemble: {len(model.balls)} balls on {len(sample.rows):,} of "
                f"{sample.n_seen:,} rows, {time.perf_counter() - started:.2f} s\n"
            )
        return cls(model, oldest, reservoir.n_seen, sample.positions, weights), doubts

    def is_stale(self, n_seen: int, window: int | None) -> bool:
        """Tell whether a refit is due."""
        has_expired = window is not None and self.oldest < n_seen - window
        return has_expired or n_seen - self.stop >= _REFIT_SHARE * (n_seen - self.oldest)


@record
@dataclass(frozen=True)
class Learnt(Uncached):
    """The kept rows with their model, and the labelled rows with their lessons."""

    reservoir: Reservoir
    reviews: Reviews | None
    fitted: Fitted
    lessons: Lessons | None
    #: The share of rows that are to be alarms.
    contamination: float

    @classmethod
    def of(
        cls, reservoir: Reservoir, reviews: Reviews | None, fitted: Fitted, contamination: float
    ) -> "Learnt":
        """Fit the labels, and calibrate them on the modelled rows that are still kept."""
        learnt = cls(reservoir, reviews, fitted, None, contamination)
        if not reviews:
            return learnt
        sample = reservoir.since(fitted.oldest)
        _, own, modelled = np.intersect1d(sample.positions, fitted.positions, return_indices=True)
        labels = sample.known_labels[own]
        is_normal = labels != 1
        if not is_normal.any():
            raise ValueError("These labels make every training row an anomaly. Check them.")
        is_unlabelled = np.isnan(labels) | (np.mean(labels == 0) > _MAX_REVIEWED_SHARE)
        with serial_blas():
            labelled = fitted.model.assess(learnt.encoded(reviews.rows), checks=[])
            kept = learnt.training_rows.block.rows(own[is_normal])
            weights = fitted.weights[:, modelled[is_normal]]
            rows = labelled, reviews.is_anomaly, kept, weights, is_unlabelled[is_normal]
            return replace(learnt, lessons=Lessons.fit(fitted.model, *rows))

    @property
    def schema(self) -> Schema:
        """How the table is read."""
        return self.fitted.model.encoder.schema

    @property
    def reference(self) -> Floats:
        """The increasing oddness of the training rows, each held out."""
        return (self.lessons or self.fitted.model).reference

    @cached_property
    def alarms(self) -> tuple[float, int]:
        """The threshold on the oddness, and the training rows above it."""
        return alarm_threshold(self.reference, self.contamination, TIE)

    @cached_property
    def training_rows(self) -> TrainingRows:
        """The kept rows, which cells are compared with."""
        sample = self.reservoir.since(self.fitted.oldest)
        return TrainingRows(self.encoded(sample.rows), sample.n_seen, sample.census)

    @cached_property
    def cell_checks(self) -> list[Check]:
        """The checks that judge only cells."""
        return [check(self.training_rows, self.fitted.model.evidence) for check in CELL_CHECKS]

    def encoded(self, rows: Batch) -> Block:
        """Read and encode a few rows."""
        return self.fitted.model.encoder.encode(self.schema.read(rows))

    def assess(self, block: Block, with_cells: bool) -> Assessment:
        """Return the one assessment of some rows, which every answer is read from."""
        assessment = self.fitted.model.assess(block, self.cell_checks if with_cells else None)
        if self.lessons is not None:
            assessment = self.lessons.applied(assessment)
        oddness = lifted(assessment.oddness, assessment.is_novel, self.alarms[0])
        return assessment._replace(oddness=oddness)

    def with_labels(self, table: Any, labels: Floats, contamination: float) -> "Learnt":
        """Learn from reviewed rows, without refitting the model."""
        if (added := Reviews.read(table, labels)) is None:
            return replace(self, contamination=contamination)
        ignored = table.layout.ignored
        reservoir = self.reservoir.labelled(added, ignored)
        return Learnt.of(reservoir, added.after(self.reviews, ignored), self.fitted, contamination)


def learn(
    earlier: Learnt | int,
    table: Any,
    groups: Hashes | None,
    labels: Floats | None,
    settings: Settings,
) -> Learnt:
    """Take in the rows of a table, and refit if that is due. The first call gives a seed."""
    known = earlier if isinstance(earlier, Learnt) else None
    reservoir = earlier.reservoir if isinstance(earlier, Learnt) else Reservoir(earlier)
    reviews, ignored = known.reviews if known else None, settings.columns_with("ignore")
    if (added := Reviews.read(table, labels)) and known:
        reservoir = reservoir.labelled(added, ignored)
    counted = settings.columns_with(*LEVEL_ROLES)
    extended = partial(reservoir.extended, table, settings.window, counted, groups, labels)
    capacity = settings.capacity(reservoir.census)
    reservoir = extended(capacity)
    if known is None and settings.capacity(reservoir.census) > capacity:
        reservoir = extended(settings.capacity(reservoir.census))
    if added and np.mean(reservoir.labels == 0) > _MAX_REVIEWED_SHARE:
        # Such a zero is kept only to take back an earlier review.
        is_reviewed = reviews is not None and ~np.isnan(reviews.labels_of(added.rows, ignored))
        added = added.only(added.is_anomaly | is_reviewed)
    reviews = added.after(reviews, ignored) if added else reviews

    is_needless = known is not None and np.isin(ignored, known.schema.owners).any()
    if known and not (is_needless or known.fitted.is_stale(reservoir.n_seen, settings.window)):
        if added is None:
            return replace(known, reservoir=reservoir, contamination=settings.contamination)
        return Learnt.of(reservoir, reviews, known.fitted, settings.contamination)
    oldest = _oldest_to_model(reservoir.n_seen, table.shape[0], settings.window)
    return refitted(reservoir, reviews, oldest, settings)


def refitted(
    reservoir: Reservoir, reviews: Reviews | None, oldest: int, settings: Settings
) -> Learnt:
    """Fit on the kept rows from `oldest` on, and forget all of the ignored columns."""
    if ignored := settings.columns_with("ignore"):
        census = reservoir.census and reservoir.census.without(ignored)
        reservoir = replace(reservoir, rows=reservoir.rows.without(ignored), census=census)
        reviews = reviews and Reviews(reviews.rows.without(ignored), reviews.is_anomaly)
    fitted, doubts = Fitted.of(reservoir, reviews, oldest, settings)
    for doubt in doubts:
        warnings.warn(doubt, UserWarning, stacklevel=5)
    return Learnt.of(reservoir, reviews, fitted, settings.contamination)


def _oldest_to_model(n_seen: int, n_added: int, window: int | None) -> int:
    """Return the position of the first row to model.

    After a small call, the window's oldest fifth is left out. The model then stays within the
    window until the next refit is due.
    """
    if window is None:
        return 0
    spare = int(_REFIT_SHARE * window)
    return max(n_seen - window + (spare if n_added < spare else 0), 0)
