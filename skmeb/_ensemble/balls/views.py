"""The views: groups of balls that look at the rows in one way."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmeb._ensemble.balls.members import Member, Projection, Recipe, tamed
from skmeb._ensemble.balls.sampling import Pool
from skmeb._ensemble.encoder import Block
from skmeb._ensemble.evidence.base import Training
from skmeb._ensemble.kept_rows import own_places, places_of
from skmeb._numerics.arrays import scaled_rows
from skmeb._utils.persistence import Uncached, record
from skmeb._utils.typing import Floats, Indices, Matrix

#: Scores are compared by their logarithm. This much, in median distances, keeps that finite.
SCORE_FLOOR = 0.01
#: A smaller residual is the rounding of float32.
_ROUNDING = 1e-5

#: Far rows, and clumps of anomalies among the training rows, of which a small sample has few.
WIDE = Recipe(size=32, sharpness=6, nu=1, indicator=0.3, bonus=-1.0)
#: Holes and local outliers.
NARROW = Recipe(size=512, sharpness=40, nu=0.5, spread=np.ptp, indicator=0.15)
#: Broken relations between columns.
WHITENED = Recipe(size=256, sharpness=40, nu=0.5, spread=np.std, whitened=True, bonus=1.0)
#: Rows that share few words with any others.
WORDS = Recipe(size=512, sharpness=20, nu=0.5)
RECIPES = WIDE, NARROW, WHITENED
#: With more coordinates, a larger sample hardly brings a row's neighbours nearer, and half serves.
_MAX_FULL_COORDINATES = 32


@record
@dataclass(frozen=True)
class View(Uncached):
    """Balls of one recipe. A row is judged by those that were not fitted on it."""

    members: list[Member]
    is_of_ranks: bool = False
    bonus: float = 0.0

    @property
    def is_of_words(self) -> bool:
        """Whether it takes sets of words, not coordinates."""
        return self.members[0].projection is None

    def score(self, block: Block, nearest: Indices) -> Floats:
        """Return the logarithm of the balls' mean score, and write each ball's `nearest` vectors.

        That is -1 for a ball that does not count, since it was fitted on the row. If all were, all
        count: each has scored the row without its own term.
        """
        rows, own = self._points(block), own_places(self._places, block.copies)
        scores = np.array([x.score(rows, own[k], nearest[k]) for k, x in enumerate(self.members)])
        counts = (own < 0) | (own >= 0).all(axis=0)
        nearest[~counts] = -1
        mean = (scores * counts).sum(axis=0) / counts.sum(axis=0)
        return np.log(np.maximum(mean, 0) + SCORE_FLOOR)

    def blame(self, block: Block, nearest: Indices) -> Matrix:
        """Return the square of the balls' summed residuals, in which their noise cancels."""
        rows, pairs = self._points(block), zip(self.members, nearest, strict=True)
        squares = sum(scaled_rows(x.residuals(rows, own), own >= 0) for x, own in pairs) ** 2
        # Otherwise rounding would divide the blame of a row that is a support vector.
        return squares * (squares > _ROUNDING**2)

    def _points(self, block: Block) -> Matrix:
        if block.bags and self.is_of_words:
            return block.bags.vectors
        points = block.rank_coordinates if self.is_of_ranks else block.coordinates
        return np.ascontiguousarray(points)

    @cached_property
    def _places(self) -> Indices:
        return places_of([member.numbers for member in self.members])


def fitted_views(training: Training, holds_out: bool) -> list[View]:
    """Fit each view that can tell the training rows apart."""
    block, pool = training.block, Pool.of(training.block, holds_out)
    recipes = list(RECIPES) if np.ptp(block.coordinates, axis=0).any() else []
    if block.bags is not None and len(pool.firsts) > 1:
        recipes.append(WORDS)
    return [_fitted_view(recipe, pool, training) for recipe in recipes]


def _fitted_view(recipe: Recipe, pool: Pool, training: Training) -> View:
    block, random = training.block, training.random
    points = block.rank_coordinates if recipe is WIDE else block.coordinates
    points = block.bags.vectors if block.bags and recipe is WORDS else points
    spreads = np.ones(n_measured := block.encoder.coding.is_measurement.sum())
    size = recipe.size
    if recipe.spread is not None:
        spreads = recipe.spread(tamed(points[pool.firsts, :n_measured]), axis=0)
        size //= 2 if points.shape[1] > _MAX_FULL_COORDINATES else 1

    def fit(task: tuple[np.random.Generator, Indices]) -> Member:
        sample = pool.sample(points, task[1])
        scaling = None if recipe is WORDS else Projection.fit(recipe, sample.rows, spreads, task[0])
        return Member.fit(recipe, training.solver, sample, scaling)

    tasks = list(zip(random.spawn(training.n_balls), pool.draws(size, random), strict=False))
    return View(training.run(fit, tasks), recipe is WIDE, recipe.bonus)
