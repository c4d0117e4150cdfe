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
    MAX_ACCELERATION_SHARE,
    MAX_BAR_PER_METRE,
    VFP_AXES,
    CentrifugalPumps,
    Chokes,
    Pipes,
    PumpLimits,
    PumpModel,
    PumpState,
    StackedVfpTables,
    Terminal,
    compute_vfp_coordinates,
    compute_viscosity_parameter,
    find_runout,
    outline_by_affinity_laws,
    stack_pumps,
    stack_terminals,
)
from network.fluids import BlackOil, DeadLiquids, FluidModel, Rates, TabulatedBlackOil, compute_heat_capacity_rate
from network.jit import jit_quickly, jit_unoptimised
from network.solver import (
    LiquidTree,
    NetworkSolution,
    NetworkState,
    PumpsAndChokes,
    RouteResults,
    RouteSampler,
    RouteSamples,
    compute_branch_rates,
    compute_nodal_curves,
    compute_results,
    solve,
    solve_liquid_tree,
    traverse_branches,
    with_implicit_derivatives,
)
from network.topology import (
    Branches,
    Circuit,
    CircuitElement,
    Edge,
    ElementLocations,
    EliminationOrder,
    Equipment,
    EquipmentSettings,
    NetworkGraph,
    PipeSpec,
    StepKind,
    TerminalNodes,
    TopologyError,
    as_tree,
    assemble_circuit,
    build_graph,
    find_reachable,
)

__all__ = [
    "MAX_ACCELERATION_SHARE",
    "MAX_BAR_PER_METRE",
    "VFP_AXES",
    "BlackOil",
    "Branches",
    "CentrifugalPumps",
    "Chokes",
    "Circuit",
    "CircuitElement",
    "DeadLiquids",
    "Edge",
    "ElementLocations",
    "EliminationOrder",
    "Equipment",
    "EquipmentSettings",
    "FluidModel",
    "LiquidTree",
    "NetworkGraph",
    "NetworkSolution",
    "NetworkState",
    "PipeSpec",
    "Pipes",
    "PumpLimits",
    "PumpModel",
    "PumpState",
    "PumpsAndChokes",
    "Rates",
    "RouteResults",
    "RouteSampler",
    "RouteSamples",
    "StackedVfpTables",
    "StepKind",
    "TabulatedBlackOil",
    "Terminal",
    "TerminalNodes",
    "TopologyError",
    "as_tree",
    "assemble_circuit",
    "build_graph",
    "compute_branch_rates",
    "compute_heat_capacity_rate",
    "compute_nodal_curves",
    "compute_results",
    "compute_vfp_coordinates",
    "compute_viscosity_parameter",
    "find_reachable",
    "find_runout",
    "jit_quickly",
    "jit_unoptimised",
    "outline_by_affinity_laws",
    "solve",
    "solve_liquid_tree",
    "stack_pumps",
    "stack_terminals",
    "traverse_branches",
    "with_implicit_derivatives",
]
