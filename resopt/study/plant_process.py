"""The process inside a plant, as a state-task network whose flows are linear in the plant's supplies."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from resopt.core.errors import suggest_name
from resopt.core.units import FRACTION
from resopt.schema import Component, InputContext, TaskTable

_COMPONENTS: tuple[Component, ...] = get_args(Component)
_SUPPLIES: tuple[tuple[str, Component], ...] = (
    ("crude", "oil"),
    ("crude", "water"),
    ("crude", "gas"),
    ("chemical", "chemical"),
    ("fresh water", "water"),
)
"""The state and the component of each stream that comes into a plant."""
_SPLIT_TOLERANCE = 1e-9
"""Rounding may take the sum of a task's split fractions this far above one."""
_LOAD_DECIMALS = 12
"""Loads are rounded to this many decimals, so that a supply that does not reach a task has a load of exactly zero."""


def _read_split_fractions(context: InputContext, task: TaskTable) -> dict[str, NDArray]:
    """Return, for each state that a task feeds, the fraction of every component that the task sends there."""
    fractions = {
        state: np.array([context.convert(f"splits.{state}", split.get(name, 0.0), FRACTION) for name in _COMPONENTS])
        for state, split in task.splits.items()
    }
    remainder = 1 - sum(fractions.values(), np.zeros(len(_COMPONENTS)))
    is_negative = (np.array([*fractions.values(), remainder]) < -_SPLIT_TOLERANCE).any(0)
    if is_negative.any():
        raise context.error(
            f"its splits of {_COMPONENTS[is_negative.argmax()]} are not shares that add up to at most 100 %; "
            'write them like "90 %"'
        )
    return fractions | {task.outlet: fractions.get(task.outlet, 0) + np.maximum(remainder, 0)}


def _find_consumers(contexts: Sequence[InputContext], tasks: Sequence[TaskTable], states: set[str]) -> dict[str, int]:
    """Return the index of the one task that takes each state, and check the tasks' names and inlets.

    `states` are those that come into the plant or that some task feeds. A state that no task takes is a product.
    """
    consumers: dict[str, int] = {}
    for index, (context, task) in enumerate(zip(contexts, tasks, strict=True)):
        if task.name in (other.name for other in tasks[:index]):
            raise context.error("there are two tasks of this name; rename one")
        for state in task.inlets:
            if state not in states:
                raise context.error(f'nothing gives the state "{state}"; {suggest_name(state, sorted(states))}')
            if consumers.setdefault(state, index) != index:
                raise context.error(
                    f'task "{tasks[consumers[state]].name}" takes "{state}" too; divide the state with splits'
                )
    return consumers


def compute_task_loads(context: InputContext, tasks: Sequence[TaskTable]) -> dict[str, NDArray]:
    """Return, by task name, the volume that passes the task for each unit volume of each of the plant's supplies.

    The five supplies are the crude's oil, water and gas, chemical, and fresh water. For each of them the loads x solve
    the mass balance (I - P) x = s, where P[i, j] is the fraction that task j passes to task i, and s is one at the task
    that takes the supply. A recycle can make a load greater than one.
    """
    contexts = [context.at(f'task "{task.name}"') for task in tasks]
    fractions = [_read_split_fractions(*pair) for pair in zip(contexts, tasks, strict=True)]
    consumers = _find_consumers(contexts, tasks, {state for state, _ in _SUPPLIES}.union(*fractions))
    if tasks and "crude" not in consumers:
        raise context.error('no task takes the state "crude"; add it to the inlets of the first task')

    passed_fractions = np.zeros((len(_COMPONENTS), len(tasks), len(tasks)))
    for sender, by_state in enumerate(fractions):
        for state in by_state.keys() & consumers.keys():
            passed_fractions[:, consumers[state], sender] += by_state[state]

    identity = np.eye(len(tasks))
    loads = np.zeros((len(tasks), len(_SUPPLIES)))
    for column, (state, component) in enumerate(_SUPPLIES):
        if state not in consumers:
            continue
        balance = identity - passed_fractions[_COMPONENTS.index(component)]
        supply = identity[consumers[state]]
        # Least squares allows a closed loop of tasks, and so a singular matrix, if this supply does not enter the loop.
        loads[:, column] = np.linalg.lstsq(balance, supply)[0]
        if not np.allclose(balance @ loads[:, column], supply):
            raise context.error(
                f"{component} goes round the tasks with no way out; lead it to a state that no task takes"
            )
    return {task.name: load.round(_LOAD_DECIMALS) for task, load in zip(tasks, loads, strict=True)}
