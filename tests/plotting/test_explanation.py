import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from scipy import sparse

from skmeb import BallEnsemble
from skmeb.plotting import ExplanationDisplay


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def drawn(display):
    """Return the texts of the first row, by the name of their column."""
    display.figure_.canvas.draw()
    places = {text.get_position(): text.get_text() for text in display.ax_.texts}
    return {name: places[k, 0] for k, name in enumerate(display.column_labels)}


@pytest.mark.parametrize(
    "container",
    [
        pd.DataFrame,
        pl.DataFrame,
        lambda rows: [dict(reversed(row.items())) for row in rows],
    ],
)
def test_each_cell_shows_its_value(container):
    rng = np.random.default_rng(0)
    seen = pd.DataFrame({"km": rng.normal(9, 1, 200), "stars": rng.normal(3, 1, 200)})
    seen["code"] = rng.choice(["north", "south"], 200)
    rows = [{"km": 9.0, "stars": 3.0, "code": "north"}, {"km": 750.5, "stars": None, "code": "$_$"}]
    detector = BallEnsemble(random_state=0).fit(seen)
    display = ExplanationDisplay.from_estimator(detector, container(rows))
    assert drawn(display) == {"km": "750.5", "stars": "missing", "code": "$_$"}


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_only_the_columns_at_fault_show_their_values(container):
    X = np.random.default_rng(0).normal(size=(200, 5))
    X[7, 3] = 99.5
    detector = BallEnsemble(random_state=0).fit(X)
    display = ExplanationDisplay.from_estimator(detector, container(X), max_rows=1, max_columns=1)
    assert drawn(display) == {"3": "99.5"}


def test_without_values_a_cell_shows_its_share():
    display = ExplanationDisplay(np.array([[0.25, 0.75]]), ["row"], ["a", "b"]).plot()
    assert drawn(display) == {"a": "25%", "b": "75%"}
