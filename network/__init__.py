"""Steady-state flow in gathering and injection networks, in JAX. The package is internal: users import `resopt`.

It knows nothing of files, studies or the reservoir simulator. Each layer imports only from those below it:

- `solver`: the steady state of a network, its derivatives and its results.
- `topology`: from elements and nodes to the arrays that the solvers take.
- `equipment`: the physics of pipes, pumps, chokes, VFP tables and wells. Its docstring says how to add a kind of pump.
- `fluids`: PVT models.
- `jit`: compilation for functions that run only briefly.

A network of any shape goes through `build_graph`, `assemble_circuit`, `solve` and `compute_results`. A tree of liquid
whose wells' rates are known needs no iteration, and goes through `as_tree` and `solve_liquid_tree`.

Units are bar, metre, surface m3/day, Celsius, Hz and kW.
"""

from network.equipment import (
    AXES,
    CRITICAL,
    MAX_BAR_PER_METRE,
    Chokes,
    LiftTables,
    Pipes,
    PumpLimits,
    PumpModel,
    Pumps,
    PumpState,
    Terminal,
    compute_viscosity_parameter,
    coordinates,
    find_runout,
    outline_by_affinity_laws,
    stack_pumps,
    stacked_terminals,
)
from network.fluids import BlackOil, DeadLiquids, Fluid, Rates, heat_capacity
from network.jit import hasty
from network.solver import (
    Machines,
    Network,
    Passage,
    Routes,
    Solution,
    State,
    Trial,
    evaluate,
    march,
    nodal_curves,
    rate_of,
    solve,
    survey,
    with_implicit_derivatives,
)
from network.topology import (
    Branches,
    Circuit,
    Conduit,
    Edge,
    Element,
    Ends,
    Equipment,
    Kind,
    Places,
    Settings,
    Shape,
    TopologyError,
    as_tree,
    assemble,
    find_reachable,
    trace,
)

__all__ = [
    "AXES",
    "CRITICAL",
    "MAX_BAR_PER_METRE",
    "BlackOil",
    "Branches",
    "Chokes",
    "Circuit",
    "Conduit",
    "DeadLiquids",
    "Edge",
    "Element",
    "Ends",
    "Equipment",
    "Fluid",
    "Kind",
    "LiftTables",
    "Machines",
    "Network",
    "Passage",
    "Pipes",
    "Places",
    "PumpLimits",
    "PumpModel",
    "PumpState",
    "Pumps",
    "Rates",
    "Routes",
    "Settings",
    "Shape",
    "Solution",
    "State",
    "Terminal",
    "TopologyError",
    "Trial",
    "as_tree",
    "assemble",
    "compute_viscosity_parameter",
    "coordinates",
    "evaluate",
    "find_reachable",
    "find_runout",
    "hasty",
    "heat_capacity",
    "march",
    "nodal_curves",
    "outline_by_affinity_laws",
    "rate_of",
    "solve",
    "stack_pumps",
    "stacked_terminals",
    "survey",
    "trace",
    "with_implicit_derivatives",
]
