"""Daily production optimisation: which wells to open, where to route them, and how to set chokes, pumps and lift gas.

The network is cut into routes, and each route's physics is replaced by a spline. That gives a mixed-integer nonlinear
program (MINLP), the surrogate, which a solver searches. The best solutions are polished against the real physics and
checked in the network solver. A routing is a choice of the routes that flow.

The layers are, from the top: the driver, then `surrogate` and `solvers`, which know nothing of each other, then
`problem`.

- `problem` defines the MINLP, and the interface of its solvers.
- `surrogate` samples the network's physics, and states a study as that MINLP.
- `solvers` holds the algorithms. Its docstring says how to add one.

The driver is the modules of this folder:

- `optimize` runs the loop of fitting, searching, checking and refining.
- `method` reads the study's `[solver]` table.
- `polish` corrects a solution of the surrogate until it meets the real equations.
- `candidates` chooses the solutions to polish, and checks them in the network solver.
- `direct_search` looks for a better plan in the network solver itself.
- `settings` turns a solution into settings of wells, valves and equipment.
- `bound` turns a solver's bound on the surrogate into a bound on the real network.
- `result` builds the result dataset, with its status and warnings.
"""

from resopt.daily.method import choose_daily_method
from resopt.daily.optimize import optimize_daily

__all__ = ["choose_daily_method", "optimize_daily"]
