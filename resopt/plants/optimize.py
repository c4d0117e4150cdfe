"""Optimising the loading of separation plants month by month, and comparing each month with current practice."""

import time
from typing import NamedTuple

import numpy as np
import xarray as xr

from resopt.core.deadline import Deadline
from resopt.core.errors import Interrupted, suggest_name
from resopt.core.progress import ShowProgress
from resopt.milp import SearchOptions, read_search_options
from resopt.plants.dataset import NEGLIGIBLE_COST, MonthResult, build_plant_dataset
from resopt.plants.monthly_milp import CapacityViolation, MonthlyMilp, MonthlyMilpSolution
from resopt.problem import (
    ConnectedPlants,
    PlantLoading,
    SeparationPlants,
    compute_operating_costs,
    merge_loadings,
    split_into_connected_plants,
)
from resopt.study import PHASES, PlantStudyData

_SOLVER_NAMES = ("auto", "milp")
_MAX_CAUSES_SHOWN = 4
"""A message names at most this many violations of capacity, so that the message stays readable."""
_SMALL_GROUP = 6
"""A group of fewer plants than this solves quickly, so it gets a tighter gap and leaves more to the largest group."""
_SMALL_GROUP_TIGHTENING = 4
"""The optimality gap of a small group is divided by this number."""
_CURRENT_PRACTICE_GAP = 1e-6
"""Current practice has few choices and is the baseline of the reported saving, so it is solved almost exactly."""
_DEFAULT_ERROR_SHARE = 0.2
"""By default the linearisation error of the power curves is this share of the optimality gap."""
_MIN_DEFAULT_ERROR = 1e-4
"""The default linearisation error is no smaller than this, since a gap of zero would need endless breakpoints."""
_TYPICAL_ERROR_SHARE = 0.1
"""The share of the allowed error that is typical, since most machines run at an end of their range, with no error."""


class PlantSolverOptions(NamedTuple):
    """How the monthly MILPs of a plant study are solved."""

    search: SearchOptions
    """The deadline, the optimality gap and the choice of MILP methods."""
    error: float
    """The relative error that is allowed in each linearised power curve."""

    def with_gap_and_deadline(self, gap: float, deadline: Deadline) -> "PlantSolverOptions":
        """Return the same options with another relative optimality gap and another deadline."""
        return self._replace(search=self.search._replace(gap=gap, deadline=deadline))


class _GroupSolution(NamedTuple):
    """One month's solution for one group of connected plants."""

    milp: MonthlyMilpSolution
    exact_cost: float
    """The cost on the exact power curves, or infinity if no operating plan was found."""
    causes: list[str]
    """The reasons why no operating plan was found, as sentences."""


def read_plant_solver_options(study: PlantStudyData, name: str | None) -> PlantSolverOptions:
    """Return the validated solver options of a plant study. `name` is the solver that the caller asks for, if any.

    Raises:
        InputError: The solver does not apply to plants, or the study's `[solver]` table is invalid.
    """
    place = study.context.at("solver")
    table = study.settings.solver
    if name is not None and name not in _SOLVER_NAMES:
        raise place.error(f'there is no solver "{name}" for plants; {suggest_name(name, _SOLVER_NAMES)}')
    search = read_search_options(place, table)
    error = place.read_fraction(table, "error", max(_DEFAULT_ERROR_SHARE * search.gap, _MIN_DEFAULT_ERROR))
    if not error:
        raise place.error('error is 0; give a share above zero, like "0.1 %"')
    return PlantSolverOptions(search, error)


def _describe_violation(study: PlantStudyData, plants: SeparationPlants, violation: CapacityViolation) -> str:
    """Return a sentence that names the plant, the phase and the rate of a violation of capacity."""
    phase = PHASES[violation.phase]
    plant = f'plant "{plants.names[violation.plant]}"'
    amount = study.rate_dimensions[violation.phase].format_value(abs(violation.rate), study.context.system)
    if plants.states[violation.plant] == "shut":
        return f"{plant} is shut, but is left with {amount} of {phase} that cannot be sent on"
    comparison, side = ("less", "min") if violation.rate < 0 else ("more", "max")
    if violation.task is None:
        return f"{plant} gets {amount} {comparison} {phase} than its {side}_{phase}_rate"
    return f'{plant} gets {amount} {comparison} {phase} than its equipment for "{violation.task}" can run at'


def _solve_group(
    study: PlantStudyData, month: int, group: ConnectedPlants, options: PlantSolverOptions, *, allow_swings: bool
) -> _GroupSolution:
    """Solve one month for one group of connected plants, and find the causes if the month is infeasible."""
    well_rates = study.months.rates[month, group.plant_indices]
    days = study.months.days[month]
    milp = MonthlyMilp(group.plants, well_rates, options.search, options.error, allow_swings=allow_swings)
    solution = milp.solve(days)
    if solution.loading is not None:
        exact_cost = compute_operating_costs(group.plants, well_rates, days, solution.loading).sum()
        return _GroupSolution(solution, exact_cost, [])
    if not solution.finished:
        return _GroupSolution(solution, np.inf, ["no loading was found in time; raise solver.max_seconds"])

    # The diagnosis gets the full time limit again, since the proof of infeasibility may have used it up.
    deadline = Deadline(time.time() + study.settings.solver.max_seconds, options.search.deadline.interrupts)
    search = options.search._replace(deadline=deadline)
    elastic = MonthlyMilp(group.plants, well_rates, search, options.error, allow_swings=allow_swings, elastic=True)
    violations = elastic.find_capacity_violations()
    violations.sort(key=lambda violation: (violation.task is not None, -abs(violation.rate)))
    causes = [_describe_violation(study, group.plants, violation) for violation in violations]
    return _GroupSolution(solution, np.inf, causes or ["the month's production exceeds the plants' capacity"])


def _summarise_causes(solutions: list[_GroupSolution]) -> str:
    """Return the first few reasons why groups of plants have no operating plan, as one line of text."""
    causes = [cause for solution in solutions for cause in solution.causes]
    shown = causes[:_MAX_CAUSES_SHOWN]
    if len(causes) > len(shown):
        shown.append(f"and {len(causes) - len(shown)} more")
    return "; ".join(shown)


def _merge_group_loadings(groups: list[ConnectedPlants], solutions: list[_GroupSolution]) -> PlantLoading | None:
    """Return the operating plan of all plants, or None if any group of plants has no plan."""
    loadings = [solution.milp.loading for solution in solutions if solution.milp.loading is not None]
    return merge_loadings(groups, loadings) if len(loadings) == len(groups) else None


def _solve_groups(
    study: PlantStudyData,
    month: int,
    groups: list[ConnectedPlants],
    options: PlantSolverOptions,
    *,
    allow_swings: bool,
) -> tuple[list[_GroupSolution], list[_GroupSolution]]:
    """Solve one month for each group of plants, and return the solutions for current practice and the best solutions.

    The groups come in order of size, and share the time by their numbers of plants. The part of the optimality gap that
    the smaller groups do not need goes to the largest group, which is the hardest to solve.
    """
    gap = options.search.gap
    deadline = options.search.deadline
    unused_gap = 0.0
    current_solutions = []
    best_solutions = []
    for number, group in enumerate(groups):
        exact = options.with_gap_and_deadline(_CURRENT_PRACTICE_GAP, deadline)
        current = _solve_group(study, month, group, exact, allow_swings=False)
        best = current
        if allow_swings:
            size = len(group.plant_indices)
            group_gap = gap
            if group is groups[-1]:
                group_gap += unused_gap / max(current.exact_cost, NEGLIGIBLE_COST)
            elif size < _SMALL_GROUP:
                group_gap /= _SMALL_GROUP_TIGHTENING
            time_share = size / sum(len(later.plant_indices) for later in groups[number:])
            group_options = options.with_gap_and_deadline(
                group_gap, deadline.limit_to(time_share * deadline.seconds_left)
            )
            best = _solve_group(study, month, group, group_options, allow_swings=True)
        unused_gap += max(np.nan_to_num(best.milp.bound - (1 - gap) * best.milp.cost, neginf=0), 0)
        current_solutions.append(current)
        best_solutions.append(best)
    return current_solutions, best_solutions


def _solve_month_once(
    study: PlantStudyData,
    month: int,
    options: PlantSolverOptions,
    deadline: Deadline,
    margin: float,
    *,
    allow_swings: bool,
) -> MonthResult:
    """Solve one month for all plants, and judge the solution's optimality on the exact power curves.

    The exact cost exceeds the linearised cost, so the MILP's optimality gap is the study's gap less `margin`.
    """
    started = time.monotonic()
    groups = split_into_connected_plants(study.plants)
    tightened = options.with_gap_and_deadline(max(options.search.gap - margin, 0.0), deadline)
    current, best = _solve_groups(study, month, groups, tightened, allow_swings=allow_swings)
    # Within its gap, the search may have stopped at a loading that costs more than current practice.
    chosen = [min(pair, key=lambda solution: solution.exact_cost) for pair in zip(best, current, strict=True)]
    best_loading = _merge_group_loadings(groups, chosen)
    current_loading = _merge_group_loadings(groups, current)
    bound = sum(solution.milp.bound for solution in best)
    message = ""
    if best_loading is None:
        is_proven = any(solution.causes and solution.milp.finished for solution in chosen)
        status = "infeasible" if is_proven else "failed"
        message = _summarise_causes(chosen)
    else:
        exact_cost = sum(solution.exact_cost for solution in chosen)
        allowed_gap = max(options.search.gap, options.error) * abs(exact_cost) + NEGLIGIBLE_COST
        status = "optimal" if exact_cost - bound <= allowed_gap else "feasible"
        if current_loading is None:
            message = f"current practice is impossible: {_summarise_causes(current)}"
    return MonthResult(
        best=best_loading,
        current=current_loading,
        status=status,
        message=message,
        linearised_cost=sum(solution.milp.cost for solution in chosen),
        bound=bound if np.isfinite(bound) else np.nan,
        nodes=sum(solution.milp.nodes for solution in best),
        seconds=time.monotonic() - started,
    )


def _solve_month(
    study: PlantStudyData, month: int, options: PlantSolverOptions, deadline: Deadline, *, allow_swings: bool
) -> MonthResult:
    """Solve one month with a margin for the typical linearisation error, and if need be again for the worst error."""
    deadline = deadline.limit_to(study.settings.solver.max_seconds)
    typical_error = _TYPICAL_ERROR_SHARE * options.error
    first = _solve_month_once(study, month, options, deadline, typical_error, allow_swings=allow_swings)
    if first.status != "feasible" or not allow_swings or not deadline.seconds_left:
        return first
    second = _solve_month_once(study, month, options, deadline, options.error, allow_swings=allow_swings)
    kept = second if second.status == "optimal" else first
    return kept._replace(seconds=first.seconds + second.seconds)


def optimize_plants(
    study: PlantStudyData, solver: str | None, show: ShowProgress, *, allow_swings: bool = True
) -> xr.Dataset:
    """Find the least-cost loading of the plants in every month of a study, beside the cost of current practice.

    Args:
        study: The plant study.
        solver: The name of the solver that the caller asks for, if any.
        show: The function that displays a line of progress.
        allow_swings: Whether running plants may send crude to other plants. If not, the result is current practice.

    Raises:
        Interrupted: The user pressed Ctrl-C. The exception holds the result of the months solved so far.
    """
    options = read_plant_solver_options(study, solver)
    deadline = Deadline(np.inf)
    names = study.months.names
    months = []
    with deadline.catch_interrupts():
        for month, name in enumerate(names):
            show(f"solving {name}, month {month + 1} of {len(names)}")
            months.append(_solve_month(study, month, options, deadline, allow_swings=allow_swings))
            if deadline.interrupts:
                raise Interrupted(build_plant_dataset(study, months, is_optimised=allow_swings))
    return build_plant_dataset(study, months, is_optimised=allow_swings)
