"""The search over the optimal value (SCP paper, section 3; SIB paper, Theorem 4.2).

A level α is tested by a game. The learner plays an element of the cone with trace 1, which merges
the conic constraint into one linear inequality. An oracle replies with the point, of value no
worse than the level, that satisfies the inequality best. If even that point violates it, the
level cannot be reached. Otherwise the mean reply comes ever closer to being feasible.

Departures from the papers, with either schedule:

- Bounds come from the latest and the mean plays and replies, without waiting for the oracle to
  fail. The primal value is good long before the oracle proves it.

With "paper", which keeps the step and the rounds T of the SCP paper's Theorem 2:

- A level ends as soon as a certificate decides it, since the rest of its T rounds prove no more.
- When a guessed width doubles, only the current level restarts. The SIB paper restarts the whole
  search, but what earlier levels proved still holds.

With "adaptive":

- One learner serves all levels, with a step of 3 ln(rank) over its largest regret so far. The
  theorem's step is for the worst case, and certificates make any step safe.
- Round t has a weight of about t**recency in every mean, so that early rounds, played at poor
  levels or on larger easy sets, fade.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple, Protocol

from skmeb._mwu.learner import SpectralLearner
from skmeb._utils.typing import Floats

SCHEDULES = ("adaptive", "paper")

# A certificate costs a few rounds. Ask for one after this many rounds, or this share of them all.
_CERTIFY_ROUNDS = 16
_CERTIFY_SHARE = 0.05
# Limits on ρ/ε. The theorems assume ε ≤ 2ρ, and the square must not overflow.
_LEAST_WIDTH_RATIO = 0.5
_GREATEST_WIDTH_RATIO = 1e100


class Round(NamedTuple):
    """What the learner is told after a round."""

    #: The inner product of its play and the loss. Negative if the oracle failed.
    payoff: float
    #: Those of the mean loss. The next probabilities refer to their frame.
    eigenvalues: Floats
    #: The largest magnitude of an eigenvalue of this loss, if the game's width is only a guess.
    width: float = 0.0


class LevelGame(Protocol):
    """A minimisation problem, as a game for each level. A maximisation negates its levels."""

    #: The rank of the cone.
    rank: int
    #: A bound on the eigenvalues of the losses, or a guess that the search doubles as needed.
    width: float
    #: By how much the objective worsens when a reply's smallest eigenvalue is raised by 1.
    error_scale: float
    #: The adaptive schedule weighs round t by t**recency. 0 suits an oracle whose set is fixed.
    recency: int

    def bracket(self) -> tuple[float, float]:
        """Return finite bounds on the optimal value."""

    def play(self, learner: SpectralLearner, level: float) -> Round:
        """Reply to the learner's play, and add both to their means with the learner's `share`."""

    def certify(self) -> None:
        """Narrow the bracket with the latest and the mean plays and replies."""


def check_schedule(schedule: str) -> None:
    """Raise unless `schedule` names one."""
    if not isinstance(schedule, str) or schedule not in SCHEDULES:
        raise ValueError(f"schedule must be 'adaptive' or 'paper', got {schedule!r}.")


def search(game: LevelGame, schedule: str) -> Iterator[None]:
    """Narrow the bracket of `game`, yielding after each round, until it is a single number."""
    return _paper_search(game) if schedule == "paper" else _adaptive_search(game)


def play_until(game: LevelGame, schedule: str, max_iter: int, is_done: Callable[[], bool]) -> int:
    """Search until `is_done` or for `max_iter` rounds, and return the number played."""
    n_iter = 0
    if not is_done():
        for _ in islice(search(game, schedule), max_iter):
            n_iter += 1
            if is_done():
                break
        game.certify()
    return n_iter


def _adaptive_search(game: LevelGame) -> Iterator[None]:
    """Keep one learner throughout, and let the level follow the bracket.

    The bounds are monotone, so the level converges; the learner then decides that level, which
    would move it by a fixed part of the bracket. Hence the bracket closes.
    """
    learner = SpectralLearner(game.rank, recency=game.recency)
    due = 1
    while True:
        lower, upper = game.bracket()
        if upper <= lower:
            return
        outcome = game.play(learner, lower + (upper - lower) / 3)
        learner.observe(outcome.payoff, outcome.eigenvalues)
        if learner.rounds >= due:
            game.certify()
            due = next_certificate(learner.rounds)
        yield


def _paper_search(game: LevelGame) -> Iterator[None]:
    """Test a third of the way up the bracket, to a third of its width, with a new learner each."""
    lower, upper = game.bracket()
    width = game.width
    while lower < lower + (upper - lower) / 3:
        error = (upper - lower) / 3
        level = lower + error
        horizon, step = paper_schedule(game.rank, width, error / game.error_scale)
        learner = SpectralLearner(game.rank, step)
        due = 1
        decided = False
        while not decided:
            outcome = game.play(learner, level)
            learner.observe(outcome.payoff, outcome.eigenvalues)
            if outcome.payoff < 0:
                lower = level
                decided = True
            elif outcome.width > width:
                width = 2 * width
                decided = True
            elif learner.rounds >= horizon:
                upper = level + error
                decided = True
            if decided or learner.rounds >= due:
                game.certify()
                due = next_certificate(learner.rounds)
                proven_lower, proven_upper = game.bracket()
                lower, upper = max(lower, proven_lower), min(upper, proven_upper)
                decided = decided or lower >= level or upper <= level + error
            yield


def paper_schedule(rank: int, width: float, error: float) -> tuple[int, float]:
    """Return the rounds T and the step η/ρ that hold the mean regret to `error`."""
    log_rank = math.log(max(rank, 2))
    ratio = min(max(width / error, _LEAST_WIDTH_RATIO), _GREATEST_WIDTH_RATIO)
    horizon = math.ceil(4 * log_rank * ratio**2)
    return horizon, math.sqrt(log_rank / horizon) / width


def next_certificate(rounds: int) -> int:
    """Return the round at which bounds are next due."""
    return rounds + min(rounds, max(_CERTIFY_ROUNDS, int(_CERTIFY_SHARE * rounds)))
