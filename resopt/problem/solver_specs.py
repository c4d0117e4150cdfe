"""The names of the long-term solvers, and the kinds of study that each solver can take.

The table is apart from the solvers so that a study can be checked without importing them.

To add a solver, write its file in `resopt/longterm/solvers/`, add its function to `SOLVERS` in
`resopt/longterm/solver_registry.py`, and add an entry of the same name to `SOLVER_SPECS`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolverSpec:
    """The abilities of one long-term solver, against which a study is checked before any simulation."""

    title: str
    """The solver's name as the subject of an error message."""
    takes_user_functions: bool = True
    """Whether the solver accepts an objective or constraints that the user has written in Python."""
    takes_ensembles: bool = True
    """Whether the solver can optimise one plan over several realisations."""
    takes_nonsmooth_risk: bool = True
    """Whether the solver accepts a risk measure with kinks: CVaR or the worst case."""
    is_period_by_period: bool = False
    """Whether the solver fixes the control periods one after another, rather than iterating on the whole plan.

    The objectives of such a solver's iterations cover different horizons, so they cannot be compared. Its checkpoints
    count finished periods, so they are not interchangeable with those of the other solvers.
    """


SOLVER_SPECS = {
    "auto": SolverSpec("the default solver"),
    "rsqp": SolverSpec("the reduced SQP solver"),
    "ipopt": SolverSpec("Ipopt", takes_nonsmooth_risk=False),
    "greedy": SolverSpec(
        "the greedy solver", takes_user_functions=False, takes_ensembles=False, is_period_by_period=True
    ),
}
"""The abilities of each solver, by the name that `[solver] name` takes."""
