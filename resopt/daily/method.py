"""How a daily study is to be solved, as its `[solver]` and `[routing]` tables say."""

from typing import NamedTuple

from resopt.core.errors import InputError, suggest_name
from resopt.daily.solvers import DAILY_SOLVERS
from resopt.daily.surrogate import DomainOptions, RouteGraph, SurrogateOptions, build_route_graph
from resopt.milp import SearchOptions, read_search_options
from resopt.schema import DailyStudyTable
from resopt.study import NetworkStudyData

_SPLINE_ERROR = 0.002
"""Splines are refined to this error, which leaves about a third of the usual gap as error in the objective."""
_PIECEWISE_LINEAR_ERROR = 0.03
"""Piecewise-linear surrogates are refined only to this error, since every grid point adds variables to the MILP."""
_MAX_SPLINE_POINTS = 3000
_MAX_PIECEWISE_LINEAR_POINTS = 600
_MAX_POINTS_WITH_STATED_ERROR = 20_000
"""The most points in one route's grid, which trades accuracy against time. A stated `error` gets more room."""


class DailyMethod(NamedTuple):
    """The solver, the surrogate and the options with which a daily study is to be optimised."""

    solver_name: str
    """The solver's key in `DAILY_SOLVERS`."""
    surrogate_options: SurrogateOptions
    search_options: SearchOptions
    max_seconds: float
    """The time for the solver, over all searches."""
    route_graphs: list[RouteGraph]
    """The graphs to search. That without splitting comes first, so that allowing splitting never gives a worse plan."""


def _read_surrogate_options(study: NetworkStudyData, *, is_piecewise_linear: bool) -> SurrogateOptions:
    """Return the options of the fit from a study's `[solver]` table. Raises `InputError` if they are invalid."""
    solver = study.daily_settings.solver
    context = study.context.at("solver")
    tolerance = context.read_fraction(
        solver, "error", _PIECEWISE_LINEAR_ERROR if is_piecewise_linear else _SPLINE_ERROR
    )
    if not tolerance:
        raise context.error('error is 0; give a share above zero, like "0.5 %"')
    needs_temperatures = any(limit.quantity == "node_temperature" for limit in study.limits)
    if needs_temperatures and solver.temperatures is False:
        raise context.error("a limit on node_temperature needs temperatures; remove the limit, or temperatures = false")
    max_points = _MAX_PIECEWISE_LINEAR_POINTS if is_piecewise_linear else _MAX_SPLINE_POINTS
    if solver.error is not None:
        max_points = _MAX_POINTS_WITH_STATED_ERROR
    return SurrogateOptions(
        degree=1 if is_piecewise_linear else 3,
        tolerance=tolerance,
        max_points=max_points,
        domain=DomainOptions(has_temperatures=needs_temperatures or bool(solver.temperatures)),
    )


def _build_route_graphs(study: NetworkStudyData) -> list[RouteGraph]:
    """Return the route graph without splitting, and then that with splitting if it is allowed and differs."""
    graphs = [build_route_graph(study, allows_splitting=False)]
    if study.daily_settings.routing.splitting:
        with_splitting = build_route_graph(study, allows_splitting=True)
        if with_splitting != graphs[0]:
            graphs.append(with_splitting)
    return graphs


def choose_daily_method(study: NetworkStudyData, name: str | None) -> DailyMethod:
    """Work out how to optimise a daily study, and check that it can be optimised so.

    Args:
        study: The study.
        name: The name of a solver, which overrides `[solver] name`.

    Raises:
        InputError: The study has no controls, the solver or its options are invalid, or the network has a shape that a
            daily study does not model.
    """
    settings = study.settings
    context = study.context.at("solver")
    if not isinstance(settings, DailyStudyTable) or not settings.controls:
        raise InputError(
            f"{study.source}: the study has no controls, so there is nothing to optimise; "
            "add [[controls]], or simulate the study"
        )
    solver = settings.solver
    name = name or solver.name
    if name not in DAILY_SOLVERS:
        raise context.error(f'there is no solver "{name}" for a daily study; {suggest_name(name, DAILY_SOLVERS)}')
    asks_for_piecewise_linear = bool(solver.formulation or solver.cells or solver.milp_solver)
    if asks_for_piecewise_linear:
        name = DAILY_SOLVERS[name].piecewise_linear_substitute or name
    is_piecewise_linear = DAILY_SOLVERS[name].uses_piecewise_linear(is_requested=asks_for_piecewise_linear)
    surrogate_options = _read_surrogate_options(study, is_piecewise_linear=is_piecewise_linear)
    formulation = (solver.formulation or "log") if is_piecewise_linear else None
    search_options = read_search_options(context, solver, solver.cells)._replace(
        starts=solver.starts, formulation=formulation
    )
    return DailyMethod(
        solver_name=name,
        surrogate_options=surrogate_options,
        search_options=search_options,
        max_seconds=solver.max_seconds,
        route_graphs=_build_route_graphs(study),
    )
