"""Collections of convex shapes, held in arrays, that can stand where ``X`` does.

A new kind is one file: a subclass of `ArrayShapes` if its projection has a closed form, and of
`Shapes` otherwise. `Mixture` and `Selection` are here only so that pickles can find them.
"""

from skmeb._geometry.base import Selection as Selection
from skmeb._geometry.base import Shapes
from skmeb._geometry.kinds.balls import Balls
from skmeb._geometry.kinds.boxes import Boxes
from skmeb._geometry.kinds.convex_hulls import ConvexHulls
from skmeb._geometry.kinds.ellipsoids import Ellipsoids
from skmeb._geometry.kinds.half_ellipsoids import HalfEllipsoids
from skmeb._geometry.kinds.lenses import Lenses
from skmeb._geometry.kinds.points import Points
from skmeb._geometry.kinds.polytopes import Polytopes, ReducedPolytopes
from skmeb._geometry.kinds.segments import Segments
from skmeb._geometry.mixture import Mixture as Mixture
from skmeb._geometry.mixture import concatenate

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
