"""Steady-state networks in JAX. Internal: users import `resopt`.

Units are bar, metre, surface m3/day, Celsius, Hz and kW.
"""

from network._assemble import Conduit, Element, Equipment, Places, assemble
from network._balances import ends_of, passage, rate_of
from network._black_oil import BlackOil
from network._choke import Chokes
from network._circuit import Circuit, Kind, Settings
from network._evaluate import Network, NetworkState, evaluate
from network._fluid import DeadLiquids, Fluid, Rates, heat_capacity
from network._graph import Edge, Ends, Shape, TopologyError, trace
from network._hasty import hasty
from network._holdup import CRITICAL
from network._lift_table import AXES, LiftTables, coordinates
from network._march import march
from network._pipe import Pipes
from network._pump import Pumps, trusted_rate, viscosity_parameter
from network._routes import Passage, Routes, Trial
from network._solve import Solution, following, solve
from network._survey import Machines, State, nodal_curves, survey
from network._terminals import Terminal, stacked_terminals
from network._tree import as_tree

__all__ = [
    "AXES",
    "CRITICAL",
    "BlackOil",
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
    "NetworkState",
    "Passage",
    "Pipes",
    "Places",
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
    "coordinates",
    "ends_of",
    "evaluate",
    "following",
    "hasty",
    "heat_capacity",
    "march",
    "nodal_curves",
    "passage",
    "rate_of",
    "solve",
    "stacked_terminals",
    "survey",
    "trace",
    "trusted_rate",
    "viscosity_parameter",
]
