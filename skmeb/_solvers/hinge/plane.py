"""What the linear hinge-loss solvers return."""

from typing import NamedTuple

from skmeb._utils.typing import Floats


class Plane(NamedTuple):
    """The decision function ``coef @ (x - origin) + level``."""

    coef: Floats
    level: float
