"""The physics of a network's elements and boundaries. Each model holds arrays, for many elements at once.

- `pipe`: friction and the pressure drop of a single phase.
- `beggs_brill`: the pressure drop of gas with liquid.
- `choke`: the valve equation, with critical flow.
- `vfp_table`: interpolation in VFPPROD and VFPINJ tables.
- `boundary`: wells' inflow performance, separators and sources.
- `pump`: the `PumpModel` protocol, and networks with several kinds of pump.
- `<kind>_pump`, such as `centrifugal_pump`: one `PumpModel` for each kind of pump.

Adding a kind of pump touches three source files:

1. A new `network/equipment/<kind>_pump.py` holds a named tuple of parameters with the methods of `PumpModel`. Only
   the kind's reader names that class, and imports it from its module, so no `__init__.py` lists it.
2. In `resopt/schema/network.py`, `PumpTable` gets the new value of `kind`, and the kind's keys as optional fields.
3. In `resopt/study/network/pumps.py`, a function reads those keys into a `PumpSpec`, and `_PUMP_KINDS` gets an entry.

The solvers, the limits, the daily surrogate, the result and the report then work with the new kind, alone or mixed with
others. Describe its keys in `docs/network.md`, and generate `docs/study.schema.json` again.
"""

from network.equipment.beggs_brill import MAX_ACCELERATION_SHARE, compute_two_phase_drop
from network.equipment.boundary import Terminal, stack_terminals
from network.equipment.centrifugal_pump import (
    CentrifugalPumps,
    compute_viscosity_parameter,
    find_runout,
    outline_by_affinity_laws,
)
from network.equipment.choke import (
    Chokes,
    compute_effective_drop,
    compute_incompressible_drop,
    find_choke_opening,
    interpolate_cv,
)
from network.equipment.pipe import Pipes, compute_velocity, traverse_pipe
from network.equipment.pump import MAX_BAR_PER_METRE, PumpLimits, PumpModel, PumpState, stack_pumps
from network.equipment.vfp_table import VFP_AXES, StackedVfpTables, compute_vfp_coordinates, interpolate_inlet_pressure

__all__ = [
    "MAX_ACCELERATION_SHARE",
    "MAX_BAR_PER_METRE",
    "VFP_AXES",
    "CentrifugalPumps",
    "Chokes",
    "Pipes",
    "PumpLimits",
    "PumpModel",
    "PumpState",
    "StackedVfpTables",
    "Terminal",
    "compute_effective_drop",
    "compute_incompressible_drop",
    "compute_two_phase_drop",
    "compute_velocity",
    "compute_vfp_coordinates",
    "compute_viscosity_parameter",
    "find_choke_opening",
    "find_runout",
    "interpolate_cv",
    "interpolate_inlet_pressure",
    "outline_by_affinity_laws",
    "stack_pumps",
    "stack_terminals",
    "traverse_pipe",
]
