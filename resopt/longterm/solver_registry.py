"""The long-term solvers by name, and the refinement of control periods that they share.

Adding a solver takes three things:

1. Its file in `resopt/longterm/solvers/`.
2. An entry in `SOLVERS` below. An `NlpSolver` is entered as `partial(solve_in_stages, solve_<name>)`, and a
   `LongTermSolver` as it is.
3. An entry of the same name in `SOLVER_SPECS` in `resopt/problem/solver_specs.py`, which says what the solver can take.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from reservoir import Numerics
from resopt.longterm.formulation import EnsembleRunner, ReducedProblem, RobustProblem, Shooting
from resopt.longterm.multifidelity import choose_numerics, should_use_coarse_model, solve_multifidelity
from resopt.longterm.solvers import LongTermSolver, NlpSolver, solve_greedy, solve_ipopt, solve_sqp
from resopt.problem import Checkpoint, ControlProblem, SolverMonitor, SolverResult

_EARLY_STAGE_TOLERANCE = 2e-3
"""A stage on coarser control periods only gives the next stage its start, so it needs no tighter tolerance."""
_EARLY_STAGE_ITERATIONS = 30
"""For the same reason, such a stage has at most this many iterations."""
_FAR_FROM_FEASIBLE = 0.5
"""From a start with a greater violation, the search first looks for constant controls that hold the limits."""
_RSQP_INTERVALS = 4
"""The shooting intervals of "rsqp", unless the study sets them. They are simulated in parallel, a thread each."""


def choose_stages(problem: ControlProblem, monitor: SolverMonitor, start_violation: float) -> list[int]:
    """Return the number of control periods in each stage of the search, ascending, and ending with the problem's own.

    The earlier stages are the user's `coarse_periods`. Without that option, a start that is far outside the limits gets
    one stage of constant controls, which finds the way in.
    """
    coarse_counts = monitor.options.coarse_periods
    if coarse_counts is None:
        # A user's function may count on the study's own periods.
        has_user_functions = problem.objective is not None or bool(problem.constraints)
        is_far_outside = start_violation > _FAR_FROM_FEASIBLE and not monitor.is_warm_start
        coarse_counts = (1,) if is_far_outside and not has_user_functions else ()
    period_count = len(problem.start)
    return [*sorted({count for count in coarse_counts if count < period_count}), period_count]


def _group_periods(period_count: int, group_count: int) -> NDArray:
    """Return the group of each control period, when neighbouring periods are merged evenly into `group_count`."""
    return np.arange(period_count) * group_count // period_count


def expand_stage_plan(plan: NDArray, problem: ControlProblem) -> NDArray:
    """Return the plan of any stage on the problem's own control periods, by repeating each merged period's controls."""
    return plan[_group_periods(len(problem.start), len(plan))]


def solve_in_stages(
    solve_nlp: NlpSolver,
    problem: ControlProblem,
    monitor: SolverMonitor,
    resumed: Checkpoint | None,
    realisations: EnsembleRunner | None,
    *,
    intervals: int = 1,
    numerics: Numerics | None = None,
) -> SolverResult:
    """Solve on ever finer control periods, starting each stage from the plan and the multipliers of the one before.

    With its first argument bound, this function is a `LongTermSolver`.

    Args:
        solve_nlp: The solver of each stage.
        problem: The problem on the study's own control periods.
        monitor: Holds the user's options, and records the iterations of all stages.
        resumed: The checkpoint to go on from, or None.
        realisations: The ensemble, or None for one reservoir.
        intervals: The number of shooting intervals. An ensemble always has one.
        numerics: The simulator's settings, by default those that go with the solver's tolerance.
    """
    period_count = len(problem.start)
    stage_numerics = numerics or monitor.options.numerics

    def build_reduced_problem(stage_problem: ControlProblem) -> ReducedProblem:
        if realisations is not None:
            return RobustProblem(stage_problem, realisations, stage_numerics)
        shooting = Shooting(stage_problem, intervals, stage_numerics)
        shooting.run_counts = monitor.run_counts
        return shooting

    last_reduced = build_reduced_problem(problem)
    start = None
    restart_state = None
    if resumed is None:
        monitor.announce("compiling and simulating the starting plan")
        start = last_reduced.evaluate(last_reduced.to_variables(problem.start))
        stages = choose_stages(problem, monitor, start.violation)
        plan = problem.start
        multipliers = np.zeros(0)
        monitor.record(start.objective, start.violation, plan, multipliers, stage=0)
    else:
        all_stages = choose_stages(problem, monitor, resumed.history[0].violation)
        stages = [count for count in all_stages if count >= resumed.stage]
        plan = expand_stage_plan(resumed.plan, problem)
        multipliers = resumed.multipliers
        if stages[0] == resumed.stage:
            restart_state = resumed.solver_state

    for count in stages:
        is_last = count == period_count
        stage_problem = problem.merge_periods(_group_periods(period_count, count), plan)
        reduced = last_reduced if is_last else build_reduced_problem(stage_problem)
        if start is None or not is_last:
            start = reduced.evaluate(reduced.to_variables(stage_problem.start))
        tolerance = monitor.options.tolerance if is_last else max(monitor.options.tolerance, _EARLY_STAGE_TOLERANCE)
        monitor.stage_end = np.inf if is_last else len(monitor.history) + _EARLY_STAGE_ITERATIONS
        result = solve_nlp(reduced, start, reduced.transfer_multipliers(multipliers), monitor, tolerance, restart_state)
        monitor.stage_end = np.inf
        start = None
        restart_state = None
        plan = expand_stage_plan(result.plan, problem)
        multipliers = np.zeros(0) if result.multipliers is None else result.multipliers
        if not is_last and (reason := monitor.find_stop_reason()):
            return SolverResult(plan, False, reason)
    return result


def _solve_by_reduced_sqp(
    problem: ControlProblem,
    monitor: SolverMonitor,
    resumed: Checkpoint | None,
    realisations: EnsembleRunner | None,
    *,
    default_intervals: int,
) -> SolverResult:
    """Run the reduced SQP in stages: on the full model, or for a large grid on a coarse model that it corrects."""
    intervals = monitor.options.intervals or default_intervals
    if not should_use_coarse_model(problem, monitor.options):
        return solve_in_stages(solve_sqp, problem, monitor, resumed, realisations, intervals=intervals)
    # The full model judges plans without gaps, so the intervals are the coarse model's.
    solve_nlp = partial(solve_multifidelity, coarse_intervals=intervals)
    numerics = choose_numerics(problem, monitor.options)
    return solve_in_stages(solve_nlp, problem, monitor, resumed, realisations, numerics=numerics)


SOLVERS: dict[str, LongTermSolver] = {
    "auto": partial(_solve_by_reduced_sqp, default_intervals=1),
    "rsqp": partial(_solve_by_reduced_sqp, default_intervals=_RSQP_INTERVALS),
    "ipopt": partial(solve_in_stages, solve_ipopt),
    "greedy": solve_greedy,
}
"""Each solver under the name by which a study chooses it. `SOLVER_SPECS` must have the same names."""
