"""The steady state of a network, with its derivatives. `docs/methods.md` describes the method.

- `pressure_traverse`: pressures and temperatures along the branches, for given rates.
- `sparse_lu`: Gaussian elimination, junction by junction.
- `equations`: the unknowns, and the equations of branches and junctions.
- `linearisation`: the derivatives of those equations, from traverses of the branches that have changed.
- `linear_system`: the Jacobian of those equations, factorised.
- `iteration_state`: the solution, and the state of the iteration.
- `newton_step`: one step, with step limiting, a retry where the flow is unstable, and damping.
- `well_restart`: another try for wells that died during the iteration.
- `newton`: the active-set iteration, `solve`, and implicit differentiation.
- `results`: the states of elements and nodes, and nodal analysis.
- `tree_solver`: a tree of liquid with known rates, which needs no iteration.
- `route_sampling`: single routes at many sample points, for the daily surrogate.
"""

from network.solver.equations import compute_branch_rates
from network.solver.iteration_state import NetworkSolution
from network.solver.newton import solve, with_implicit_derivatives
from network.solver.pressure_traverse import traverse_branches
from network.solver.results import NetworkState, PumpsAndChokes, compute_nodal_curves, compute_results
from network.solver.route_sampling import RouteResults, RouteSampler, RouteSamples
from network.solver.tree_solver import LiquidTree, solve_liquid_tree

__all__ = [
    "LiquidTree",
    "NetworkSolution",
    "NetworkState",
    "PumpsAndChokes",
    "RouteResults",
    "RouteSampler",
    "RouteSamples",
    "compute_branch_rates",
    "compute_nodal_curves",
    "compute_results",
    "solve",
    "solve_liquid_tree",
    "traverse_branches",
    "with_implicit_derivatives",
]
