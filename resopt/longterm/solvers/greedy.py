"""The short-term strategy: each period earns what it can, with no thought for the later ones."""

import numpy as np

from resopt.longterm.formulation import Members, Shooting
from resopt.longterm.solvers import sqp
from resopt.problem import Answer, Checkpoint, Monitor, Options, Problem

_ITERATIONS_PER_PERIOD = 60


def solve(problem: Problem, monitor: Monitor, resumed: Checkpoint | None, members: Members | None) -> Answer:
    """Solve the periods in turn, each from the last one's controls. The plan is never called optimal."""
    plan, done = (problem.start.copy(), 0) if resumed is None else (resumed.plan.copy(), resumed.stage)
    totals, earned, violation = np.zeros(3), 0.0, 0.0
    multipliers = np.zeros(0)
    if resumed is None:
        monitor.record(earned, violation, plan, multipliers, stage=0, supersedes=True)
    for period in range(len(plan)):
        if monitor.out_of_time():
            return Answer(plan, False, "max_seconds was reached")
        controls = problem.controls
        if period:
            controls = tuple(
                c._replace(lower=max(c.lower, last - c.max_change), upper=min(c.upper, last + c.max_change))
                for c, last in zip(controls, plan[period - 1], strict=True)
            )
        shooting = Shooting(problem.window(period, totals, controls, plan[period]), 1, monitor.options.numerics)
        if period >= done:
            start = shooting.evaluate(shooting.variables(plan[period][None]))
            if len(multipliers) != len(start.rows):
                multipliers = np.zeros_like(start.rows)
            inner = Monitor(Options(max_iterations=_ITERATIONS_PER_PERIOD))
            answer = sqp.solve(shooting, start, multipliers, inner, 10 * monitor.options.tolerance)
            plan[period:] = answer.plan
            multipliers = np.zeros(0) if answer.multipliers is None else answer.multipliers
        point = shooting.evaluate(shooting.variables(plan[period][None]))
        problem = problem.starting_from(*point.trajectory.final)
        totals = totals + point.results.volumes.sum((0, 1))
        earned, violation = earned + point.objective, max(violation, point.violation)
        if period >= done:
            monitor.record(earned, violation, plan, np.zeros(0), stage=period + 1, supersedes=True)
    return Answer(plan, False, "each period was optimised alone, so the plan is not the best over the horizon")
