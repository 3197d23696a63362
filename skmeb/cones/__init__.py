"""Symmetric cones, multiplicative weights over them, and the games and programs they solve."""

from skmeb.cones._algebra import Cone, Orthant, ProductCone, PSDCone, SecondOrderCone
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
