"""The well model, in which each well has one unknown, its bottom-hole pressure, and is held to its tightest limit.

- `connection_inflow`: the flow through each connection, with crossflow.
- `wellbore`: the hydrostatic head in the wellbore.
- `step_setup`: what the wells take from the state at the start of a time step.
- `equations`: the margins to all limits, the first guess of the BHP, and the wells' results.
- `mode_switching`: the choice of each well's control mode.
- `vfp`: limits on the tubing head pressure.
- `group_control`: the division of group targets by guide rates.
- `economic_limits`: the closing of wells and completions.
- `inoperable_wells`: the closing and testing of wells that cannot flow.

A new kind of limit needs a `ControlMode`, its data in `WellControls`, a margin of unit slope in the BHP in
`evaluate_wells`, and a place in `find_tightest_mode`. Its derivatives follow by automatic differentiation.
"""

from reservoir.wells.connection_inflow import (
    compute_conductances,
    compute_connection_phases,
    compute_connection_rates,
    compute_inflow,
)
from reservoir.wells.economic_limits import MIN_FLOWING_RATE, apply_closures, close_wells, find_closures
from reservoir.wells.equations import (
    WellEvaluation,
    compute_well_outputs,
    evaluate_wells,
    guess_bhp,
    update_network_response,
)
from reservoir.wells.group_control import WellCapacity, allocate_group_targets
from reservoir.wells.inoperable_wells import find_inoperable_wells, retest_wells
from reservoir.wells.mode_switching import choose_next_mode, find_tightest_mode, is_rate_controlled, select_by_mode
from reservoir.wells.step_setup import FieldAverages, WellSetup, compute_well_potentials, prepare_wells
from reservoir.wells.vfp import compute_thp
from reservoir.wells.wellbore import TINY, ConnectionPhases, prepare_wellbores

__all__ = [
    "MIN_FLOWING_RATE",
    "TINY",
    "ConnectionPhases",
    "FieldAverages",
    "WellCapacity",
    "WellEvaluation",
    "WellSetup",
    "allocate_group_targets",
    "apply_closures",
    "choose_next_mode",
    "close_wells",
    "compute_conductances",
    "compute_connection_phases",
    "compute_connection_rates",
    "compute_inflow",
    "compute_thp",
    "compute_well_outputs",
    "compute_well_potentials",
    "evaluate_wells",
    "find_closures",
    "find_inoperable_wells",
    "find_tightest_mode",
    "guess_bhp",
    "is_rate_controlled",
    "prepare_wellbores",
    "prepare_wells",
    "retest_wells",
    "select_by_mode",
    "update_network_response",
]
