"""A text or an identifier has another form than its column's others."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.base import Evidence, Reason, Training, normalized
from skmeb._ensemble.kinds.forms import CLASSES
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix

#: Added to each spread. In codes of one form, one character in twenty is then five spreads.
_MIN_SPREAD = 0.01


@record
@dataclass(frozen=True)
class OtherForm(Evidence):
    """The statistic is the sum of the deviations of the counts of each class of character."""

    NAME = "form"
    SLOPE = 0.8
    HANDICAP = 3.5

    centers: Floats
    spreads: Floats
    tail: Tail = field(default_factory=Tail.plain)

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        forms = np.ma.masked_invalid(training.block.forms)
        if not forms.shape[1]:
            return None
        centers = np.ma.median(forms, axis=0).filled(0)
        return cls(centers, abs(forms - centers).mean(axis=0).filled(0) + _MIN_SPREAD)

    def refitted(self, training: Training) -> Self:
        return self.fit(training) or self

    def measure(self, block: Block) -> Floats:
        return self._deviations(block).sum(axis=(1, 2))[:, None]

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        return replace(self, tail=Tail.fit(statistics[:, 0]))

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        return self.tail(statistics[:, 0])

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        squares = self._deviations(block).sum(axis=2) ** 2
        return normalized(encoder.in_table(squares, encoder.form_places))

    def reasons(
        self, statistics: Floats, block: Block, encoder: Encoder, column: int
    ) -> list[Reason]:
        own = encoder.form_places.tolist().index(encoder.place_of(column))
        reasons = []
        for row, worst in enumerate(self._deviations(block)[:, own].argmax(axis=1)):
            feature = own * len(CLASSES) + worst
            found, usual = np.expm1([block.forms[row, feature], self.centers[feature]])
            counts = f"{CLASSES[worst]} is {found:.0f}, not about {usual:.0f}"
            sentence = "{subject}, whose count of " + counts
            reasons.append(Reason(sentence, f"{usual:.0f} {CLASSES[worst]}"))
        return reasons

    def _deviations(self, block: Block) -> Floats:
        deviations = np.nan_to_num(abs(block.forms - self.centers) / self.spreads)
        return deviations.reshape(len(deviations), -1, len(CLASSES))
