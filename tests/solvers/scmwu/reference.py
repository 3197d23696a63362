"""Multiplicative weights over symmetric cones, and the papers' games, in dense NumPy.

A loss in a product of second-order cones has one row (vector, height) for each cone. A loss in
the orthant is a vector. Where the first play is zero and any reply would do, the oracles here
choose as the solvers do.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.optimize import brentq
from scipy.special import rel_entr

ROOT_TWO = np.sqrt(2)


class Game(NamedTuple):
    #: Maps a play and a level to the loss and the primal point of the best reply.
    oracle: Callable
    loss_shape: tuple
    #: ρ, the bound on the eigenvalues of a loss.
    width: float
    #: The error in the objective for a unit error in an eigenvalue.
    error_scale: float
    #: Whether the width is a guess, to be doubled when a loss exceeds it.
    doubles_width: bool = False


class Round(NamedTuple):
    play: np.ndarray
    mean_play: np.ndarray
    mean_reply: np.ndarray
    #: Whether the solver computes its bounds after this round.
    is_certified: bool


def unit(vector):
    return vector / norm(vector) if vector.any() else np.eye(len(vector))[0]


def eigenvalues(loss):
    if loss.ndim == 1:
        return loss
    lengths = norm(loss[:, :-1], axis=1)
    return np.array([loss[:, -1] - lengths, loss[:, -1] + lengths]) / ROOT_TWO


def exponential(loss, step):
    """Return exp(−step · loss), scaled to a trace of 1."""
    values = eigenvalues(loss)
    weights = np.exp(-step * (values - values.min()))
    weights /= weights.sum()
    if loss.ndim == 1:
        return weights
    axes = np.array([unit(vector) for vector in loss[:, :-1]])
    vectors = (weights[1] - weights[0])[:, None] * axes
    return np.column_stack([vectors, weights.sum(axis=0)]) / ROOT_TWO


def is_certified(n_rounds):
    """Tell whether bounds are due. This holds for a learner's first 300 rounds."""
    return n_rounds in (1, 2, 4, 8) or n_rounds % 16 == 0


def paper_search(game, brackets):
    """Yield the rounds of the SCP paper's search, given the proven bracket after each round.

    Each level lies a third of the way up the bracket, and has a new learner with the step
    η/ρ, where η = √(ln k / T) and T = ⌈4ρ² ln k / ε²⌉.
    """
    lower, upper = brackets[0]
    width = game.width
    log_rank = np.log(eigenvalues(np.zeros(game.loss_shape)).size)
    is_decided = True
    for proven_lower, proven_upper in brackets[1:]:
        if is_decided:
            error = (upper - lower) / 3
            level = lower + error
            horizon = np.ceil(4 * log_rank * (width * game.error_scale / error) ** 2)
            step = np.sqrt(log_rank / horizon) / width
            total_loss = np.zeros(game.loss_shape)
            plays = []
            replies = []
        play = exponential(total_loss, step)
        loss, reply = game.oracle(play, level)
        total_loss += loss
        plays.append(play)
        replies.append(reply)
        assert len(plays) < horizon
        has_failed = np.vdot(play, loss) < 0
        is_too_wide = game.doubles_width and abs(eigenvalues(loss)).max() > width
        if has_failed:
            lower = level
        elif is_too_wide:
            width *= 2
        is_decided = has_failed or is_too_wide
        is_due = is_decided or is_certified(len(plays))
        if is_due:
            lower = max(lower, proven_lower)
            upper = min(upper, proven_upper)
            is_decided = is_decided or lower >= level or upper <= level + error
        yield Round(play, np.mean(plays, axis=0), np.mean(replies, axis=0), is_due)


def adaptive_search(game, brackets, recency):
    """Yield the rounds of one learner whose step is 3 ln k over its largest regret so far.

    Round t has a weight of t (t + 1) ⋯ (t + recency − 1).
    """
    total_loss = np.zeros(game.loss_shape)
    log_rank = np.log(eigenvalues(total_loss).size)
    total_payoff = 0.0
    regret = 0.0
    step = 0.0
    weights = []
    plays = []
    replies = []
    for n_rounds, (lower, upper) in enumerate(brackets[:-1], start=1):
        play = exponential(total_loss, step)
        loss, reply = game.oracle(play, lower + (upper - lower) / 3)
        weights.append(np.prod(n_rounds + np.arange(recency)))
        plays.append(play)
        replies.append(reply)
        total_loss += weights[-1] * loss
        total_payoff += weights[-1] * np.vdot(play, loss)
        regret = max(regret, total_payoff - eigenvalues(total_loss).min())
        step = 3 * log_rank / regret
        mean_play = np.average(plays, axis=0, weights=weights)
        mean_reply = np.average(replies, axis=0, weights=weights)
        yield Round(play, mean_play, mean_reply, is_certified(n_rounds))


def enclosing_game(centers, radii):
    """SCP paper, section 4.1. The easy constraint is that of the largest ball."""
    easy = radii.argmax()
    diameter = (norm(centers - centers[easy], axis=1) + radii + radii[easy]).max()

    def oracle(play, level):
        direction = play[:, :-1].sum(axis=0)
        center = centers[easy] + (level - radii[easy]) * direction / (norm(direction) or 1)
        return np.column_stack([center - centers, level - radii]), center

    return Game(oracle, (len(centers), centers.shape[1] + 1), 3 * diameter / ROOT_TWO, ROOT_TWO)


def margin_game(points, signs):
    """SCP paper, section 4.2, on centred points. The level is the negated margin."""
    largest_norm = norm(points, axis=1).max()
    signed = signs[:, None] * points

    def oracle(play, level):
        normal = unit(play @ signed)
        is_heavier = signs == np.sign(play @ signs)
        return signed @ normal - np.where(is_heavier, -level - largest_norm, largest_norm), normal

    return Game(oracle, signs.shape, 2 * largest_norm, 2)


def soft_ball_game(points, price):
    """SIB paper, section 5, for points. `price` is C."""
    diameter = 2 * norm(points - points[0], axis=1).max()

    def oracle(play, level):
        center = points[(points @ play[:, :-1].sum(axis=0)).argmax()]
        heights = best_heights(play[:, -1], level, price, diameter)
        return np.column_stack([center - points, heights]), center

    return Game(oracle, (len(points), points.shape[1] + 1), 3 * diameter / ROOT_TWO, ROOT_TWO)


def best_heights(weights, level, price, diameter):
    """Maximise Σ weightsᵢ (r + ξᵢ) with r + C Σ ξᵢ ≤ level and 0 ≤ ξ ≤ diameter: (5.5) to (5.7)."""
    slacks = np.zeros(len(weights))
    for row in np.argsort(-weights):
        if weights[row] > price * weights.sum():
            slacks[row] = min(diameter, level / price)
            level -= price * slacks[row]
    return level + slacks


def intersecting_game(shapes):
    """SIB paper, section 4."""
    n_shapes, n_features = shapes.shape
    first = shapes.support(np.ones(n_features))

    def oracle(play, level):
        direction = play[:, :-1].sum(axis=0)
        candidates = shapes.support(direction)
        center = candidates[(candidates @ direction).argmax()]
        residuals = center - shapes.support(-play[:, :-1])
        return np.column_stack([residuals, np.full(n_shapes, level)]), center

    width = 2 * norm(first - first[0], axis=1).max()
    return Game(oracle, (n_shapes, n_features + 1), width, ROOT_TWO, doubles_width=True)


def hull_game(positive, negative, n_features):
    """SIB paper, section 4, for two sets given by their support points. The level is a diameter."""

    def oracle(play, level):
        first, second = play[:, :-1]
        pair = np.array([positive(-unit(first)), negative(unit(-second))])
        direction = first + second
        candidates = np.array([positive(-unit(-direction)), negative(unit(direction))])
        center = candidates[(candidates @ direction).argmax()]
        return np.column_stack([center - pair, np.full(2, level / 2)]), pair

    diagonal = unit(np.ones(n_features))
    width = 2 * norm(positive(-diagonal) - negative(diagonal))
    return Game(oracle, (2, n_features + 1), width, 2 * ROOT_TWO, doubles_width=True)


def capped(weights, signs, cap):
    """Scale each class so that its weights, cut off at `cap`, sum to 1."""

    def scaled(own):
        shift = brentq(lambda t: np.minimum(np.exp(t) * own, cap).sum() - 1, -300, 300, xtol=1e-14)
        return np.minimum(np.exp(shift) * own, cap)

    result = np.empty(len(signs))
    for own in (signs > 0, signs < 0):
        result[own] = scaled(weights[own])
    return result


def accelerated_distances(points, signs, cap, brackets):
    """Yield ‖x‖ after each round of Nesterov's method with the entropy, on centred points."""
    signed = signs[:, None] * points
    weights = mean = capped(np.ones(len(signs)), signs, cap)
    curvature = 2 * norm(points, axis=1).max() ** 2
    total = 0.0
    gaps = brackets[:, 1] ** 2 - brackets[:, 0] ** 2
    last_gap = gaps[0]
    for gap in gaps[1:]:
        while True:
            step = np.roots([curvature, -1, -total]).max()
            share = step / (total + step)
            normal = ((1 - share) * mean + share * weights) @ signed
            new = capped(weights * np.exp(-step * signed @ normal), signs, cap)
            if norm((new - weights) @ signed) ** 2 / 2 <= curvature * rel_entr(new, weights).sum():
                break
            curvature *= 2
        weights, mean = new, (1 - share) * mean + share * new
        total += step
        curvature *= 0.9
        yield norm(mean @ signed)
        if gap < last_gap / 10:
            weights, total, last_gap = mean, 0.0, gap
