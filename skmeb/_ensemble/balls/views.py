"""The views: groups of balls that look at the rows in one way."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from skmeb._ensemble.balls.members import Member, Projection, tamed
from skmeb._ensemble.balls.sampling import Pool
from skmeb._estimators.outliers import SVDD
from skmeb._numerics.arrays import scaled_rows
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices, Matrix, Singles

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


class Plan(NamedTuple):
    """A view's recipe, and the calls that fit its balls."""

    recipe: Recipe
    fits: list[Callable[[], Member]]


def plan_coordinate_views(
    pool: Pool,
    ranks: Singles,
    n_measured: int,
    n_balls: int,
    solver: str,
    random: np.random.Generator,
) -> list[Plan]:
    """Draw the samples, and plan each view. `ranks` has all training rows."""
    ranges, deviations = _spreads(tamed(pool.distinct.rows[:, :n_measured]))

    def fit(recipe: Recipe, draw: Indices, own_random: np.random.Generator) -> Member:
        sample = pool.sample(draw)
        if recipe.of_ranks:
            sample = sample._replace(rows=np.ascontiguousarray(ranks[pool.firsts[np.unique(draw)]]))
            scaling = Projection.of_ranks(n_measured, ranks.shape[1], own_random)
        else:
            fallbacks = deviations if recipe.whitened else ranges
            scaling = Projection.scaling(sample.rows, fallbacks, not recipe.whitened, own_random)
        ball = SVDD(nu=recipe.nu, solver=solver)
        return Member.of_coordinates(ball, recipe.sharpness, sample, scaling, recipe.whitened)

    return [
        Plan(
            recipe,
            [
                partial(fit, recipe, draw, *random.spawn(1))
                for draw in islice(pool.draws(_size(recipe, ranks.shape[1]), random), n_balls)
            ],
        )
        for recipe in RECIPES
    ]


def _spreads(measured: Singles) -> tuple[Floats, Floats]:
    return np.ptp(measured, axis=0), measured.std(axis=0)


def _size(recipe: Recipe, n_coordinates: int) -> int:
    is_halved = n_coordinates > _MAX_FULL_COORDINATES and recipe.size > WIDE.size
    return recipe.size // 2 if is_halved else recipe.size


def plan_word_view(pool: Pool, n_balls: int, solver: str, random: np.random.Generator) -> Plan:
    """Do the same for sets of words."""

    def fit(draw: Indices) -> Member:
        return Member.of_words(SVDD(nu=WORDS.nu, solver=solver), WORDS.sharpness, pool.sample(draw))

    return Plan(
        WORDS, [partial(fit, draw) for draw in islice(pool.draws(WORDS.size, random), n_balls)]
    )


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

    def score(self, rows: Matrix) -> Floats:
        """Return the logarithm of the balls' mean score."""
        scores, seen = zip(*(member.score(rows) for member in self.members), strict=True)
        mean = sum(share * own for share, own in zip(_shares(seen), scores, strict=True))
        return np.log(np.maximum(mean, 0) + SCORE_FLOOR)

    def nearest(self, coordinates: Singles) -> list[Floats]:
        """Return each ball's nearest support vectors as coordinates, if they can be told."""
        if self.is_of_ranks:
            return []
        found = (member.nearest(coordinates) for member in self.members)
        return [each for each in found if each is not None]

    def blame(self, rows: Matrix) -> Matrix:
        """Return the square of the balls' mean residual, in which their noise cancels."""
        residuals, seen = zip(*(member.residuals(rows) for member in self.members), strict=True)
        parts = zip(_shares(seen), residuals, strict=True)
        return sum(scaled_rows(own, share) for share, own in parts) ** 2


def _shares(seen: tuple[Flags, ...]) -> Floats:
    """Return each ball's share in each row's mean.

    If all balls saw a row, all count: each has scored it without its own term.
    """
    counts = ~np.array(seen)
    counts |= ~counts.any(axis=0)
    return counts / counts.sum(axis=0)
