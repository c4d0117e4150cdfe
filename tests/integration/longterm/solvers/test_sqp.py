"""The SQP on the simulator, from a start whose shooting intervals have gaps."""

import numpy as np
import pytest

from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting
from resopt.longterm.solvers import SqpIterate, SqpSearch
from resopt.problem import SolverMonitor


@pytest.mark.slow
def test_multiple_shooting_from_broken_continuity_reaches_the_single_shooting_optimum(small_study, small_optimum):
    shooting, monitor = Shooting(unwrap(small_study).problem, 4), SolverMonitor()
    variables = shooting.to_variables(unwrap(small_study).problem.start)
    # Every interval starts from the initial state, as if no time had passed.
    broken = shooting.evaluate(variables, np.array([np.ravel(unwrap(small_study.model).reservoir.initial)] * 3))
    assert broken.gap > 0.05
    iterate = SqpIterate(shooting, broken, np.zeros_like(broken.constraints))
    search = SqpSearch(iterate, monitor, 1e-5)
    search.take_step()
    assert iterate.point.gap > 1e-4
    converged, _ = search.run()
    assert converged
    assert iterate.point.gap < 1e-5
    single = Shooting(unwrap(small_study).problem).evaluate(iterate.point.variables)
    assert single.violation < 1e-3
    assert single.objective == pytest.approx(small_optimum.attrs["objective"], rel=2e-4)
