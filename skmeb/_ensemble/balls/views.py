"""The views: groups of balls that look at the rows in one way."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from skmeb._ensemble.balls.members import Member, Projection, tamed
from skmeb._ensemble.balls.sampling import Pool
from skmeb._ensemble.encoder import Block
from skmeb._ensemble.kept_rows import Copies, own_places
from skmeb._estimators.outliers import SVDD
from skmeb._numerics.arrays import scaled_rows
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices, Matrix

#: Scores are compared by their logarithm. This much, in median distances, keeps that finite.
SCORE_FLOOR = 0.01


class Recipe(NamedTuple):
    """How the balls of a view are made."""

    #: The rows of a ball's sample.
    size: int
    #: The kernel falls by this many factors of e over the median distance.
    sharpness: float
    nu: float
    whitened: bool = False
    of_ranks: bool = False
    #: What is added to its evidence.
    bonus: float = 0.0


#: Far rows, and clumps of anomalies among the training rows, of which a small sample has few.
WIDE = Recipe(size=32, sharpness=6, nu=1, of_ranks=True, bonus=-1.0)
#: Holes and local outliers.
NARROW = Recipe(size=512, sharpness=40, nu=0.5)
#: Broken relations between columns.
WHITENED = Recipe(size=256, sharpness=40, nu=0.5, whitened=True, bonus=1.0)
#: Rows that share few words with any others.
WORDS = Recipe(size=512, sharpness=20, nu=0.5)
RECIPES = WIDE, NARROW, WHITENED
#: With more coordinates, a larger sample hardly brings a row's neighbours nearer, and half serves.
_MAX_FULL_COORDINATES = 32


#: A view's recipe, and the calls that fit its balls.
Plan = tuple[Recipe, list[Callable[[], Member]]]


def plan_coordinate_views(
    pool: Pool, block: Block, n_balls: int, solver: str, random: np.random.Generator
) -> list[Plan]:
    """Draw the samples from the training rows, and plan each view."""
    n_measured, width = int(block.encoder.coding.is_measurement.sum()), block.coordinates.shape[1]
    measured = tamed(block.coordinates[pool.firsts, :n_measured])
    ranges, deviations = np.ptp(measured, axis=0), measured.std(axis=0)

    def fit(recipe: Recipe, draw: Indices, own_random: np.random.Generator) -> Member:
        sample = pool.sample(block.rank_coordinates if recipe.of_ranks else block.coordinates, draw)
        if recipe.of_ranks:
            scaling = Projection.of_ranks(n_measured, width, own_random)
        else:
            fallbacks = deviations if recipe.whitened else ranges
            scaling = Projection.scaling(sample.rows, fallbacks, not recipe.whitened, own_random)
        ball = SVDD(nu=recipe.nu, solver=solver)
        return Member.of_coordinates(ball, recipe.sharpness, sample, scaling, recipe.whitened)

    plans: list[Plan] = []
    for recipe in RECIPES:
        is_halved = width > _MAX_FULL_COORDINATES and recipe.size > WIDE.size
        draws = islice(pool.draws(recipe.size // 2 if is_halved else recipe.size, random), n_balls)
        plans.append((recipe, [partial(fit, recipe, draw, *random.spawn(1)) for draw in draws]))
    return plans


def plan_word_view(
    pool: Pool, vectors: Matrix, n_balls: int, solver: str, random: np.random.Generator
) -> Plan:
    """Do the same for sets of words."""

    def fit(draw: Indices) -> Member:
        return Member.of_words(
            SVDD(nu=WORDS.nu, solver=solver), WORDS.sharpness, pool.sample(vectors, draw)
        )

    return WORDS, [partial(fit, draw) for draw in islice(pool.draws(WORDS.size, random), n_balls)]


@record
@dataclass(frozen=True)
class View:
    """Balls of one recipe. A row is judged by those that were not fitted on it."""

    members: list[Member]
    is_of_ranks: bool = False
    bonus: float = 0.0

    @property
    def is_of_words(self) -> bool:
        """Whether it takes sets of words, not coordinates."""
        return self.members[0].projection is None

    def score(self, rows: Matrix, copies: Copies, nearest: Indices) -> Floats:
        """Return the logarithm of the balls' mean score, and write each ball's `nearest` vectors.

        That is -1 for a ball that does not count, since it was fitted on the row. If all were, all
        count: each has scored the row without its own term.
        """
        own = np.array([own_places(member.numbers, copies) for member in self.members])
        scores = np.array([x.score(rows, own[k], nearest[k]) for k, x in enumerate(self.members)])
        counts = (own < 0) | (own >= 0).all(axis=0)
        nearest[~counts] = -1
        mean = (scores * counts).sum(axis=0) / counts.sum(axis=0)
        return np.log(np.maximum(mean, 0) + SCORE_FLOOR)

    def blame(self, rows: Matrix, nearest: Indices) -> Matrix:
        """Return the square of the balls' summed residuals, in which their noise cancels."""
        pairs = zip(self.members, nearest, strict=True)
        return sum(scaled_rows(x.residuals(rows, own), own >= 0) for x, own in pairs) ** 2
