"""The troubleshooting page quotes the words that users really see."""

import ast
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skmeb
from skmeb import (
    SVDD,
    BallEnsemble,
    HardMarginSVM,
    MinimumEnclosingBall,
    ReducedHullSVM,
    SoftSIB,
    minimum_enclosing_balls,
)
from skmeb.cones import Orthant, SimplexOracle, solve_game

PAGE = (Path(__file__).parents[1] / "docs" / "troubleshooting.md").read_text("utf-8")
QUOTES = [
    quote
    for first_cell in re.findall(r"^\| (`.*?) \|", PAGE, re.MULTILINE)
    for quote in re.findall(r"`(.*?)`", first_cell)
]

X = np.random.default_rng(0).normal(size=(60, 3))
NOISE = np.arange(60) % 2
RARE = np.arange(60) < 3
FILLED = np.r_[X, [[1e20, 0, 0]]]
FAR_AND_CLOSE = np.array([[0, 0], [1, 0]]) + 2**60

#: Inputs that provoke a message. A quote that has none must stand whole in the source.
PROVOCATIONS = {
    "reached max_iter": lambda: MinimumEnclosingBall(solver="frank-wolfe", max_iter=1).fit(X),
    "could make no more progress": lambda: MinimumEnclosingBall(tol=0).fit(X),
    "far from its other values": lambda: SVDD(kernel="linear").fit(FILLED),
    "where rounding hides its detail": lambda: SoftSIB().fit(X + np.array([1e14, 0, 0])),
    "cannot hold the centre exactly enough": lambda: minimum_enclosing_balls([FAR_AND_CLOSE]),
    "sets did not converge": lambda: minimum_enclosing_balls([FAR_AND_CLOSE]),
    "rounds with the optimal value in": lambda: solve_game(
        Orthant(2), [[3, 1], [1, 2]], SimplexOracle(2), max_iter=1
    ),
    "was fitted instead": lambda: HardMarginSVM().fit(X, NOISE),
    "nu was lowered": lambda: ReducedHullSVM(nu=0.9, class_weight={0: 9}).fit(X, NOISE),
    "The kernel has collapsed to nearly all ones": lambda: SVDD(gamma="scale").fit(FILLED),
    "The kernel has collapsed to nearly the identity": lambda: SVDD(gamma=1e4).fit(X),
    "Far rows have stretched the ball": lambda: SVDD(kernel="linear").fit(FILLED),
    "rows to place its threshold": lambda: BallEnsemble(contamination=0.01).fit(X),
    "rows tie at the threshold": lambda: SoftSIB(contamination=0.1).fit(NOISE[:, None]),
    "contains NaN": lambda: SVDD().fit([[0], [np.nan]]),
    "contains NaT": lambda: SVDD().fit(np.array([["2020"], ["NaT"]], dtype="datetime64[s]")),
    "contains masked entries": lambda: SVDD().fit(np.ma.masked_less(X, 0)),
    "contains infinity": lambda: SVDD().fit([[0], [np.inf]]),
    "contains text": lambda: SVDD().fit(pd.DataFrame({"depot": ["north", "south"]})),
    "contains dates or times": lambda: SVDD().fit(
        pd.DataFrame({"km": [1, 2], "day": pd.date_range("2020", periods=2)})
    ),
    "cannot have the role": lambda: BallEnsemble(column_roles={0: "number"}).fit([["far"]]),
    "by values that training lacked": lambda: BallEnsemble().fit(X).predict([[9, 0, 0]] * 200),
    "is ambiguous": lambda: BallEnsemble().fit([["03/04/2020"], ["04/03/2020"]]),
    "Split the column into such values": lambda: BallEnsemble().fit(pd.DataFrame({"km": [[1]]})),
    "has values so large that": lambda: SVDD(kernel="linear").fit(X * 1e200),
    "overflows on data of this magnitude": lambda: SVDD().fit(X * 1e200),
    "Expected 2D array": lambda: SVDD().fit(X[:, 0]),
    "features as input": lambda: SVDD().fit(X).predict(X[:, :2]),
    "has no attribute": lambda: SVDD().fit(X).center_,
    "has only one class with weight": lambda: HardMarginSVM().fit(X, np.zeros(60)),
    "is infeasible: the smaller class": lambda: ReducedHullSVM(nu=0.5).fit(X, RARE),
    "so no margin separates them": lambda: HardMarginSVM(on_overlap="raise").fit(X, NOISE),
    "cannot solve": lambda: SVDD(solver="lbfgs").fit(X),
    "The kernel is indefinite": lambda: SVDD(kernel=lambda A, B: -A @ B.T).fit(X),
    "needs a constant diagonal": lambda: SVDD(kernel="precomputed").fit(X @ X.T),
}


def messages_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call()
        except (ValueError, AttributeError) as error:
            return [str(error)]
    return [str(each.message) for each in caught]


def strings_of(path):
    """Return a module's strings, joined across lines as Python does, without its docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = [node for node in nodes if isinstance(node, ast.Constant)]
    return [str(node.value) for node in constants if node not in docstrings]


@pytest.mark.parametrize("quote", PROVOCATIONS)
def test_a_small_input_provokes_the_quoted_words(quote):
    assert quote in QUOTES
    assert quote in "\n".join(messages_of(PROVOCATIONS[quote]))


def test_the_other_quoted_words_are_in_the_source():
    modules = Path(skmeb.__file__).parent.rglob("*.py")
    source = "\n".join(string for path in modules for string in strings_of(path))
    assert [quote for quote in QUOTES if quote not in PROVOCATIONS and quote not in source] == []
