from itertools import islice

import numpy as np
import pytest

from skmeb._mwu.search import Round, paper_schedule, search


class ThresholdGame:
    """Its oracle fails below a level of 0.4. It proves nothing, so the search must decide."""

    rank = 2
    error_scale = 1.0
    recency = 0

    def __init__(self, guess, true_width):
        self.width = guess
        self.true_width = true_width
        self.tests = []

    def bracket(self):
        return 0.0, 1.0

    def play(self, learner, level):
        if learner.rounds == 0:
            self.tests.append([level, 0])
        self.tests[-1][1] += 1
        return Round(level - 0.4, np.zeros(2), self.true_width)

    def certify(self):
        pass


def test_the_papers_step_and_horizon():
    horizon, step = paper_schedule(rank=100, width=2.0, error=0.1)
    assert horizon == 7369  # 4ρ² ln(rank) / ε²
    assert step == pytest.approx(np.sqrt(np.log(100) / 7369) / 2)


def test_the_papers_search_drops_a_third_of_the_bracket_after_each_test():
    game = ThresholdGame(1.0, 1.0)
    list(islice(search(game, "paper"), 200))
    levels, rounds = zip(*game.tests[:3], strict=True)
    assert levels == pytest.approx([1 / 3, 5 / 9, 13 / 27])
    assert rounds[:2] == (1, paper_schedule(2, 1.0, 2 / 9)[0])


def test_a_width_guessed_too_small_is_doubled():
    game = ThresholdGame(0.3, 1.0)
    list(islice(search(game, "paper"), 200))
    assert [rounds for _, rounds in game.tests[1:4]] == [1, 1, paper_schedule(2, 1.2, 2 / 9)[0]]
