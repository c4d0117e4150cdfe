"""Optimising a daily study: sample its physics, search, polish, and check in the network solver."""

import time
from collections.abc import Callable
from typing import NamedTuple

import loky
import numpy as np
import xarray as xr

from resopt._errors import InputError, Interrupted, SimulationError, suggestion
from resopt.daily._candidates import Candidate, candidates_of, checked
from resopt.daily._model import Point
from resopt.daily._options import options_of
from resopt.daily._result import Searched, result_of
from resopt.daily._search import Options
from resopt.daily._steady import steady_state
from resopt.daily.solvers._conflict import conflict_of
from resopt.daily.solvers._routings import best_routing
from resopt.daily.solvers._solvers import SOLVERS
from resopt.daily.surrogate._physics import Physics
from resopt.daily.surrogate._routing import routing_of
from resopt.daily.surrogate._statement import Statement
from resopt.daily.surrogate._surrogate import Fit, Surrogate
from resopt.io.network._study import NetworkStudy
from resopt.io.study._schema import DailySettings

_SIDE_BY_SIDE = 40
"""So many pieces are worth starting processes for."""
_SECONDS_FOR_A_CONFLICT = 60.0


class Method(NamedTuple):
    """How a study is to be solved."""

    name: str
    fit: Fit
    options: Options


def method_of(study: NetworkStudy, name: str | None) -> Method:
    """Raises `InputError` if the study cannot be optimised so."""
    settings, place = study._settings, study._place.at("solver")
    if not isinstance(settings, DailySettings) or not settings.controls:
        raise InputError(
            f"{study._source}: has no controls, so it is simulated, not optimised; add [[controls]], or simulate it"
        )
    solver, name = settings.solver, name or settings.solver.name
    stated = bool(solver.formulation or solver.cells or solver.milp_solver)
    if name not in SOLVERS:
        raise place.error(f'there is no solver "{name}" for a daily study; {suggestion(name, SOLVERS)}')
    name = "milp" if name == "auto" and stated else name
    linear = stated if SOLVERS[name].linear is None else SOLVERS[name].linear
    if not (error := place.fraction(solver, "error", 0.03 if linear else 0.005)):
        raise place.error('error is 0; give a share above zero, like "0.5 %"')
    needed = any(limit.quantity == "node_temperature" for limit in study._limits)
    if needed and solver.temperatures is False:
        raise place.error("a limit on node_temperature needs temperatures; remove one of the two")
    options = options_of(place, solver, solver.cells)._replace(starts=solver.starts)
    options = options._replace(formulation=(solver.formulation or "log") if linear else None)
    most = 20_000 if solver.error is not None else 600 if linear else 3000
    routing_of(study, splitting=settings.routing.splitting)
    return Method(name, Fit(1 if linear else 3, error, most, needed or bool(solver.temperatures)), options)


def _todays_point(statement: Statement, today: xr.Dataset | None) -> list[Point]:
    """The routing that is nearest to today's, as a start."""
    surrogate, model = statement.surrogate, statement.model
    routes = [surrogate.physics.routes[each.route] for each in surrogate.sampled]
    flows = (
        [well.open for well in surrogate.physics.study._wells]
        if today is None
        else today["well_state"].values == "flowing"
    )
    weights = [
        (1.0 if route.well is not None else 0.1)
        if route.open_today and (route.well is None or flows[route.well])
        else -1.0
        for route in routes
    ]
    if (routing := best_routing(model, np.array(weights))) is None:
        return []
    x = np.r_[np.zeros(model.edges[-1]), model.potentials.mean(0)]
    x[model.switches] = routing
    return [Point(x, [np.full(len(piece.knots), 0.4) for piece in model.pieces])]


def state(study: NetworkStudy, fit: Fit, today: xr.Dataset | None, *, splitting: bool) -> Statement:
    """A well that is open, and has no control on that, has to go on flowing if it does today."""
    states = (
        ["flowing" if well.open else "shut" for well in study._wells] if today is None else today["well_state"].values
    )
    flowing = {index for index, own in enumerate(states) if own == "flowing"} - study._choices.wells
    return Statement(Surrogate(Physics(study, routing_of(study, splitting=splitting)), fit), flowing)


def _search(
    statement: Statement, name: str, today: xr.Dataset | None, options: Options
) -> tuple[Searched, list[Candidate]]:
    model, started, start = statement.model, time.monotonic(), _todays_point(statement, today)
    if not options.workers and len(model.pieces) > _SIDE_BY_SIDE:
        options = options._replace(workers=loky.cpu_count())
    with options.clock.listening():
        answer = SOLVERS[name].solve(model, options, start)
        searched = Searched(statement, answer, time.monotonic() - started)
        return searched, candidates_of(statement, answer.points, start, options.clock)


def _searches(
    study: NetworkStudy, method: Method, today: xr.Dataset | None, options: Options
) -> tuple[Searched, list[Candidate]]:
    """Plans without splitting are found first, so that allowing it can never give a worse one."""
    settings, candidates = study._settings, list[Candidate]()
    assert isinstance(settings, DailySettings) and options.show is not None
    splits = routing_of(study, splitting=False) != routing_of(study, splitting=settings.routing.splitting)
    seconds, spent = settings.solver.max_seconds, 0.0
    for splitting in (False, True)[: 1 + splits]:
        options.show("sampling the wells and pipes")
        statement, last = state(study, method.fit, today, splitting=splitting), splitting == splits
        if not statement.model.pieces:
            raise SimulationError(f"{study._source}: no well can flow to a separator; check the pressures and valves")
        clock = options.clock.within(max(seconds - spent, seconds / 2) if last else seconds / 2)
        searched, found = _search(statement, method.name, today, options._replace(clock=clock))
        candidates, spent = candidates + found, spent + searched.seconds
        if clock.interrupts:
            break
    # A bound without splitting is none on a study with it.
    answer = searched.answer if last else searched.answer._replace(bound=None, finished=False)
    return Searched(statement, answer, spent), candidates


def optimize_daily(
    study: NetworkStudy, solver: str | None, workers: int | None, show: Callable[[str], None]
) -> xr.Dataset:
    """Raises `Interrupted`, with the best plan so far, after Ctrl-C."""
    started, method, remarks = time.monotonic(), method_of(study, solver), []
    show("solving today's network")
    try:
        today = steady_state(study)
    except SimulationError as error:
        today = None
        remarks.append(f"today's settings have no steady state, so there is no gain to give: {error}")
    options = method.options._replace(workers=workers or 0, show=show)
    searched, candidates = _searches(study, method, today, options)
    show("checking the plan in the network solver")
    plan, conflict, statement = checked(study, candidates, today), None, searched.statement
    if plan is None and not searched.answer.points and not options.clock.interrupts:
        show("looking for the limits that conflict")
        labels = conflict_of(statement.model, options.clock.within(_SECONDS_FOR_A_CONFLICT))
        conflict = None if labels is None else [list(statement.labels)[label] for label in labels]
    result = result_of(study, plan, today, searched, conflict, remarks)
    result.attrs |= {"solver": method.name, "seconds": time.monotonic() - started}
    if options.clock.interrupts:
        raise Interrupted(result)
    return result
