"""What labels have taught: a stage that changes a model's assessment."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.base import below_modes, normalized
from skmeb._ensemble.evidence.isolation import Isolation
from skmeb._ensemble.labels.dismissals import ORDINARY, Dismissals
from skmeb._ensemble.labels.features import MAX_ISOLATED, Features
from skmeb._ensemble.labels.likeness import N_UNLABELLED, Likeness
from skmeb._ensemble.model import Assessment, Finding, Model
from skmeb._ensemble.training_rows import Case, Reason
from skmeb._numerics.arrays import dense, scaled_rows, spread
from skmeb._tables.table import plain_text
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Matrix

#: Beside the margin, the oddness weighs one over the number of known anomalies, and at least this.
_MIN_ODDNESS_WEIGHT = 0.3
#: A row of a new kind loses at most this much of its oddness, however normal the margin finds it.
NEW_KIND_HANDICAP = 3.0
#: With fewer known anomalies, their scores do not show where further ones would lie.
_MIN_KNOWN = 3
#: Besides its own, a sentence names up to `_N_NAMED` cells that have this share of its evidence.
_N_NAMED = 2
_MIN_NAMED_SHARE = 0.2
#: As `Check.TELLING`.
_TELLING = 2.0
#: A likeness is divided among several cells, each of which must still outweigh a common gap.
_CELL_WEIGHT = 2.0


@record
@dataclass(frozen=True)
class Margin:
    """How a row's likeness to known anomalies is added to its oddness.

    Attributes
    ----------
    scales : ndarray of shape (2, 2)
        The medians of the likeness and of the oddness, and the factors that they are added with.
    tail : Tail
        From that sum to −log of how often a normal row reaches it.
    """

    likeness: Likeness
    scales: Floats
    tail: Tail

    @classmethod
    def fit(
        cls, likeness: Likeness, statistics: Floats, known: Floats, mode_shares: Floats
    ) -> tuple["Margin", Flags]:
        """Calibrate on a row of likeness and one of oddness. Tell which rows seem normal."""
        medians, deciles = np.quantile(statistics, [0.5, 0.9], axis=1)
        spreads = np.maximum(deciles - medians, np.ptp(statistics, axis=1) / 100 + 1e-4)
        factors = np.array([1, max(1 / known.shape[1], _MIN_ODDNESS_WEIGHT)]) / spreads
        sums, of_known = (factors @ (each - medians[:, None]) for each in (statistics, known))
        is_normal = ~_seem_hidden(sums, of_known) | (mode_shares > 0)
        return cls(likeness, np.array([medians, factors]), Tail.fit(sums[is_normal])), is_normal

    def terms(self, statistics: Floats) -> Floats:
        """Return what the likeness and the oddness each add."""
        medians, factors = self.scales[..., None]
        return (statistics - medians) * factors

    def oddness(self, statistics: Floats, mode_shares: Floats) -> Floats:
        """Join them."""
        both = self.tail(self.terms(statistics).sum(axis=0))
        return below_modes(np.logaddexp(both, statistics[1] - NEW_KIND_HANDICAP), mode_shares)


@record
@dataclass(frozen=True)
class Lessons:
    """Dismissals lower the oddness, and the margin is then added. `reference` is as in `Model`."""

    features: Features
    dismissals: Dismissals | None
    margin: Margin | None
    reference: Floats

    @classmethod
    def fit(
        cls,
        model: Model,
        labelled: Assessment,
        is_anomaly: Flags,
        kept: Block,
        weights: Floats,
        is_unlabelled: Flags,
    ) -> "Lessons":
        """Learn from `labelled` rows. The `kept` rows, no known anomalies, have these `weights`."""
        features, encoder = Features.of(labelled.block), model.encoder
        rows = features(labelled.block, labelled.isolations, labelled.weights)
        isolations = (x.measure(kept).details for x in model.evidence if isinstance(x, Isolation))
        of_kept = features(kept, next(isolations, None), weights)
        oddness = model.oddness(weights, kept, model.floors.measure(kept).statistics[:, 1])
        known_oddness = labelled.oddness[is_anomaly]
        numbers = labelled.block.copies.own

        dismissals = None
        chosen = np.flatnonzero(~is_anomaly)[Dismissals.chosen(labelled.oddness[~is_anomaly])]
        if len(chosen) and len(owners := features.owners(encoder)):
            columns = np.append(encoder.schema.owners, np.arange(encoder.schema.n_columns))[owners]
            # A cell with a floor counts as much as all others, however odd those are.
            blames = (x[chosen] for x in (labelled.cells, labelled.findings[0].cells))
            shares = sum(dense(normalized(encoder.by_column(x) ** 2)[:, columns]) for x in blames)
            is_indicator = np.arange(len(owners)) >= encoder.coding.is_measurement.sum()
            own = rows[chosen, : len(owners)]
            dismissals = Dismissals.fit(
                own, labelled.oddness[chosen], shares, is_indicator, labelled.is_novel[chosen]
            )
            oddness = dismissals.excused(oddness, of_kept, kept.copies.place_in(numbers[chosen]))
            known_oddness = dismissals.excused(known_oddness, rows[is_anomaly])

        others = np.flatnonzero(is_unlabelled)
        others = others[spread(len(others), max(min(N_UNLABELLED, len(others) // 2), 1))]
        classes = rows[is_anomaly], rows[~is_anomaly], of_kept[others]
        found = Likeness.fit(*classes, np.append(numbers[~is_anomaly], kept.copies.own[others]))
        if found is None:
            return cls(features, dismissals, None, np.sort(oddness))
        likeness, own_anomalies, all_numbers = found
        # The rows that the margin has seen do not calibrate it, and no row counts for itself.
        is_unseen = np.ones(len(oddness), dtype=bool)
        is_unseen[others] = len(oddness) == 1
        copies = kept.copies.rows(is_unseen)
        of_unseen = likeness.margins(of_kept[is_unseen], copies.place_in(all_numbers))[0]
        of_known = likeness.margins(rows[is_anomaly], own_anomalies=own_anomalies)[0]
        statistics = np.array([of_unseen, oddness[is_unseen]])
        known = np.array([of_known, known_oddness])
        margin, is_normal = Margin.fit(likeness, statistics, known, copies.mode_share)
        reference = margin.oddness(statistics, copies.mode_share)[is_normal]
        return cls(features, dismissals, margin, np.sort(reference))

    def applied(self, assessment: Assessment) -> Assessment:
        """Return the assessment with the labels."""
        block, oddness = assessment.block, assessment.oddness
        findings, cells = assessment.findings, assessment.cells
        features = self.features(block, assessment.isolations, assessment.weights)
        if self.dismissals is not None:
            oddness = self.dismissals.excused(oddness, features, is_novel=assessment.is_novel)
            is_excused = assessment.oddness - oddness > abs(assessment.oddness - ORDINARY) / 2
            assessment = assessment._replace(is_novel=assessment.is_novel & ~is_excused)
            if cells is not None:
                left = np.minimum((oddness + 1e-9) / (assessment.oddness + 1e-9), 1) ** 2
                findings = [each._replace(cells=scaled_rows(each.cells, left)) for each in findings]
                cells = scaled_rows(cells, left)
        if (margin := self.margin) is None:
            return assessment._replace(oddness=oddness, findings=findings, cells=cells)
        likeness = margin.likeness
        margins, nearest = likeness.margins(features, block.copies.place_in(likeness.numbers))
        statistics = np.array([margins, oddness])
        joined = margin.oddness(statistics, block.copies.mode_share)
        if cells is not None:
            by_margin, by_oddness = np.maximum(margin.terms(statistics), 0)
            by_sum = (joined * -np.expm1(oddness - NEW_KIND_HANDICAP - joined)).clip(0)
            amounts = _CELL_WEIGHT * by_sum * by_margin / np.maximum(by_margin + by_oddness, 1e-9)
            found = self._cells(block.encoder, likeness, likeness.blame(features, nearest), amounts)
            findings = [*findings, Finding(found, _TELLING, partial(_like_known, found))]
            cells = cells + found
        return assessment._replace(oddness=joined, findings=findings, cells=cells)

    def _cells(
        self, encoder: Encoder, likeness: Likeness, blame: Floats, amounts: Floats
    ) -> Matrix:
        """Divide `amounts` by the `blame` of the likeness's features, of which weights get none."""
        owners, n_measurements = self.features.owners(encoder), encoder.coding.is_measurement.sum()
        owners = np.append(owners, owners[: n_measurements * (n_measurements <= MAX_ISOLATED)])
        has_owner = likeness.features < len(owners)
        blame = scaled_rows(normalized(blame[:, has_owner]), amounts)
        return encoder.cells(blame, owners[likeness.features[has_owner]])


def _like_known(cells: Matrix, case: Case) -> Reason:
    _, row, part, training = case
    parts = training.schema.parts
    own = dense(cells[[row]])[0]
    order = np.argsort(-own[: len(parts)], kind="stable")
    named = order[own[order] >= _MIN_NAMED_SHARE * own[part]].tolist()
    given = [k for k in named if k != part and parts[k].aspect == "value"][:_N_NAMED]
    words = [f"{training.title(k)} {plain_text(case._replace(part=k).item)}" for k in given]
    clause = f"with {' and '.join(words)}, " * bool(given) + "like known anomalies"
    return Reason("known", clause, case.usual() if part < len(parts) else None, tuple(given))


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
