"""Collections of convex shapes, held in arrays, that can stand where ``X`` does.

A new kind is one file: a subclass of `ArrayShapes` if its projection has a closed form, and of
`Shapes` otherwise. `Mixture` and `Selection` are here only so that pickles can find them.
"""

from skmeb.shapes._balls import Balls
from skmeb.shapes._base import Selection as Selection
from skmeb.shapes._base import Shapes
from skmeb.shapes._boxes import Boxes
from skmeb.shapes._convex_hulls import ConvexHulls
from skmeb.shapes._ellipsoids import Ellipsoids
from skmeb.shapes._half_ellipsoids import HalfEllipsoids
from skmeb.shapes._lenses import Lenses
from skmeb.shapes._mixture import Mixture as Mixture
from skmeb.shapes._mixture import concatenate
from skmeb.shapes._points import Points
from skmeb.shapes._polytopes import Polytopes
from skmeb.shapes._reduced_polytopes import ReducedPolytopes
from skmeb.shapes._segments import Segments

__all__ = [
    "Balls",
    "Boxes",
    "ConvexHulls",
    "Ellipsoids",
    "HalfEllipsoids",
    "Lenses",
    "Points",
    "Polytopes",
    "ReducedPolytopes",
    "Segments",
    "Shapes",
    "concatenate",
]
