"""The monitor's choice of the best plan, its budget of iterations, and its log."""

import logging

import numpy as np

from resopt.problem import Iteration, LongTermSolverOptions, SolverMonitor


def record_all(monitor: SolverMonitor, *figures):
    """Record iterations whose plans are their own numbers, from pairs of objective and violation."""
    for number, (objective, violation) in enumerate(figures):
        monitor.record(objective, violation, np.full((1, 1), number), np.zeros(0))
    return monitor


def test_the_best_plan_is_the_feasible_one_with_the_greatest_objective():
    monitor: SolverMonitor = record_all(SolverMonitor(), (1, 0), (3, 1e-4), (9, 0.1), (2, 0))
    assert monitor.best_plan.item() == 1
    assert monitor.best_feasible_objective() == 3


def test_without_a_feasible_plan_the_best_is_the_least_violated():
    monitor: SolverMonitor = record_all(SolverMonitor(), (9, 0.3), (1, 0.1), (5, 0.2))
    assert monitor.best_plan.item() == 1
    assert monitor.best_feasible_objective() == -np.inf


def test_a_resumed_run_has_its_full_budget_of_iterations():
    monitor = SolverMonitor(LongTermSolverOptions(max_iterations=2), history=[Iteration(0.0, 0.0, 1, 0.0)] * 5)
    record_all(monitor, (1, 0))
    assert monitor.find_stop_reason() is None
    record_all(monitor, (2, 0))
    assert monitor.find_stop_reason() == "max_iterations was reached"


def test_each_iteration_is_logged_at_debug_level(caplog):
    with caplog.at_level(logging.DEBUG, logger="resopt"):
        record_all(SolverMonitor(), (12.5, 0.25))
    (entry,) = caplog.records
    assert entry.levelno == logging.DEBUG
    assert entry.getMessage().startswith("iteration 0: objective 12.5, violation 0.25, ")
