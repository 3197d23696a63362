"""What the classifiers raise or issue when the hulls of two classes overlap."""

from typing import Any

from skmeb._utils.typing import Floats

__all__ = ["NotSeparableError", "NotSeparableWarning"]


class NotSeparableWarning(UserWarning):
    """The hulls overlap, so a soft margin was fitted instead of a hard one."""


class NotSeparableError(ValueError):
    """The hulls overlap, and ``on_overlap="raise"``.

    Parameters
    ----------
    message : str
        Which classes overlap, and what to change.
    point : ndarray of shape (n_features,) or None
        A point in both hulls. None with a kernel, where it has no coordinates.
    """

    def __init__(self, message: str, point: Floats | None = None) -> None:
        super().__init__(message)
        self.point = point

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.args[0], self.point)
