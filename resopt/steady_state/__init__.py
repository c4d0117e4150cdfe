"""The steady state of a network study, whose wells have inflow curves in place of a reservoir.

`resopt.simulate` and `resopt.evaluate` call this package for a network study. The daily optimiser calls it to judge its
plans on the full physics.

Modules:
    simulate: Solving the network, and computing its quantities, its limits and its result.
    diagnosis: The cause of a failure to find a steady state, and warnings on a steady state that was found.
    dataset: The variables of the result.

To add a quantity, see `resopt.problem.quantities`.
"""

from resopt.steady_state.dataset import layout_data
from resopt.steady_state.diagnosis import EXTRAPOLATED
from resopt.steady_state.simulate import outcome, quick_figures, steady_state

__all__ = ["EXTRAPOLATED", "layout_data", "outcome", "quick_figures", "steady_state"]
