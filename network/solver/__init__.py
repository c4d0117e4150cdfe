"""The steady state of a network, with its derivatives. `docs/methods.md` describes the method.

- `pressure_traverse`: pressures and temperatures along the branches, for given rates.
- `equations`: the unknowns, and the equations of branches and junctions.
- `linear_system`: the Jacobian of those equations, factorised.
- `iteration_state`: the solution, and the state of the iteration.
- `newton_step`: one step, with step limiting, a retry where the flow is unstable, and damping.
- `well_restart`: another try for wells that died during the iteration.
- `newton`: the active-set iteration, `solve`, and implicit differentiation.
- `results`: the states of elements and nodes, and nodal analysis.
- `tree_solver`: a tree of liquid with known rates, which needs no iteration.
- `route_sampling`: single routes at many sample points, for the daily surrogate.
"""

from network.solver.equations import rate_of
from network.solver.iteration_state import Solution
from network.solver.newton import solve, with_implicit_derivatives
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
    "march",
    "nodal_curves",
    "rate_of",
    "solve",
    "survey",
    "with_implicit_derivatives",
]
