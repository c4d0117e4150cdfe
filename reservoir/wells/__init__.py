"""TODO."""

from reservoir.wells.connection_inflow import TINY, Inflow, at_connections, conductances, inflow, wellbore
from reservoir.wells.vfp import tubing_head_pressure

__all__ = ["TINY", "Inflow", "at_connections", "conductances", "inflow", "tubing_head_pressure", "wellbore"]
