"""TODO."""

from resopt.daily.problem.problem import UNNAMED, Bounds, Model, Piece, Point, Ports, Rows
from resopt.daily.problem.solver_interface import Answer, Pool

__all__ = ["UNNAMED", "Answer", "Bounds", "Model", "Piece", "Point", "Pool", "Ports", "Rows"]
