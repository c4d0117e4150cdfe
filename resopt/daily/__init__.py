"""Studies of a network at one moment."""

from resopt.daily.method import method_of
from resopt.daily.optimize import optimize_daily

__all__ = ["method_of", "optimize_daily"]
