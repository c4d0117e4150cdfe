"""The solvers by name, and the refinement of control periods that they share."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from reservoir import Numerics
from resopt.longterm.formulation import Members, Point, Reduced, Robust, Shooting
from resopt.longterm.multifidelity import coarsening, model_management
from resopt.longterm.solvers import greedy, sqp
from resopt.problem import Answer, Checkpoint, Memory, Monitor, Problem

Method = Callable[[Reduced, Point, NDArray, Monitor, float, Memory | None], Answer]

_COARSE_TOLERANCE = 2e-3
_COARSE_ITERATIONS = 30
_FAR_FROM_FEASIBLE = 0.5
_INTERVALS = 4


def _stages(problem: Problem, monitor: Monitor, violation: float) -> list[int]:
    """The numbers of periods to solve for. From far outside the limits, constant controls find the way in."""
    coarse = monitor.options.coarse_periods
    if coarse is None:
        # A user's function may count on the study's own periods.
        built_in = problem.objective is None and not problem.constraints
        coarse = (1,) if built_in and not monitor.is_warm_start and violation > _FAR_FROM_FEASIBLE else ()
    periods = len(problem.start)
    return [*sorted({count for count in coarse if count < periods}), periods]


def _groups(periods: int, count: int) -> NDArray:
    return np.arange(periods) * count // periods


def on_periods(plan: NDArray, problem: Problem) -> NDArray:
    """The plan of any stage, on the problem's own periods."""
    return plan[_groups(len(problem.start), len(plan))]


def _in_stages(
    method: Method,
    intervals: int,
    numerics: Numerics,
    problem: Problem,
    monitor: Monitor,
    resumed: Checkpoint | None,
    members: Members | None,
) -> Answer:
    periods, options = len(problem.start), monitor.options

    def reduced(stage: Problem) -> Reduced:
        if members is not None:
            return Robust(stage, members, numerics)
        shooting = Shooting(stage, intervals, numerics)
        shooting.runs = monitor.runs
        return shooting

    whole, start, memory = reduced(problem), None, None
    if resumed is None:
        monitor.announce("compiling and simulating the starting plan")
        start = whole.evaluate(whole.variables(problem.start))
        stages = _stages(problem, monitor, start.violation)
        plan, multipliers = problem.start, np.zeros(0)
        monitor.record(start.objective, start.violation, plan, multipliers, stage=0)
    else:
        stages = _stages(problem, monitor, resumed.history[0].violation)
        plan, multipliers = on_periods(resumed.plan, problem), resumed.multipliers
        stages = [count for count in stages if count >= resumed.stage]
        memory = resumed.memory if stages[0] == resumed.stage else None

    for count in stages:
        stage = problem.regrouped(_groups(periods, count), plan)
        shooting = whole if count == periods else reduced(stage)
        if start is None or shooting is not whole:
            start = shooting.evaluate(shooting.variables(stage.start))
        tolerance = options.tolerance if count == periods else max(options.tolerance, _COARSE_TOLERANCE)
        monitor.stage_end = np.inf if count == periods else len(monitor.history) + _COARSE_ITERATIONS
        answer = method(shooting, start, shooting.adopted(multipliers), monitor, tolerance, memory)
        plan, monitor.stage_end, start, memory = on_periods(answer.plan, problem), np.inf, None, None
        multipliers = np.zeros(0) if answer.multipliers is None else answer.multipliers
        if count < periods and (reason := monitor.exhausted()):
            return Answer(plan, False, reason)
    return answer


def _shooting(
    default_intervals: int, problem: Problem, monitor: Monitor, resumed: Checkpoint | None, members: Members | None
) -> Answer:
    intervals = monitor.options.intervals or default_intervals
    if not coarsening.pays(problem, monitor.options):
        return _in_stages(sqp.solve, intervals, monitor.options.numerics, problem, monitor, resumed, members)
    # The full model judges plans without gaps, so the intervals are the coarse model's.
    coarsen = partial(coarsening.coarsening_of, options=monitor.options, intervals=intervals)
    numerics = coarsening.numerics_for(problem, monitor.options)
    return _in_stages(partial(model_management.solve, coarsen), 1, numerics, problem, monitor, resumed, members)


def ipopt(problem: Problem, monitor: Monitor, resumed: Checkpoint | None, members: Members | None) -> Answer:
    from resopt.longterm.solvers import ipopt  # CasADi is slow to import.

    return _in_stages(ipopt.solve, 1, monitor.options.numerics, problem, monitor, resumed, members)


SOLVERS: dict[str, Callable[[Problem, Monitor, Checkpoint | None, Members | None], Answer]] = {
    "auto": partial(_shooting, 1),
    "rsqp": partial(_shooting, _INTERVALS),
    "ipopt": ipopt,
    "greedy": greedy.solve,
}
