"""A study as a pure JAX function."""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
from jax.typing import ArrayLike

import reservoir
from resopt.api.studies import NetworkStudy, Study
from resopt.api.wrapper import unwrap
from resopt.core.errors import InputError, SimulationError
from resopt.longterm import history_of
from resopt.problem import CELL_QUANTITIES, Outcome, cash_flow, compute, outcome_of
from resopt.steady_state import outcome
from resopt.study import LongTermStudyData, NetworkStudyData

_NUMERICS = reservoir.Numerics(tolerance=1e-6, linear_tolerance=1e-3, sensitivity_tolerance=1e-6)


def evaluate(
    study: Study | NetworkStudy,
    controls: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    porosity: ArrayLike | None = None,
    permeability: ArrayLike | None = None,
) -> Outcome:
    """The outcome of a plan, for use under `jax.jit`, `grad`, `jvp` and `vmap`.

    `controls` is indexed by period and control, in the model's units, and defaults to the starting
    plan. The rock's arrays are shaped like the model's. If the simulation fails, every value is NaN;
    if the model's own history does, `SimulationError` is raised.

    A network's `controls` are by quantity, like `{"lift_gas_rate": values}`, with a value for each of its elements.
    """
    return _evaluate(unwrap(study), controls, porosity, permeability)


def _evaluate(
    study: LongTermStudyData | NetworkStudyData,
    controls: ArrayLike | Mapping[str, ArrayLike] | None,
    porosity: ArrayLike | None,
    permeability: ArrayLike | None,
) -> Outcome:
    if isinstance(study, NetworkStudyData):
        if porosity is not None or permeability is not None:
            raise InputError("evaluate: a network has no rock; leave out porosity and permeability")
        return outcome(study, controls)  # type: ignore[arg-type]
    if isinstance(controls, Mapping):
        raise InputError("evaluate: give the controls as an array, by period and control")
    if study.ensemble or study.cases:
        raise InputError(
            "evaluate takes one model and one case; give it"
            " study.replace(ensemble=None, realisations=None, sweep=None),"
            " and use jax.vmap for many"
        )
    try:
        (problem, _, history), model = history_of(study), study.model
    except reservoir.ConvergenceError as error:
        raise SimulationError(f"{study.model.source}: in the history, {error}; check the deck") from None

    def given_or(name: str, given: ArrayLike | None, default: ArrayLike) -> jnp.ndarray:
        if given is not None and jnp.shape(given) != jnp.shape(default):
            raise InputError(f"evaluate: {name} has the shape {jnp.shape(given)}; give the shape {jnp.shape(default)}")
        return jnp.asarray(default if given is None else given, float)

    controls = given_or("controls", controls, problem.start / problem.control_sizes)
    rock = problem.reservoir.rock._replace(
        porosity=given_or("porosity", porosity, model.porosity).ravel(),
        permeability=given_or("permeability", permeability, model.permeability).reshape(3, -1),
    )
    schedule = problem.schedule_of(controls * problem.control_sizes, jnp.asarray(problem.schedule.controls.limits))
    data = replace(problem.reservoir, rock=rock)
    if history is not None and not (porosity is None and permeability is None):
        # Another rock has another history. On the steps that the model's own took, it is smooth in the rock.
        past = reservoir.simulate(replace(model.reservoir, rock=rock), history, _NUMERICS)
        data = replace(data, initial=reservoir.State(*(values[-1] for values in past.states)), memory=past.memory)
    run = reservoir.simulate(data, schedule, _NUMERICS)
    values = compute(problem.facilities, run.rates, run.volumes.sum(1).cumsum(0), schedule.uptime)
    cash = cash_flow(problem.economics, run.volumes, values)
    values |= {name: cells.reshape(-1, *model.shape) for name, cells in zip(CELL_QUANTITIES, run.states, strict=True)}
    return outcome_of(values, cash, jnp.asarray(problem.time), controls, problem.names, problem.system)
