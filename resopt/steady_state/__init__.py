"""TODO."""

from resopt.steady_state.dataset import layout_data
from resopt.steady_state.diagnosis import EXTRAPOLATED
from resopt.steady_state.simulate import outcome, quick_figures, steady_state

__all__ = ["EXTRAPOLATED", "layout_data", "outcome", "quick_figures", "steady_state"]
