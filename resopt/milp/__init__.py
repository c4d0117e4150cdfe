"""TODO."""

from resopt.milp.model import Program, quiet_highs
from resopt.milp.options import options_of
from resopt.milp.piecewise import add_function, lattice
from resopt.milp.search_options import Options

__all__ = ["Options", "Program", "add_function", "lattice", "options_of", "quiet_highs"]
