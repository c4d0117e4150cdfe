"""The steady state of a network study, whose wells have inflow curves in place of a reservoir.

`resopt.simulate` and `resopt.evaluate` call this package for a network study. The daily optimiser calls it to judge its
plans on the full physics.

Modules:
    simulate: Solving the network, and computing its quantities, its limits and its result.
    diagnosis: The cause of a failure to find a steady state, and warnings on a steady state that was found.
    dataset: The variables of the result.

To add a quantity, see `resopt.problem.quantities`.
"""

from resopt.steady_state.dataset import build_topology_dataset
from resopt.steady_state.diagnosis import EXTRAPOLATION_WARNING_SUFFIX
from resopt.steady_state.simulate import evaluate_network_study, evaluate_settings, simulate_steady_state

__all__ = [
    "EXTRAPOLATION_WARNING_SUFFIX",
    "build_topology_dataset",
    "evaluate_network_study",
    "evaluate_settings",
    "simulate_steady_state",
]
