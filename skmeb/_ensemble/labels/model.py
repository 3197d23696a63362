"""A fitted model together with what labels have taught. It answers as `Model` does."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block, Encoder, placed
from skmeb._ensemble.evidence.base import Reason, below_modes, normalized
from skmeb._ensemble.labels.dismissals import Dismissals
from skmeb._ensemble.labels.features import Features, with_evidence, with_marks
from skmeb._ensemble.labels.likeness import N_UNLABELLED, Likeness
from skmeb._ensemble.labels.reviews import Reviews
from skmeb._ensemble.model import Model
from skmeb._numerics.arrays import dense, scaled_rows, spread
from skmeb._tables.batch import Batch
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Matrix, Singles

#: Beside the margin, the oddness weighs one over the number of known anomalies, and at least this.
_MIN_ODDNESS_WEIGHT = 0.3
#: A row of a new kind loses at most this much of its oddness, however normal the margin finds it.
NEW_KIND_HANDICAP = 3.0
#: With fewer known anomalies, their scores do not show where further ones would lie.
_MIN_KNOWN = 3
#: Besides the column of the largest share, a sentence names so many that have this share of it.
_N_NAMED = 2
_MIN_NAMED_SHARE = 0.2


@record
@dataclass(frozen=True)
class LabelledModel:
    """Dismissals lower the oddness of `unlabelled`, and the margin is then added to it.

    Attributes
    ----------
    scales : ndarray of shape (2, 2)
        The medians of the margin and of the oddness, and the factors that they are added with.
    tail : Tail
        From that sum to −log of how often a normal row reaches it.
    """

    unlabelled: Model
    encoder: Encoder
    features: Features
    dismissals: Dismissals | None = None
    likeness: Likeness | None = None
    scales: Any = None
    tail: Any = None
    reference: Any = None

    @classmethod
    def fit(
        cls, model: Model, reviews: Reviews, kept: Batch, weights: Floats, is_unlabelled: Flags
    ) -> "LabelledModel":
        """Learn from `reviews`. The `kept` rows, no known anomalies, have these `weights`."""
        encoder = with_marks(model.encoder, reviews.rows)
        labelled = encoder.encode(encoder.read(reviews.rows))
        features = Features.of(labelled, encoder)
        fitted = cls(model, encoder, features)
        oddness, rows = fitted._described(labelled)
        is_anomaly = reviews.is_anomaly
        dismissals = fitted._dismissals(labelled.rows(~is_anomaly), oddness[~is_anomaly])

        values = encoder.read(kept)
        parts = []
        for span in encoder.blocks(values.matrix):
            block = encoder.encode(values.rows(span))
            parts.append((*fitted._described(block, weights[:, span]), block.mode_share))
        kept_oddness, of_kept, mode_shares = map(np.concatenate, zip(*parts, strict=True))
        likeness = None
        is_reference = np.ones(len(kept), dtype=bool)
        if is_anomaly.any():
            # The rows that the margin has seen do not calibrate it.
            others = np.flatnonzero(is_unlabelled)
            others = others[spread(len(others), max(min(N_UNLABELLED, len(others) // 2), 1))]
            likeness = Likeness.fit(rows[is_anomaly], rows[~is_anomaly], of_kept[others])
            is_reference[others] = likeness is None or len(kept) == 1
        fitted = replace(fitted, dismissals=dismissals, likeness=likeness)
        statistics = fitted._statistics(kept_oddness[is_reference], of_kept[is_reference], True)
        if likeness is None:
            return replace(fitted, reference=np.sort(statistics[1]))
        known = fitted._statistics(oddness[is_anomaly], rows[is_anomaly], True)
        return fitted._calibrated(statistics, known, mode_shares[is_reference])

    def _calibrated(
        self, statistics: Floats, known: Floats, mode_shares: Floats
    ) -> "LabelledModel":
        medians, deciles = np.quantile(statistics, [0.5, 0.9], axis=1)
        spreads = np.maximum(deciles - medians, np.ptp(statistics, axis=1) / 100 + 1e-4)
        weights = np.array([1, max(1 / known.shape[1], _MIN_ODDNESS_WEIGHT)])
        fitted = replace(self, scales=np.array([medians, weights / spreads]))
        sums, of_known = (fitted._terms(each).sum(axis=0) for each in (statistics, known))
        is_normal = ~_seem_hidden(sums, of_known) | (mode_shares > 0)
        fitted = replace(fitted, tail=Tail.fit(sums[is_normal]))
        oddness = below_modes(fitted._joined(statistics), mode_shares)
        return replace(fitted, reference=np.sort(oddness[is_normal]))

    def oddness(self, block: Block) -> Floats:
        """Return about −log of the share of normal rows that are as odd as each row."""
        oddness = self._joined(self._statistics(*self._described(block)))
        return oddness if self.likeness is None else below_modes(oddness, block.mode_share)

    def shares(self, block: Block) -> Matrix:
        """Return each column's share in each row's oddness, as a sparse array."""
        return self._shares(block)[0]

    def reasons(self, block: Block) -> list[tuple[int, Reason] | None]:
        """Return each row's column of the largest share, and what is wrong with it."""
        shares, by_margin = self._shares(block)
        found = self.unlabelled.reasons(block)
        for row, column in enumerate(np.ravel(shares.argmax(axis=1)).tolist()):
            own = by_margin[[row]]
            told = found[row]
            if own.sum() >= 0.5 or (own.sum() and (told is None or told[0] != column)):
                order = np.argsort(-own.data, kind="stable")
                named = own.indices[order][own.data[order] >= _MIN_NAMED_SHARE * own.data.max()]
                places = [self.encoder.place_of(each) for each in named if each != column]
                given = tuple(place for place in places if place >= 0)[:_N_NAMED]
                place = self.encoder.place_of(column)
                sentence = "{subject}" + ", with {given}" * bool(given) + ", like known anomalies"
                usual = None if place < 0 else self.encoder.usual_value(place)
                found[row] = column, Reason(sentence, usual, given, "known")
        return found

    def _described(self, block: Block, weights: Floats | None = None) -> tuple[Floats, Singles]:
        """Return the oddness without labels, and the features."""
        weights = self.unlabelled.weights(block) if weights is None else weights
        features = with_evidence(self.features(block), block, self.unlabelled, weights)
        return self.unlabelled.join(weights, block), features

    def _dismissals(self, normal: Block, oddness: Floats) -> Dismissals | None:
        chosen = Dismissals.chosen(oddness)
        columns = self.features.columns(self.encoder)
        if not len(chosen) or not len(columns):
            return None
        block = normal.rows(chosen)
        shares = dense(self.unlabelled.shares(block)[:, columns])
        is_indicator = np.arange(len(columns)) >= block.measures.shape[1] + block.forms.shape[1]
        return Dismissals.fit(self.features(block), oddness[chosen], shares, is_indicator)

    def _statistics(self, oddness: Floats, features: Singles, is_reference: bool = False) -> Floats:
        """Return a row of margins, and one of the oddness that dismissals leave."""
        margins = np.zeros(len(oddness))
        if self.likeness is not None:
            margins = self.likeness.margins(features, is_reference)
        if self.dismissals is not None:
            oddness = self.dismissals.excused(oddness, features, is_reference)
        return np.array([margins, oddness])

    def _terms(self, statistics: Floats) -> Floats:
        medians, factors = self.scales[..., None]
        return (statistics - medians) * factors

    def _joined(self, statistics: Floats) -> Floats:
        if self.likeness is None:
            return statistics[1]
        both = self.tail(self._terms(statistics).sum(axis=0))
        return np.logaddexp(both, statistics[1] - NEW_KIND_HANDICAP)

    def _shares(self, block: Block) -> tuple[Matrix, Matrix]:
        """Return the shares, and the part of them that is the margin's."""
        shares = self.unlabelled.shares(block)
        if self.likeness is None:
            return shares, 0 * shares
        oddness, features = self._described(block)
        statistics = self._statistics(oddness, features)
        margins, oddness = np.maximum(self._terms(statistics), 0)
        by_sum = 1 - np.exp(statistics[1] - NEW_KIND_HANDICAP - self._joined(statistics))
        part = by_sum * margins / np.maximum(margins + oddness, 1e-9)
        columns = self.features.columns(self.encoder)
        n_isolations = features.shape[1] - len(columns) - len(self.unlabelled.evidence)
        columns = np.append(columns, self.encoder.columns[:n_isolations])
        has_column = self.likeness.features < len(columns)
        blame = self.likeness.blame(features)[:, has_column]
        blame = placed(blame, columns[self.likeness.features[has_column]], self.encoder.n_columns)
        by_margin = scaled_rows(normalized(blame), part)
        return normalized(scaled_rows(shares, 1 - part) + by_margin), by_margin


def _seem_hidden(sums: Floats, of_known: Floats) -> Flags:
    """Tell which unlabelled rows to take for further anomalies, which would raise the threshold.

    They are those among the known anomalies, as far as an exponential tail does not explain them.
    """
    median, decile = np.quantile(sums, [0.5, 0.9])
    edge = np.median(of_known)
    if len(of_known) < _MIN_KNOWN or not median < decile < edge:
        return np.zeros(len(sums), dtype=bool)
    # From the median to the top decile, the share of rows falls fivefold.
    explained = 0.1 * len(sums) * 5 ** ((decile - edge) / (decile - median))
    beyond = np.flatnonzero(sums > edge)
    beyond = beyond[np.argsort(sums[beyond])]
    is_hidden = np.zeros(len(sums), dtype=bool)
    is_hidden[beyond[round(explained) :]] = True
    # As the known anomalies do, further ones lie short of their median too.
    short = np.flatnonzero((decile < sums) & (sums <= edge))
    n_short = is_hidden.sum() * 2 * np.mean((decile < of_known) & (of_known <= edge))
    short = short[np.argsort(sums[short])]
    n_short = min(int(n_short), len(short) // 2)
    is_hidden[short[np.linspace(len(short) - 1, 0, n_short, dtype=np.intp)]] = True
    return is_hidden
