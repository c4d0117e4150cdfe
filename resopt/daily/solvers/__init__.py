"""The algorithms that solve the daily problem. They see only `resopt.daily.problem`, and no physics.

Solvers that a study can name:

- `spatial_branch_and_bound` is global optimisation on the splines' control points.
- `decomposition` is Dantzig-Wolfe and Lagrangian decomposition over the clusters, which `subproblems` solves.
- `milp` is one mixed-integer linear program on piecewise-linear surrogates.
- `nlp_branch_and_bound` is branch-and-bound on local optima, and Bonmin. Neither proves a bound.
- `automatic` chooses between the first two by the problem's structure.
- `registry` lists them by name, with what each can take.

Their building blocks:

- `nlp` states the problem for Ipopt and Bonmin.
- `routing_heuristics` and `feasibility_pump` find feasible points.
- `convex_hull`, `relaxation`, `bound_tightening` and `branching` serve the spatial branch-and-bound.
- `iis` finds limits that cannot hold together.

To add a solver:

1. Write a module here with a function `solve_x(problem, options, starts=())` that follows the protocol
   `resopt.daily.problem.DailySolver`. Collect feasible points in a `SolutionPool`, stop when the deadline in `options`
   has passed, and return a `DailySolverResult`. Give a bound only if it is proven, since the status "optimal" rests on
   it.
2. Add a line to `DAILY_SOLVERS` in `registry.py`, such as `"x": DailySolverSpec(solve_x)`. Set `takes_splines` and
   `takes_piecewise_linear` there if the solver works on anything but splines alone.

`[solver] name` and `--solver` then accept the name, and the driver fits the kind of surrogate that the solver takes.
Name the solver in docs/daily.md and in the description of `solver.name` (`resopt/schema/study.py` and
`resopt/api/study_keys.py`), and run `resopt schema > docs/study.schema.json`. Add the solver to the comparison with
enumeration in tests/integration/daily/test_solvers.py, which also lists the solvers that prove no bound.
"""

from resopt.daily.solvers.iis import find_conflicting_limits
from resopt.daily.solvers.nlp import DailyNlp, NlpSolution, SplineCorrection
from resopt.daily.solvers.registry import DAILY_SOLVERS
from resopt.daily.solvers.routing_heuristics import find_best_routing

__all__ = [
    "DAILY_SOLVERS",
    "DailyNlp",
    "NlpSolution",
    "SplineCorrection",
    "find_best_routing",
    "find_conflicting_limits",
]
