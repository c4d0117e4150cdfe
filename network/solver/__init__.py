"""TODO."""

from network.solver.equations import rate_of
from network.solver.newton import Solution, following, solve
from network.solver.pressure_traverse import march
from network.solver.results import Machines, State, nodal_curves, survey
from network.solver.route_sampling import Passage, Routes, Trial
from network.solver.tree_solver import Network, evaluate

__all__ = [
    "Machines",
    "Network",
    "Passage",
    "Routes",
    "Solution",
    "State",
    "Trial",
    "evaluate",
    "following",
    "march",
    "nodal_curves",
    "rate_of",
    "solve",
    "survey",
]
