"""Mixed-integer linear programming (MILP), which daily optimisation and plant loading share.

`model` builds a MILP row by row, and `backends` hands the MILP to HiGHS or SCIP. `piecewise` adds piecewise-linear
functions to a MILP. `search_options` holds the options of a search, and `options` reads them from a study.
"""

from resopt.milp.backends import create_highs
from resopt.milp.model import MilpModel
from resopt.milp.options import read_search_options
from resopt.milp.piecewise import add_piecewise_function, list_grid_points
from resopt.milp.search_options import SearchOptions

__all__ = [
    "MilpModel",
    "SearchOptions",
    "add_piecewise_function",
    "create_highs",
    "list_grid_points",
    "read_search_options",
]
