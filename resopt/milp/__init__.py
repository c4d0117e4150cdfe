"""Mixed-integer linear programming (MILP), which daily optimisation and plant loading share.

`model` builds a MILP row by row, and `backends` hands the MILP to HiGHS or SCIP. `piecewise` adds piecewise-linear
functions to a MILP. `search_options` holds the options of a search, and `options` reads them from a study.
"""

from resopt.milp.backends import quiet_highs
from resopt.milp.model import Program
from resopt.milp.options import options_of
from resopt.milp.piecewise import add_function, lattice
from resopt.milp.search_options import Options

__all__ = ["Options", "Program", "add_function", "lattice", "options_of", "quiet_highs"]
