"""The SQP on a paraboloid with one linear constraint, whose optimum and shadow price are known."""

import numpy as np
import pytest
from helpers.analytic_problem import Paraboloid

from resopt.longterm.solvers import ALREADY_OPTIMAL, LOCALLY_INFEASIBLE, solve_sqp
from resopt.problem import FEASIBILITY_TOLERANCE, Checkpoint, LongTermSolverOptions, SolverMonitor, SolverResult


def run_sqp(reduced: Paraboloid, start, monitor: SolverMonitor | None = None) -> SolverResult:
    return solve_sqp(reduced, reduced.evaluate(start), np.zeros(1), monitor or SolverMonitor(), 1e-6)


@pytest.mark.parametrize("start", [[0.1, 0.1], [1.0, 1.0]], ids=["feasible", "infeasible"])
def test_the_optimum_and_its_shadow_price_are_found(start):
    result = run_sqp(Paraboloid(), start)
    assert result.converged
    np.testing.assert_allclose(result.plan, [[0.6, 0.4]], atol=FEASIBILITY_TOLERANCE)
    np.testing.assert_allclose(result.multipliers, [0.4], atol=FEASIBILITY_TOLERANCE)


def test_a_control_at_its_bound_has_the_objectives_slope_as_its_price():
    result = run_sqp(Paraboloid(peak=(1.25, 0.5), capacity=2.0), [0.5, 0.1])
    np.testing.assert_allclose(result.plan, [[1.0, 0.5]], atol=FEASIBILITY_TOLERANCE)
    np.testing.assert_allclose(result.reduced_gradient, [[2 * 0.25, 0.0]], atol=FEASIBILITY_TOLERANCE)


def test_an_impossible_constraint_ends_at_the_least_violation():
    result = run_sqp(Paraboloid(capacity=-0.5), [0.5, 0.5])
    assert result.reason == LOCALLY_INFEASIBLE
    np.testing.assert_allclose(result.plan, [[0.0, 0.0]], atol=FEASIBILITY_TOLERANCE)


def test_a_warm_start_at_the_optimum_is_returned_unchanged():
    result = run_sqp(Paraboloid(), [0.6, 0.4], SolverMonitor(is_warm_start=True))
    assert result.reason == ALREADY_OPTIMAL
    assert result.plan.tolist() == [[0.6, 0.4]]


def test_a_resumed_search_takes_the_same_steps_from_the_stored_names():
    reduced = Paraboloid(capacity=2.0)
    checkpoints: list[Checkpoint] = []
    whole = SolverMonitor(LongTermSolverOptions(max_iterations=3), checkpoints.append)
    run_sqp(reduced, [0.1, 0.3], whole)
    first = checkpoints[0]
    assert set(first.solver_state) == {"scales", "pairs", "gains", "violations", "restarts"}
    resumed = SolverMonitor(LongTermSolverOptions(max_iterations=2))
    solve_sqp(reduced, reduced.evaluate(first.plan[0]), first.multipliers, resumed, 1e-6, first.solver_state)
    assert [each.objective for each in resumed.history] == pytest.approx([each.objective for each in whole.history[1:]])
