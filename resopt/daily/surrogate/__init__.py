"""From a daily study's network and its physics to the mixed-integer nonlinear program that the solvers take.

The modules, in the order in which they come into play:

- `routes` cuts the network into routes between wells, junctions and separators.
- `route_layout` lays out each route's equipment, and the columns of its operating points.
- `route_physics` evaluates operating points with the network solver's own equations, and `route_quantities` reads
  rates, pressures and other quantities from the outcome.
- `stable_pressure` finds the back-pressure up to which a well flows steadily.
- `route_constraints` lists the limits that each route has to keep.
- `variable_bounds` finds the range of each route's inputs, and `stability_envelope` the range of a well's rate.
- `adaptive_grid` refines sampling grids, and `fit` uses it to fit a surrogate function to each route.
- `formulation` joins the surrogates with balances, routing logic and limits.

To let a daily study limit a new quantity of an element, compute it in `route_quantities`. If closing a choke upstream
changes the quantity, see that `_depends_on_pressure` in `route_constraints` recognises it.
"""

from resopt.daily.surrogate.fit import PRESSURE_SCALE, FittedRoute, NetworkSurrogate, SurrogateOptions
from resopt.daily.surrogate.formulation import Formulation
from resopt.daily.surrogate.route_constraints import TABLE_RANGE_LABEL, describe_limit
from resopt.daily.surrogate.route_layout import RouteColumn
from resopt.daily.surrogate.route_physics import RoutePhysics, RoutePoints
from resopt.daily.surrogate.route_quantities import RouteQuantities, RouteQuantityKey
from resopt.daily.surrogate.routes import Route, RouteGraph, RouteJunction, build_route_graph
from resopt.daily.surrogate.variable_bounds import DomainOptions

__all__ = [
    "PRESSURE_SCALE",
    "TABLE_RANGE_LABEL",
    "DomainOptions",
    "FittedRoute",
    "Formulation",
    "NetworkSurrogate",
    "Route",
    "RouteColumn",
    "RouteGraph",
    "RouteJunction",
    "RoutePhysics",
    "RoutePoints",
    "RouteQuantities",
    "RouteQuantityKey",
    "SurrogateOptions",
    "build_route_graph",
    "describe_limit",
]
