"""The driver of a daily optimisation: fit a surrogate, search it, polish, check in the network solver, and refine."""

import logging
import time
from collections.abc import Collection

import loky
import numpy as np
import xarray as xr

from resopt.core.errors import Interrupted, SimulationError
from resopt.core.progress import ShowProgress
from resopt.daily.bound import NetworkBound, compute_network_bound
from resopt.daily.candidates import (
    CandidatePlan,
    SearchCandidates,
    check_candidates,
    check_trials,
    collect_candidates,
    make_todays_plan,
)
from resopt.daily.direct_search import search_directly
from resopt.daily.method import DailyMethod, choose_daily_method
from resopt.daily.polish import PolishedPlan, find_unstable_wells
from resopt.daily.problem import DailyPoint
from resopt.daily.result import SurrogateSearch, build_daily_result
from resopt.daily.settings import derive_plan_settings
from resopt.daily.solvers import DAILY_SOLVERS, find_best_routing, find_conflicting_limits
from resopt.daily.surrogate import Formulation, NetworkSurrogate, Route, RouteGraph, RoutePhysics, SurrogateOptions
from resopt.milp import SearchOptions
from resopt.problem import FEASIBILITY_TOLERANCE
from resopt.steady_state import simulate_steady_state
from resopt.study import NetworkStudyData

_log = logging.getLogger(__name__)

_MAX_ROUTES_IN_ONE_PROCESS = 40
"""A problem with more routes is worth starting worker processes for, unless the user has chosen their number."""
_WIDE_GAP = 0.05
_EFFORT_AT_WIDE_GAP = 5
"""A gap that stays wider than `_WIDE_GAP` shows that the network does not hold the surrogate's best plans, as near a
well's least stable rate. A last direct search then starts from the best of them, with so many times the effort."""
_FIRST_GAP_SHARE = 0.65
"""The solver closes this share of the study's gap, which leaves the rest for the surrogate's error."""
_MAX_ROUNDS = 4
"""The most rounds of fitting and searching, each of which samples the physics afresh."""
_MIN_TIME_SHARE = 0.15
"""A search has at least this share of max_seconds, so that a refined surrogate can still give a plan."""
_FEW_WELL_ROUTES = 12
"""Up to this many routes of wells, all are kept to stable rates once one has to be, which saves further rounds."""
_REFINEMENT = 4
"""A refined surrogate aims at so many times less error, with up to twice the points."""
_WIDENING = 4
"""After a refuted bound, the surrogate's ranges have so many times the margin."""
_JUNCTION_ROUTE_WEIGHT = 0.1
"""In matching a routing, keeping a route between junctions counts for this much, and keeping a well's route for 1."""


def _find_flowing_wells(study: NetworkStudyData, today: xr.Dataset | None) -> set[int]:
    """Return the indices of the wells that flow today or, without a steady state, of those that are open."""
    flows = [well.is_open for well in study.wells] if today is None else today["well_state"].values == "flowing"
    return set(np.flatnonzero(flows).tolist())


def _find_required_wells(study: NetworkStudyData, today: xr.Dataset | None) -> set[int]:
    """Return the producers that have to go on flowing: those that flow today and have no `well_open` control."""
    return {
        well
        for well in _find_flowing_wells(study, today) - study.daily_controls.switchable_wells
        if not study.wells[well].is_injector
    }


def _find_nearest_start(formulation: Formulation, wanted: Collection[Route]) -> DailyPoint | None:
    """Return a start with the allowed routing that is nearest to the `wanted` routes, or None if none is allowed."""
    weights = []
    for fitted in formulation.surrogate.fitted:
        route = formulation.surrogate.physics.routes[fitted.route]
        if route not in wanted:
            weights.append(-1.0)
        else:
            weights.append(_JUNCTION_ROUTE_WEIGHT if route.well is None else 1.0)
    routing = find_best_routing(formulation.problem, np.array(weights))
    return None if routing is None else formulation.problem.interior_point(routing)


def formulate_study(
    study: NetworkStudyData, options: SurrogateOptions, graph: RouteGraph, today: xr.Dataset | None
) -> Formulation:
    """Fit surrogates to a study's routes, and state the study as a MINLP. `today` says which wells flow at present."""
    return Formulation(NetworkSurrogate(RoutePhysics(study, graph), options), _find_required_wells(study, today))


class _DailyOptimisation:
    """The loop that searches a surrogate, checks the plans in the network, and refines the surrogate while that pays.

    Attributes:
        plan: The best plan so far that keeps the limits in the network solver. At first it is today's, if allowed.
    """

    def __init__(
        self, study: NetworkStudyData, method: DailyMethod, today: xr.Dataset | None, options: SearchOptions
    ) -> None:
        assert options.show is not None
        self._study = study
        self._method = method
        self._today = today
        self._options = options
        self._show = options.show
        self._required_wells = _find_required_wells(study, today)
        self._surrogate_options = method.surrogate_options
        self._gap_share = _FIRST_GAP_SHARE
        self._solver_seconds = 0.0
        self._best_routes: list[Route] = []
        """The routes of the solver's best plan in the last round, from which the next round starts."""
        self.plan = make_todays_plan(study, today)

    @property
    def _is_interrupted(self) -> bool:
        """Whether the user has pressed Ctrl-C."""
        return bool(self._options.deadline.interrupts)

    @property
    def _must_stop(self) -> bool:
        """Whether the user has pressed Ctrl-C, or the solver has used its time and the allowance beyond it."""
        return self._is_interrupted or self._solver_seconds > (1 + _MIN_TIME_SHARE) * self._method.max_seconds

    def _choose_starts(self, formulation: Formulation, graph: RouteGraph) -> list[DailyPoint]:
        """Return the solver's starts: one near today's routing, and one near the best routing of the last round."""
        flowing = _find_flowing_wells(self._study, self._today)
        todays = [
            route for route in graph.routes if route.is_open_today and (route.well is None or route.well in flowing)
        ]
        starts = [_find_nearest_start(formulation, routes) for routes in (todays, self._best_routes) if routes]
        return [start for start in starts if start is not None]

    def _search_surrogate(self, graph: RouteGraph, seconds: float) -> tuple[SurrogateSearch, SearchCandidates]:
        """Fit a surrogate to a route graph, run the solver on it for so many seconds, and polish the best points.

        Raises:
            SimulationError: No well can flow.
        """
        self._show("sampling the wells and pipes")
        formulation = formulate_study(self._study, self._surrogate_options, graph, self._today)
        problem = formulation.problem
        if not problem.surrogates:
            cause = "no well can flow to a separator; check the pressures and valves"
            raise SimulationError(f"{self._study.source}: {cause}")
        starts = self._choose_starts(formulation, graph)
        deadline = self._options.deadline.limit_to(seconds)
        options = self._options._replace(deadline=deadline, gap=self._gap_share * self._options.gap)
        if not options.workers and len(problem.surrogates) > _MAX_ROUTES_IN_ONE_PROCESS:
            options = options._replace(workers=loky.cpu_count())
        started = time.monotonic()
        with deadline.catch_interrupts():
            solver_result = DAILY_SOLVERS[self._method.solver_name].solve(problem, options, starts)
            self._solver_seconds += time.monotonic() - started
            candidates = collect_candidates(formulation, solver_result.points, starts, deadline)
        search = SurrogateSearch(
            formulation=formulation,
            solver_result=solver_result,
            seconds=self._solver_seconds,
            bound=compute_network_bound(formulation, solver_result.bound, candidates.solver_best),
            no_bound_reason=formulation.surrogate.omission,
        )
        return search, candidates

    def _run_round(self) -> tuple[SurrogateSearch, SearchCandidates]:
        """Search the surrogate of each route graph, check all plans in the network, and return the last search."""
        graphs = self._method.route_graphs
        max_seconds = self._method.max_seconds
        plans: list[CandidatePlan] = []
        for number, graph in enumerate(graphs):
            seconds_left = max(max_seconds - self._solver_seconds, _MIN_TIME_SHARE * max_seconds)
            search, candidates = self._search_surrogate(graph, seconds_left / (len(graphs) - number))
            plans += candidates.plans
            if self._is_interrupted and graph is not graphs[-1]:
                # A bound without splitting is no bound on a study with it.
                search = search._replace(solver_result=search.solver_result._replace(is_finished=False), bound=None)
                break
        self._show("checking the plan in the network solver")
        self.plan = check_candidates(self._study, plans, self.plan, self._required_wells)
        if candidates.solver_best:
            self._best_routes = [graph.routes[route] for route in candidates.solver_best[0].points]
        return search, candidates

    def _run_direct_search(self, physics: RoutePhysics, start: PolishedPlan | None, effort: int = 1) -> None:
        """Look for a better plan in the network solver itself, near `start` if there is one, and keep what is found."""
        self._show("looking for a better plan in the network itself")
        routing = list(start.points) if start else []
        settings = derive_plan_settings(physics, start) if start else []
        deadline = self._options.deadline
        with deadline.catch_interrupts():
            trials = search_directly(physics, self._required_wells, routing, settings, deadline, effort)
        self.plan = check_trials(self._study, trials, self.plan, self._required_wells)

    def _is_refuted(self, search: SurrogateSearch) -> bool:
        """Return whether the best plan beats a search's bound, or exists though the search found it impossible."""
        if self.plan is None:
            return False
        is_ruled_out = search.solver_result.bound == -np.inf
        return is_ruled_out or (search.bound is not None and search.bound.is_refuted_by(self.plan.objective))

    def _choose_wells_to_stabilise(self, physics: RoutePhysics, best: PolishedPlan) -> set[int]:
        """Return further wells to keep to stable rates, if the network has not given what the best plan promised."""
        # Half of the gap that is left for the surrogate's error may be lost before instability is suspected.
        acceptable = best.objective - (1 - _FIRST_GAP_SHARE) / 2 * self._options.gap * abs(best.objective)
        if self.plan is not None and self.plan.objective >= acceptable:
            return set()
        wells = find_unstable_wells(physics, best) - self._surrogate_options.unstable_wells
        well_by_route = [route.well for route in physics.routes if route.well is not None]
        return set(well_by_route) if wells and len(well_by_route) <= _FEW_WELL_ROUTES else wells

    def _could_accuracy_help(self, search: SurrogateSearch, best: PolishedPlan | None) -> bool:
        """Return whether the surrogate's error may be why the gap is open, given the solver's best polished plan."""
        if best is None:
            # The solver's points, if it has any, have all failed in the real physics.
            return bool(search.solver_result.points)
        # A finer surrogate cannot close a gap that is there because the network does not give what a plan promised.
        promised = best.objective - self._options.gap * abs(best.objective)
        return search.bound is not None and self.plan is not None and self.plan.objective >= promised

    def _refine_grids(self, *, widen_ranges: bool) -> None:
        """Give the next surrogate finer grids, energy balances unless they are forbidden, and maybe wider ranges."""
        options = self._surrogate_options
        domain = options.domain._replace(has_temperatures=self._study.daily_settings.solver.temperatures is not False)
        if widen_ranges:
            domain = domain._replace(margin=_WIDENING * domain.margin)
        self._surrogate_options = options._replace(
            tolerance=options.tolerance / _REFINEMENT, max_points=2 * options.max_points, domain=domain
        )
        if options.tolerance < self._method.surrogate_options.tolerance:
            # One refinement has not been enough, so the solver leaves more of the gap for the error.
            self._gap_share /= 2

    def _improve_surrogate(self, search: SurrogateSearch, candidates: SearchCandidates) -> bool:
        """Change the surrogate's options for another round. Return False if none is needed, or none would help."""
        is_refuted = self._is_refuted(search)
        best = next(iter(candidates.solver_best), None)
        if not is_refuted:
            if search.bound and self.plan and search.bound.is_within(self._options.gap, self.plan.objective):
                return False
            wells = self._choose_wells_to_stabilise(search.formulation.surrogate.physics, best) if best else set()
            if wells:
                options = self._surrogate_options
                self._surrogate_options = options._replace(unstable_wells=options.unstable_wells | wells)
                return True
        if not search.solver_result.is_finished or not (is_refuted or self._could_accuracy_help(search, best)):
            return False
        self._refine_grids(widen_ranges=is_refuted)
        return True

    def _is_gap_wide(self, bounds: list[NetworkBound]) -> bool:
        """Return whether there are a plan and bounds, and no bound is within `_WIDE_GAP` of the plan."""
        if self.plan is None or not bounds:
            return False
        return not any(bound.is_within(_WIDE_GAP, self.plan.objective) for bound in bounds)

    def _with_final_bound(
        self, search: SurrogateSearch, candidates: SearchCandidates, bounds: list[NetworkBound]
    ) -> SurrogateSearch:
        """Return the last search with the least of all rounds' bounds that no plan refutes, or the reason for none."""
        if self._is_refuted(search):
            return search._replace(bound=None, no_bound_reason="a plan in the network beat what the surrogate allows")
        if search.solver_result.points and search.solver_result.bound is not None and not candidates.solver_best:
            search = search._replace(no_bound_reason="the surrogate's best plans do not hold in the real physics")
        standing = [bound for bound in bounds if not (self.plan and bound.is_refuted_by(self.plan.objective))]
        return search._replace(bound=min(standing, key=lambda bound: bound.value, default=None))

    def run(self) -> SurrogateSearch:
        """Run the rounds, leave the best plan in `plan`, and return the last search with the best valid bound."""
        bounds: list[NetworkBound] = []
        for _ in range(_MAX_ROUNDS):
            search, candidates = self._run_round()
            physics = search.formulation.surrogate.physics
            if not self._is_interrupted:
                self._run_direct_search(physics, candidates.direct_search_start)
            if search.bound is not None:
                bounds.append(search.bound)
            objective = None if self.plan is None else self.plan.objective
            _log.debug("With %s, the plan gives %s, and %s.", self._surrogate_options, objective, search.bound)
            if self._must_stop or not self._improve_surrogate(search, candidates):
                break
        if self._is_gap_wide(bounds) and not self._must_stop:
            start = next(iter(candidates.solver_best), candidates.direct_search_start)
            self._run_direct_search(physics, start, _EFFORT_AT_WIDE_GAP)
        return self._with_final_bound(search, candidates, bounds)

    def find_conflict(self, search: SurrogateSearch) -> list[str] | None:
        """Describe limits that conflict even when widened by the surrogate's error, or return None if unproven."""
        if search.formulation.surrogate.omission or self._is_interrupted:
            return None
        self._show("looking for the limits that conflict")
        # Limits are dropped in this search, so the ranges of the wells' rates must not rest on them.
        domain = self._surrogate_options.domain._replace(is_within_limits=False)
        options = self._surrogate_options._replace(domain=domain)
        formulation = formulate_study(self._study, options, self._method.route_graphs[-1], self._today)
        deadline = self._options.deadline.limit_to(self._method.max_seconds)
        labels = find_conflicting_limits(
            formulation.problem.with_wider_limits(options.tolerance + FEASIBILITY_TOLERANCE), deadline
        )
        descriptions = list(formulation.labels)
        return None if labels is None else [descriptions[label] for label in labels]


def optimize_daily(study: NetworkStudyData, solver: str | None, workers: int | None, show: ShowProgress) -> xr.Dataset:
    """Find the routing and settings that maximise a daily study's objective within its limits.

    Args:
        study: A daily study.
        solver: The name of a solver, which overrides `[solver] name`.
        workers: The number of processes for the clusters of a decomposition. A large problem defaults to all cores.
        show: A function that displays a line of progress.

    Returns:
        The steady state under the best plan, with its settings. `attrs["status"]` is "optimal", "feasible",
        "infeasible" or "failed".

    Raises:
        InputError: The study cannot be optimised with this solver.
        SimulationError: No well can flow to a separator.
        Interrupted: The user pressed Ctrl-C. The exception holds the result for the best plan so far.
    """
    started = time.monotonic()
    method = choose_daily_method(study, solver)
    warnings = []
    show("solving today's network")
    try:
        today = simulate_steady_state(study)
    except SimulationError as error:
        today = None
        warnings.append(f"today's settings have no steady state, so there is no gain to give: {error}")
    options = method.search_options._replace(workers=workers or 0, show=show)
    optimisation = _DailyOptimisation(study, method, today, options)
    search = optimisation.run()
    conflict = None
    if optimisation.plan is None and not search.solver_result.points:
        conflict = optimisation.find_conflict(search)
    result = build_daily_result(study, optimisation.plan, today, search, options.gap, conflict, warnings)
    result.attrs |= {"solver": method.solver_name, "seconds": time.monotonic() - started}
    if options.deadline.interrupts:
        raise Interrupted(result)
    return result
