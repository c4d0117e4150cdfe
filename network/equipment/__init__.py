"""TODO."""

from network.equipment.beggs_brill import CRITICAL, gradient
from network.equipment.boundary import Terminal, stacked_terminals
from network.equipment.centrifugal_pump import (
    Pumps,
    PumpState,
    operate,
    pressure_rise,
    trusted_rate,
    viscosity_parameter,
)
from network.equipment.choke import Chokes, opening_for
from network.equipment.pipe import Pipes, march, velocity
from network.equipment.vfp_table import AXES, LiftTables, coordinates, inlet_pressure

__all__ = [
    "AXES",
    "CRITICAL",
    "Chokes",
    "LiftTables",
    "Pipes",
    "PumpState",
    "Pumps",
    "Terminal",
    "coordinates",
    "gradient",
    "inlet_pressure",
    "march",
    "opening_for",
    "operate",
    "pressure_rise",
    "stacked_terminals",
    "trusted_rate",
    "velocity",
    "viscosity_parameter",
]
