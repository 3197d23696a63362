"""The "adaptive" schedule for hulls of rows, whole or reduced: accelerated multiplicative weights.

Minimise ½‖v‖², where v = Pμ − Qλ is the difference of two hull points. As in section 4.2 of the
SCP paper, a learner plays the weights (μ, λ), the reply is a normal, and each weight is multiplied
by the exponential of its row's loss. With x the mean of v, A the sum of the steps and L an estimate
of the curvature, a round

1. takes the step s with L s² = A + s, and the share θ = s / (A + s);
2. replies with the normal y = (1 − θ) x + θ v;
3. multiplies the weights by exp(∓s · row·y), and scales each class to sum to 1 within its caps;
4. starts again with 2L if ½‖Δv‖² > L · KL(new ‖ old), and otherwise moves x by θ towards the new v
   and lowers L by a tenth.

A round costs two passes, and about one in seven is repeated. `skmeb._core.hull_weights` plays it.

Departures from the papers:

- The reply and the step are those of Nesterov's method with the entropy, and no level is tested.
  The papers' rounds grow as (diameter / margin)², and these as about its square root.
- Reduced hulls are played on capped weights of the rows, not on the SIB paper's two cones, so that
  the same acceleration serves them.
- The mean weights give the upper bound, and the latest and the mean normal the lower.
- When the gap in ‖v‖² has shrunk by a fixed factor, the learner restarts from its mean weights, so
  that the early rounds do not linger in the means.
"""

import math

import numpy as np

from skmeb._core.hull_weights import HullWeights
from skmeb._mwu.search import next_certificate
from skmeb._problems.hulls import RowHulls
from skmeb._rows.memory import DenseRows
from skmeb._solvers.driver import Steps
from skmeb._utils.typing import Floats

#: An array of up to this many entries (8 MB) is copied, so that a round is wholly compiled.
_MAX_COPIED_ENTRIES = 2**20
#: The learner restarts when upper² − lower² is this share of what it was at the last restart.
_RESTART_SHARE = 0.1


def run(problem: RowHulls) -> Steps:
    """Solve the distance between two hulls of rows."""
    rows = _SignedRows(problem)
    is_small = isinstance(problem.rows, DenseRows) and math.prod(rows.shape) <= _MAX_COPIED_ENTRIES
    learner = HullWeights(rows.copy() if is_small else rows, rows.n_positive, rows.caps)
    means = problem.update_bounds_from_weights(rows.scatter(learner.mean_weights)).points
    problem.update_bounds_from_normal(means[0] - means[1])
    if problem.warm_point is not None:
        problem.update_bounds_from_normal(problem.warm_point)
    yield None
    restart_gap = _RESTART_SHARE * _squared_gap(problem, rows.scale)
    rounds, due = 0, 1
    while problem.lower < problem.upper:
        learner.play()
        rounds += 1
        if rounds >= due:
            due = next_certificate(rounds)
            problem.update_bounds_from_weights(rows.scatter(learner.mean_weights))
            for normal in learner.normals:
                problem.update_bounds_from_normal(normal.copy())
            if (gap := _squared_gap(problem, rows.scale)) < restart_gap:
                restart_gap = _RESTART_SHARE * gap
                learner.restart()
        yield None


def _squared_gap(problem: RowHulls, scale: float) -> float:
    return (problem.upper / scale) ** 2 - (problem.lower / scale) ** 2


class _SignedRows:
    """The rows that may have weight, centred and scaled into the unit ball, P and then −Q."""

    def __init__(self, problem: RowHulls) -> None:
        self.rows = problem.rows
        self.origin = problem.origin
        caps = problem.caps
        positive, negative = (
            each if caps is None else each[caps[each] > 0] for each in problem.classes
        )
        self.members = np.concatenate([positive, negative])
        self.n_positive = len(positive)
        self.caps = None if caps is None else caps[self.members]
        self.shape = len(self.members), len(self.origin)
        self.signs = np.repeat([1.0, -1.0], [len(positive), len(negative)])
        self.scale = float(self.rows.distances(self.origin)[self.members].max()) or 1.0

    def copy(self) -> Floats:
        offsets = self.rows.offsets(self.members, self.origin, self.signs)
        return np.ascontiguousarray(offsets / self.scale)

    def dot(self, normal: Floats) -> Floats:
        return self.rows.dot(normal, self.origin)[self.members] * self.signs / self.scale

    def combine(self, weights: Floats) -> Floats:
        return self.rows.combine(self.scatter(weights * self.signs), self.origin) / self.scale

    def scatter(self, values: Floats) -> Floats:
        """Return the members' values at their places among all rows."""
        scattered = np.zeros(self.rows.shape[0])
        scattered[self.members] = values
        return scattered
