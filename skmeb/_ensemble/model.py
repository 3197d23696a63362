"""The fitted ensemble: from a matrix of rows to how odd each is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmeb._ensemble.balls.sampling import Modes, Pool
from skmeb._ensemble.balls.views import View, plan_coordinate_views, plan_word_view
from skmeb._ensemble.encoding.encoder import Block, Encoder
from skmeb._ensemble.evidence import Scales, Statistics, joined
from skmeb._numerics.arrays import stack
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix

#: Maps a function over a list, perhaps in threads.
Map = Callable[[Callable[[Any], Any], list[Any]], list[Any]]


@record
@dataclass(frozen=True)
class Model:
    """All that a prediction needs. `reference` is the increasing oddness of the training rows."""

    encoder: Encoder
    views: list[View]
    modes: Modes | None
    scales: Scales
    reference: Floats

    @classmethod
    def fit(
        cls, rows: Matrix, encoder: Encoder, n_balls: int, solver: str, seed: int, run: Map
    ) -> "Model":
        """Fit the balls on samples of `rows`, and calibrate on all of them."""
        spans = encoder.blocks(rows)
        random = np.random.default_rng(seed)

        def pooled(of_words: bool) -> Pool:
            return Pool.of(stack(run(lambda span: encoder(rows[span]).points(of_words), spans)))

        plans = []
        distinct = []
        pool = pooled(of_words=False)
        modes = Modes.of(pool) if encoder.words is None else None  # words would tell copies apart
        if len(pool.firsts) > 1:
            n_measured = len(encoder.columns.measured)
            plans += plan_coordinate_views(pool, n_measured, n_balls, solver, random)
            distinct += [pool.firsts] * len(plans)
        if encoder.words is not None and len((pool := pooled(of_words=True)).firsts) > 1:
            plans.append(plan_word_view(pool, n_balls, solver, random))
            distinct.append(pool.firsts)
        views = [View(run(lambda fit: fit(), fits)) for fits in plans]

        parts = run(lambda span: Statistics.of(encoder(rows[span]), views, modes), spans)
        statistics = Statistics(*map(np.concatenate, zip(*parts, strict=True)))
        scales = Scales.fit(statistics, distinct)
        return cls(encoder, views, modes, scales, np.sort(joined(scales.evidence(statistics))))

    def statistics(self, block: Block) -> Statistics:
        """Measure some encoded rows."""
        return Statistics.of(block, self.views, self.modes)

    def oddness(self, rows: Matrix) -> Floats:
        """Return about −log of the share of normal rows that are as odd as each row."""
        return joined(self.scales.evidence(self.statistics(self.encoder(rows))))
