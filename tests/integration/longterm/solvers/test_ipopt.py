"""Ipopt on a paraboloid with one linear constraint. These tests need no simulator, but CasADi is slow to import."""

import numpy as np
import pytest
from helpers.analytic_problem import Paraboloid

from resopt.longterm.solvers import solve_ipopt
from resopt.problem import FEASIBILITY_TOLERANCE, SolverMonitor


def test_the_optimum_and_its_shadow_price_are_found():
    reduced = Paraboloid()
    result = solve_ipopt(reduced, reduced.evaluate([0.9, 0.9]), np.zeros(1), SolverMonitor(), 1e-6)
    assert result.converged
    np.testing.assert_allclose(result.plan, [[0.6, 0.4]], atol=FEASIBILITY_TOLERANCE)
    np.testing.assert_allclose(result.multipliers, [0.4], atol=FEASIBILITY_TOLERANCE)


def test_an_error_in_a_callback_is_raised_once_ipopt_has_stopped():
    class Faulty(Paraboloid):
        def jacobian(self, *arguments, **options):
            raise ZeroDivisionError("as planned")

    reduced = Faulty()
    with pytest.raises(ZeroDivisionError, match="as planned"):
        solve_ipopt(reduced, reduced.evaluate([0.9, 0.9]), np.zeros(1), SolverMonitor(), 1e-6)
