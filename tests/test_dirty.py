from contextlib import nullcontext

import numpy as np
import pytest

from skmeb import SoftSIB
from tests import dirty


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_no_label_is_silently_wrong(first):
    outcomes = [dirty.check(seed) for seed in range(first, first + 25)]
    assert sum(outcome.startswith("warned:") for outcome in outcomes) <= 2


@pytest.mark.parametrize(
    ("text", "is_excuse"),
    [
        ("The likely cause is column 0, which holds -1e+20, far from its other values.", True),
        ("The likely cause is column 1, which holds -1e+20, far from its other values.", False),
        ("The likely cause is column 0, which varies 1e+09 times as much as another.", False),
        ("Solver 'active-set' reached max_iter.", False),
        ("The hulls of classes False and True overlap.", False),
        ("contamination=0.1 is out of reach: rows tie at the threshold.", False),
    ],
)
def test_only_the_cause_excuses_wrong_labels(monkeypatch, text, is_excuse):
    table = dirty.Table(np.zeros((9, 2)), np.zeros(9), None)
    twin = table._replace(train=table.train + np.array([-1e20, 0]))
    answers = (dirty.Answer(np.full(9, sign), np.full(9, sign), [text]) for sign in (1, -1))
    monkeypatch.setattr(dirty, "draw", lambda *_: (SoftSIB(), dirty.with_fill_value, (table, twin)))
    monkeypatch.setattr(dirty, "answer_of", lambda *_: next(answers))
    with nullcontext() if is_excuse else pytest.raises(AssertionError, match="9 labels differ"):
        assert dirty.check(0) == "warned: with_fill_value"


@pytest.mark.parametrize("n", [100, 300, 1000])
@pytest.mark.parametrize(("seen", "new"), [(0.1, 0.1), (0.1, 0), (0.1, 0.35), (0.05, 0.1)])
def test_the_bounds_on_the_alarm_rate_can_fail(n, seen, new):
    decisions = np.r_[(np.arange(n) + 0.5) / n - seen, np.linspace(0, 1, dirty.NEW_ROWS) - new]
    answer = dirty.Answer(np.where(decisions < 0, -1, 1), decisions, [])
    with nullcontext() if seen == new else pytest.raises(AssertionError, match="rows flagged"):
        dirty.check_rates(SoftSIB(), answer, n)


KNOWN_TO_BE_HARD = {
    "a wild value's size in the ensemble": 1347,
    "a flat optimum beside a fill value": 11883,
    "a time stamp that float32 rounds to a training row": 5432,
    "a flat optimum on a lattice": 8660,
    "hundreds of rows on a kernel ball": 3981,
    "a median on repeated rows": 10543,
    "ties beside a fill value": 12056,
    "rows that a kernel plane cannot reach": 4932,
    "a constant column in the ensemble": 3517,
    "a time stamp's unit in the ensemble": 4316,
    "a wild value's size in a context": 5388,
    "amounts that reach down to zero": 6219,
}


@pytest.mark.parametrize("case", KNOWN_TO_BE_HARD)
def test_hard_tables_get_the_right_labels(case):
    assert dirty.check(KNOWN_TO_BE_HARD[case], may_use_defaults=False) == "right"


@pytest.mark.parametrize("seed", [3194, 4661, 6569, 5811])
def test_the_ensemble_beside_later_time_stamps_and_zeros(seed):
    assert dirty.check(seed) == "right"
