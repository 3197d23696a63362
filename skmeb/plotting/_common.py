"""What the displays need: axes, and the estimator at the end of a pipeline."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmeb._inputs import is_dask


def axes(ax: Any) -> Any:
    """Return `ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plotting needs Matplotlib: pip install matplotlib.") from error
    return pyplot.subplots()[1]


def fitted_step(estimator: Any, attribute: str, kind: str) -> Any:
    """Return the last step of a fitted model, which must have `attribute`."""
    while isinstance(estimator, Pipeline):
        estimator = estimator[-1]
    check_is_fitted(estimator)
    if not hasattr(estimator, attribute):
        raise ValueError(f"This display draws {kind}; got {type(estimator).__name__}.")
    return estimator


def last_input(estimator: Any, X: Any) -> Any:
    """Return `X` as the last step of a fitted model gets it."""
    if is_dask(X):
        raise ValueError("This display takes rows in memory. Compute those to draw, and pass them.")
    while isinstance(estimator, Pipeline):
        X = estimator[:-1].transform(X) if len(estimator) > 1 else X
        estimator = estimator[-1]
    return X
