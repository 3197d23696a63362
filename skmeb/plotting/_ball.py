"""A ball in the plane, with what it was fitted on."""

from typing import Any, Self

import numpy as np

from skmeb._inputs import like, read
from skmeb._numerics.arrays import dense
from skmeb._utils.checks import check_integer
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats
from skmeb.plotting._common import axes, fitted_step
from skmeb.shapes import Shapes

_ANGLES = np.linspace(0, 2 * np.pi, 241)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_COLORS = {"Inside": "#7f9fbf", "Core set": "#e69f00", "Outliers": "#c4314b"}


@public("skmeb.plotting")
class BallDisplay:
    """A two-dimensional ball with its rows or shapes, its core set and its outliers.

    Build it with `from_estimator`.

    Parameters
    ----------
    outlines : ndarray of shape (n_samples, n_vertices, 2)
        Points around each shape. A row has one.
    core, outside : ndarray of bool of shape (n_samples,)
        Which are in the core set, and which are outliers. An outlier is drawn as such only.
    circle : (ndarray of shape (2,), float), default=None
        The boundary's centre and radius, if it is a circle.
    surface : (ndarray, ndarray, ndarray), default=None
        Otherwise, a mesh's two coordinates and the decision function on it.
    labels : (str, str), default=("", "")
        The names of the axes.

    Attributes
    ----------
    boundary_ : matplotlib.lines.Line2D or matplotlib.contour.QuadContourSet
        The circle, or the contour.
    collections_ : dict of list
        The artists of "Inside", "Core set" and "Outliers".
    ax_ : matplotlib.axes.Axes
    figure_ : matplotlib.figure.Figure
    """

    def __init__(
        self,
        *,
        outlines: Floats,
        core: Any,
        outside: Any,
        circle: tuple[Floats, float] | None = None,
        surface: tuple[Floats, Floats, Floats] | None = None,
        labels: tuple[str, str] = ("", ""),
    ) -> None:
        self.outlines = outlines
        self.core = core
        self.outside = outside
        self.circle = circle
        self.surface = surface
        self.labels = labels

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, grid_resolution: int = 200, ax: Any = None, **kwargs: Any
    ) -> Self:
        """Draw a fitted ball.

        Parameters
        ----------
        estimator : estimator
            A fitted ball of this package, or a pipeline that ends in one.
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, 2)
            What to draw. The core set is marked if this is what the estimator was fitted on.
        grid_resolution : int, default=200
            The points along each side of the mesh for a contour.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        BallDisplay
        """
        ball = fitted_step(estimator, "radius_", "the balls of skmeb")
        data = read(X)
        n, d = data.shape
        if d != 2:
            raise ValueError(f"BallDisplay draws 2 features, and X has {d}. Fit on two of them.")
        if isinstance(data, Shapes):
            outlines = np.stack([data.support(direction) for direction in _CIRCLE], axis=1)
        else:
            outlines = dense(data.take(np.arange(n)))[:, None]
        core = np.isin(np.arange(n), ball.support_) & (n == ball.n_samples_fit_)
        boundary: dict[str, Any]
        if ball is estimator and hasattr(ball, "center_"):
            boundary = {"circle": (ball.center_, -ball.offset_)}
        else:
            size = check_integer("grid_resolution", grid_resolution, at_least=2)
            boundary = {"surface": _surface(estimator, X, outlines.reshape(-1, 2), size)}
        first, second = map(str, getattr(X, "columns", ("", "")))
        outside = np.asarray(estimator.predict(X)) < 0
        display = cls(
            outlines=outlines, core=core, outside=outside, labels=(first, second), **boundary
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, *, legend: bool = True, **kwargs: Any) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        legend : bool, default=True
            Whether to name the colours.
        **kwargs
            Passed to `matplotlib.axes.Axes.scatter`, for the rows.

        Returns
        -------
        BallDisplay
        """
        self.ax_ = ax = axes(ax)
        self.figure_ = ax.figure
        self.collections_ = {}
        groups = ~self.core & ~self.outside, self.core & ~self.outside, self.outside
        for (name, color), members in zip(_COLORS.items(), groups, strict=True):
            self.collections_[name] = _draw(ax, self.outlines[members], name, color, kwargs)
        if self.circle is not None:
            center, radius = self.circle
            (self.boundary_,) = ax.plot(
                *(center + radius * _CIRCLE).T, color="black", linewidth=1.3
            )
            ax.plot(*center, "k+")
            ax.set_aspect("equal", adjustable="datalim")
        elif self.surface is not None:
            self.boundary_ = ax.contour(*self.surface, levels=[0], colors="black", linewidths=1.3)
        ax.set(xlabel=self.labels[0] or ax.get_xlabel(), ylabel=self.labels[1] or ax.get_ylabel())
        if legend:
            ax.legend()
        return self


def _surface(estimator: Any, X: Any, points: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Return a mesh around the points, wide enough for the boundary, and the decisions on it."""
    low, high = points.min(axis=0), points.max(axis=0)
    span = np.where(high > low, high - low, 1)
    for padding in (0.08, 0.25, 0.6):
        extra = padding * span
        first, second = np.meshgrid(*np.linspace(low - extra, high + extra, size).T)
        mesh = like(X, np.column_stack([first.ravel(), second.ravel()]))
        values = np.reshape(estimator.decision_function(mesh), first.shape)
        if max(values[[0, -1]].max(), values[:, [0, -1]].max()) < 0:
            break
    return first, second, values


def _draw(ax: Any, outlines: Floats, name: str, color: str, style: dict[str, Any]) -> list[Any]:
    """Draw shapes as polygons, and those with no extent as dots."""
    from matplotlib.collections import PolyCollection

    is_dot = (outlines == outlines[:, :1]).all(axis=(1, 2))
    artists = []
    if is_dot.any():
        defaults = {"s": 14, "label": name} | ({} if "c" in style else {"color": color})
        artists.append(ax.scatter(*outlines[is_dot, 0].T, **defaults | style))
    if not is_dot.all():
        polygons = PolyCollection(list(outlines[~is_dot]), facecolor=f"{color}60", edgecolor=color)
        polygons.set_label(None if artists else name)
        artists.append(ax.add_collection(polygons))
        ax.autoscale_view()
    return artists
