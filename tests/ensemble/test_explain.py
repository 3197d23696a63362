import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skmeb import BallEnsemble
from skmeb.plotting import ExplanationDisplay
from tests.ensemble.tables import correlated, fitted, flagged, normal, orders


def skewed(n, d, seed):
    X = normal(n, d, seed)
    X[:, ::2] = np.exp(X[:, ::2] / 2)
    return X


@pytest.mark.parametrize(
    ("make", "d", "size"),
    [(normal, 3, 6), (normal, 100, 6), (normal, 600, 7), (skewed, 10, 6), (correlated, 8, 1.5)],
)
def test_the_faulty_column_comes_first(make, d, size):
    X, new = make(1000, d, 0), make(200, d, 1)
    rows, columns = np.arange(200), np.random.default_rng(2).integers(d, size=200)
    new[rows, columns] += size * X.std(axis=0)[columns]
    model = fitted(X)
    shares = model.explain(new)
    assert np.mean(shares.argmax(axis=1) == columns) > 0.9
    assert flagged(model, new) > 0.8
    assert shares.min() >= 0
    np.testing.assert_allclose(shares.sum(axis=1), 1)


def test_a_frame_gets_a_frame_with_its_own_labels():
    frame = orders(300, first=50)
    shares = fitted(frame).explain(frame[::7])
    assert shares.index.equals(frame.index[::7])
    assert shares.columns.equals(frame.columns)
    other = pl.DataFrame(normal(100, 2), schema=["a", "b"], orient="row")
    shares = fitted(other).explain(other)
    assert isinstance(shares, pl.DataFrame)
    assert (shares.columns, len(shares)) == (["a", "b"], 100)


def test_the_display_shows_the_oddest_rows_and_their_columns():
    matplotlib.use("agg")
    frame = pd.DataFrame(normal(300, 6), columns=list("abcdef"), index=np.arange(300) + 1000)
    frame.loc[1007, "e"], frame.loc[1003, "b"] = 50, 9
    model = make_pipeline(FunctionTransformer(), BallEnsemble(random_state=0)).fit(frame)
    display = ExplanationDisplay.from_estimator(model, frame, max_rows=2, max_columns=2)
    assert [label.get_text() for label in display.ax_.get_xticklabels()] == ["b", "e"]
    assert display.row_labels == ["1007 (p = 0.0066)", "1003 (p = 0.01)"]
    assert display.image_.get_array().argmax(axis=1).tolist() == [1, 0]
    pyplot.close("all")


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, pd.DataFrame, pl.DataFrame])
def test_no_alarms_get_an_empty_explanation(container):
    X = container(normal(100, 3))
    shares = fitted(X).explain(X[:0])
    assert type(shares) is type(X)
    assert shares.shape == (0, 3)


def test_the_display_does_not_read_names_as_formulas():
    matplotlib.use("agg")
    frame = pd.DataFrame(normal(100, 2), columns=["net_$_gross_$", "b"])
    display = ExplanationDisplay.from_estimator(fitted(frame), frame)
    display.figure_.canvas.draw()
    assert display.ax_.get_xticklabels()[0].get_text() == "net_$_gross_$"
    pyplot.close("all")
