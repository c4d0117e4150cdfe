"""The process inside a plant: a state-task network, whose flows are linear in what comes in."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from resopt.core.errors import suggestion
from resopt.core.units import FRACTION
from resopt.schema import Component, Place, Task

COMPONENTS: tuple[str, ...] = get_args(Component)
SUPPLIES = (("crude", "oil"), ("crude", "water"), ("crude", "gas"), ("chemical", "chemical"), ("fresh water", "water"))
"""The state and the component of each thing that comes in."""


def _fractions(place: Place, task: Task) -> dict[str, NDArray]:
    """By state: the share of each component that the task sends there."""
    shares = {
        state: np.array([place.convert(f"splits.{state}", own.get(name, 0.0), FRACTION) for name in COMPONENTS])  # type: ignore[call-overload]
        for state, own in task.splits.items()
    }
    rest = 1 - sum(shares.values(), np.zeros(len(COMPONENTS)))
    if wrong := np.flatnonzero((np.array([*shares.values(), rest]) < -1e-9).any(0)).tolist():
        raise place.error(f'its splits of {COMPONENTS[wrong[0]]} are not shares of at most all; write them like "90 %"')
    return shares | {task.outlet: shares.get(task.outlet, 0) + np.maximum(rest, 0)}


def loads_of(place: Place, tasks: Sequence[Task]) -> dict[str, NDArray]:
    """By task: how much of each of `SUPPLIES` passes it, for each unit that comes in."""
    places, takers = [place.at(f'task "{task.name}"') for task in tasks], dict[str, int]()
    shares = [_fractions(here, task) for here, task in zip(places, tasks, strict=True)]
    made = {state for state, _ in SUPPLIES}.union(*shares)
    for index, (here, task) in enumerate(zip(places, tasks, strict=True)):
        if task.name in (other.name for other in tasks[:index]):
            raise here.error("there are two tasks of this name; rename one")
        for state in task.inlets:
            if state not in made:
                raise here.error(f'nothing gives the state "{state}"; {suggestion(state, sorted(made))}')
            if takers.setdefault(state, index) != index:
                raise here.error(f'task "{tasks[takers[state]].name}" takes "{state}" too; divide it with splits')
    if tasks and "crude" not in takers:
        raise place.error('no task takes the state "crude"; add it to the inlets of the first')
    passed = np.zeros((len(COMPONENTS), len(tasks), len(tasks)))
    for index, own in enumerate(shares):
        for state in own.keys() & takers.keys():
            passed[:, takers[state], index] += own[state]
    loads = np.zeros((len(tasks), len(SUPPLIES)))
    for column, (state, component) in enumerate(SUPPLIES):
        if state in takers:
            matrix, supply = np.eye(len(tasks)) - passed[COMPONENTS.index(component)], np.eye(len(tasks))[takers[state]]
            loads[:, column] = np.linalg.lstsq(matrix, supply)[0]
            if not np.allclose(matrix @ loads[:, column], supply):
                raise place.error(
                    f"{component} goes round the tasks with no way out; lead it to a state that none takes"
                )
    return {task.name: own.round(12) for task, own in zip(tasks, loads, strict=True)}
