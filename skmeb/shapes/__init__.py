"""Collections of convex shapes, held in arrays, that can stand where ``X`` does."""

from skmeb.shapes._balls import Balls
from skmeb.shapes._base import Selection as Selection
from skmeb.shapes._base import Shapes
from skmeb.shapes._points import Points

__all__ = ["Balls", "Points", "Shapes"]
