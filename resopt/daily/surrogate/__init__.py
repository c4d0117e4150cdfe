"""From a network and its physics to the daily model."""

from resopt.daily.surrogate.fit import PRESSURE_SCALE, Fit, Sampled, Surrogate
from resopt.daily.surrogate.formulation import Statement
from resopt.daily.surrogate.route_constraints import label_of
from resopt.daily.surrogate.route_physics import Column, Physics, Request
from resopt.daily.surrogate.route_quantities import Key, Reading
from resopt.daily.surrogate.routes import Route, Routing, routing_of
from resopt.daily.surrogate.variable_bounds import Domain

__all__ = [
    "PRESSURE_SCALE",
    "Column",
    "Domain",
    "Fit",
    "Key",
    "Physics",
    "Reading",
    "Request",
    "Route",
    "Routing",
    "Sampled",
    "Statement",
    "Surrogate",
    "label_of",
    "routing_of",
]
