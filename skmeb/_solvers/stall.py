"""The one test for a solver that has stopped making progress, as rounding can make it do."""

from typing import NamedTuple

from skmeb._problems.base import Problem

#: A bound that moves by less than this share has only been rounded differently.
_BOUND_NOISE = 1e-15
#: The `share` of a measure that falls geometrically, unless rounding has reduced it to a creep.
HALF = 0.5


class Measure(NamedTuple):
    """A quantity that should fall. Progress is a `value` below ``share * best - noise``."""

    value: float
    share: float = 1.0
    noise: float = 0.0


class Stall:
    """Counts the successive rounds in which no measure has made progress, up to `patience`."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._idle_rounds = 0
        self._best: list[float] = []

    def is_reached(self, *measures: Measure) -> bool:
        """Record a round, always with the same measures, and tell whether to give up."""
        self._idle_rounds += 1
        self._best = self._best or [float("inf")] * len(measures)
        for place, (value, share, noise) in enumerate(measures):
            if value < share * self._best[place] - noise:
                self._best[place] = value
                self._idle_rounds = 0
        return self._idle_rounds >= self._patience

    def reset(self) -> None:
        """Count the latest round as progress, for a reason that no measure shows."""
        self._idle_rounds = 0


def bounds_of(problem: Problem) -> tuple[Measure, Measure]:
    """Return the measures by which any improvement of either bound is progress."""
    noise = _BOUND_NOISE * problem.lower
    return Measure(-problem.lower, noise=noise), Measure(problem.upper, noise=noise)
