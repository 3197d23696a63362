"""Symmetric cones, multiplicative weights over them, and the games and programs they solve.

`JordanFrame` and `Spectrum`, which `Cone.spectrum` returns, are here only so that pickles can
find them. The first release's pickles name the private modules, whose classes must stay in them.
"""

from skmeb.cones._algebra import Cone, Orthant, ProductCone, PSDCone, SecondOrderCone
from skmeb.cones._algebra import JordanFrame as JordanFrame
from skmeb.cones._algebra import Spectrum as Spectrum
from skmeb.cones._game import solve_game
from skmeb.cones._learner import SCMWU
from skmeb.cones._oracles import BallOracle, BoxOracle, SimplexOracle
from skmeb.cones._program import solve_scp
from skmeb.cones._solution import Solution

__all__ = [
    "SCMWU",
    "BallOracle",
    "BoxOracle",
    "Cone",
    "Orthant",
    "PSDCone",
    "ProductCone",
    "SecondOrderCone",
    "SimplexOracle",
    "Solution",
    "solve_game",
    "solve_scp",
]
