"""The registry of daily solvers: the names that a study may give, and the kinds of surrogate that each solver takes."""

from typing import NamedTuple

from resopt.daily.problem import DailySolver
from resopt.daily.solvers.automatic import solve_automatically
from resopt.daily.solvers.decomposition import solve_dantzig_wolfe, solve_lagrangian
from resopt.daily.solvers.milp import solve_milp
from resopt.daily.solvers.nlp_branch_and_bound import solve_bonmin, solve_nlp_branch_and_bound
from resopt.daily.solvers.spatial_branch_and_bound import solve_spatial


class DailySolverSpec(NamedTuple):
    """A daily solver, with a declaration of the kinds of surrogate that it can take.

    A study asks for piecewise-linear surrogates by stating `formulation`, `cells` or `milp_solver`.
    """

    solve: DailySolver
    takes_splines: bool = True
    """Whether the solver works on cubic spline surrogates."""
    takes_piecewise_linear: bool = False
    """Whether the solver works on piecewise-linear surrogates."""
    piecewise_linear_substitute: str | None = None
    """The name of a solver that takes this one's place when the study asks for piecewise-linear surrogates."""

    def uses_piecewise_linear(self, *, is_requested: bool) -> bool:
        """Return whether to fit piecewise-linear surrogates. Only a solver that takes both kinds heeds the request."""
        return self.takes_piecewise_linear and (is_requested or not self.takes_splines)


DAILY_SOLVERS = {
    "auto": DailySolverSpec(solve_automatically, piecewise_linear_substitute="milp"),
    "spatial": DailySolverSpec(solve_spatial),
    "dantzig-wolfe": DailySolverSpec(solve_dantzig_wolfe, takes_piecewise_linear=True),
    "lagrangian": DailySolverSpec(solve_lagrangian, takes_piecewise_linear=True),
    "milp": DailySolverSpec(solve_milp, takes_splines=False, takes_piecewise_linear=True),
    "branch-and-bound": DailySolverSpec(solve_nlp_branch_and_bound),
    "bonmin": DailySolverSpec(solve_bonmin),
}
"""Every daily solver, by the name that `[solver] name` and `--solver` give it."""
