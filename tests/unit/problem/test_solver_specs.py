"""The table of the solvers' abilities."""

from resopt.longterm.solver_registry import SOLVERS
from resopt.problem import SOLVER_SPECS


def test_every_solver_declares_its_abilities():
    assert SOLVER_SPECS.keys() == SOLVERS.keys()
