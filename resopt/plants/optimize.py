"""Each month's best loading of the plants, beside current practice."""

import time
from typing import NamedTuple

import numpy as np
import xarray as xr

from resopt.core.deadline import Clock
from resopt.core.errors import Interrupted, suggestion
from resopt.core.progress import Show
from resopt.milp import Options, options_of
from resopt.plants.dataset import Outcome, plant_data
from resopt.plants.monthly_milp import Excess, Month, Solved
from resopt.problem import Group, Plants, costs, groups_of, joined
from resopt.study import PHASES, PlantStudyData

_NAMED, _SMALL = 4, 6
_ERROR_SHARE = 0.2
_LEAST_ERROR = 1e-4
"""By default the power curves are linearised to that share of the gap, but no more finely than this."""
_USUAL_ERROR = 0.1
"""Most machines run at an end of their range, where the linearised power is exact, so this share of it is usual."""


class _Method(NamedTuple):
    options: Options
    error: float


def plant_method(study: PlantStudyData, name: str | None) -> _Method:
    """Raises `InputError` if the study cannot be optimised so."""
    place, solver = study.place.at("solver"), study.settings.solver
    if name not in (None, "auto", "milp"):
        raise place.error(f'there is no solver "{name}" for plants; {suggestion(name or "", ("auto", "milp"))}')
    options = options_of(place, solver)
    if not (error := place.fraction(solver, "error", max(_ERROR_SHARE * options.gap, _LEAST_ERROR))):
        raise place.error('error is 0; give a share above zero, like "0.1 %"')
    return _Method(options, error)


def _in_words(study: PlantStudyData, plants: Plants, excess: Excess) -> str:
    phase, system = PHASES[excess.phase], study.place.system
    subject, amount = (
        f'plant "{plants.names[excess.plant]}"',
        study.rate_units[excess.phase].show(abs(excess.rate), system),
    )
    if plants.states[excess.plant] == "shut":
        return f"{subject} is shut, but is left with {amount} of {phase} that cannot be sent on"
    side = ("less", "min") if excess.rate < 0 else ("more", "max")
    limit = f"its {side[1]}_{phase}_rate" if excess.task is None else f'its equipment for "{excess.task}" can run at'
    return f"{subject} gets {amount} {side[0]} {phase} than {limit}"


class _Found(NamedTuple):
    solved: Solved
    exact: float
    """Its cost on the exact curves, or infinity."""
    causes: list[str]
    """Why there is no loading."""


def _solve(study: PlantStudyData, month: int, group: Group, method: _Method, *, swings: bool) -> _Found:
    own, days, (options, error) = study.months.rates[month, group.members], study.months.days[month], method
    solved = Month(group.plants, own, options, error, swings=swings).solve(days)
    if solved.loading is not None:
        return _Found(solved, costs(group.plants, own, days, solved.loading).sum(), [])
    if not solved.finished:
        return _Found(solved, np.inf, ["no loading was found in time; raise solver.max_seconds"])
    options = options._replace(clock=Clock(time.time() + study.settings.solver.max_seconds, options.clock.interrupts))
    excesses = Month(group.plants, own, options, error, swings=swings, elastic=True).excesses()
    excesses.sort(key=lambda each: (each.task is not None, -abs(each.rate)))
    return _Found(
        solved, np.inf, [_in_words(study, group.plants, each) for each in excesses] or ["it exceeds capacity"]
    )


def _causes(found: list[_Found]) -> str:
    causes = [text for each in found for text in each.causes]
    return "; ".join(causes[:_NAMED]) + f"; and {len(causes) - _NAMED} more" * (len(causes) > _NAMED)


def _outcome(study: PlantStudyData, month: int, method: _Method, clock: Clock, room: float, *, swings: bool) -> Outcome:
    """Each group is solved alone. What the small ones leave of the gap goes to the largest.

    The exact cost is above the linearised one, so the solver closes the gap further by `room`.
    """
    started, groups, unused = time.monotonic(), groups_of(study.plants), 0.0
    gap, currents, bests, chosen = max(method.options.gap - room, 0.0), [], [], []

    def aiming(gap: float, clock: Clock) -> _Method:
        return method._replace(options=method.options._replace(gap=gap, clock=clock))

    for number, group in enumerate(groups):
        currents.append(current := _solve(study, month, group, aiming(1e-6, clock), swings=False))
        own = (
            gap + unused / max(current.exact, 1e-9)
            if group is groups[-1]
            else gap / (1 + 3 * (len(group.members) < _SMALL))
        )
        share = len(group.members) / sum(len(each.members) for each in groups[number:])
        bests.append(
            best := _solve(study, month, group, aiming(own, clock.within(share * clock.left)), swings=True)
            if swings
            else current
        )
        unused += max(np.nan_to_num(best.solved.bound - (1 - gap) * best.solved.cost, neginf=0), 0)
        # Within its gap, the search may have stopped at a loading that is dearer.
        chosen.append(min(best, current, key=lambda each: each.exact))
    plan, practice = (
        None if _causes(own) else joined(groups, [each.solved.loading for each in own if each.solved.loading])
        for own in (chosen, currents)
    )
    linear, bound = sum(each.solved.cost for each in chosen), sum(each.solved.bound for each in bests)
    if plan is None:
        status = "infeasible" if any(each.causes and each.solved.finished for each in chosen) else "failed"
        message = _causes(chosen)
    else:
        exact = sum(each.exact for each in chosen)
        is_proven = exact - bound <= max(method.options.gap, method.error) * abs(exact) + 1e-9
        status = "optimal" if is_proven else "feasible"
        message = f"current practice is impossible: {_causes(currents)}" * (practice is None)
    nodes = sum(each.solved.nodes for each in bests)
    return Outcome(
        plan,
        practice,
        status,
        message,
        linear,
        bound if np.isfinite(bound) else np.nan,
        nodes,
        time.monotonic() - started,
    )


def _of_month(study: PlantStudyData, month: int, method: _Method, clock: Clock, *, swings: bool) -> Outcome:
    """Solve a month, and again with room for the whole error if the usual one has not closed the gap."""
    clock = clock.within(study.settings.solver.max_seconds)
    first = _outcome(study, month, method, clock, _USUAL_ERROR * method.error, swings=swings)
    if first.status != "feasible" or not swings or not clock.left:
        return first
    second = _outcome(study, month, method, clock, method.error, swings=swings)
    return (second if second.status == "optimal" else first)._replace(seconds=first.seconds + second.seconds)


def optimize_plants(study: PlantStudyData, solver: str | None, show: Show, *, swings: bool = True) -> xr.Dataset:
    """Without `swings`, only shut plants send crude on. After Ctrl-C, `Interrupted` has the months so far."""
    method, clock, outcomes, names = plant_method(study, solver), Clock(np.inf), [], study.months.names
    with clock.listening():
        for month, name in enumerate(names):
            show(f"solving {name}, {month + 1} of {len(names)}")
            outcomes.append(_of_month(study, month, method, clock, swings=swings))
            if clock.interrupts:
                raise Interrupted(plant_data(study, outcomes, swings=swings))
    return plant_data(study, outcomes, swings=swings)
