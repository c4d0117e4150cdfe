"""A long-term study as a pure, differentiable JAX function of its controls and its rock, for `resopt.evaluate`."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

import reservoir
from resopt.api.workflow_base import GivenControls
from resopt.core.errors import InputError, SimulationError
from resopt.longterm import simulate_history
from resopt.problem import (
    CELL_QUANTITIES,
    BubblePointCurves,
    Outcome,
    build_outcome,
    compute_cash_flow,
    compute_quantities,
)
from resopt.study import LongTermStudyData

_NUMERICS = reservoir.Numerics(tolerance=1e-6, linear_tolerance=1e-3, sensitivity_tolerance=1e-6)
"""Tolerances far tighter than a plain simulation's. They cost iterations, and make values and derivatives agree."""


def _take_array_or_default(name: str, given: ArrayLike | None, default: ArrayLike) -> jnp.ndarray:
    """Return an argument as an array of floats, or its default for None. Raise `InputError` if the shapes differ."""
    if given is None:
        return jnp.asarray(default, float)
    if jnp.shape(given) != jnp.shape(default):
        raise InputError(f"evaluate: {name} has the shape {jnp.shape(given)}; give the shape {jnp.shape(default)}")
    return jnp.asarray(given, float)


def evaluate_longterm_study(
    study: LongTermStudyData, controls: GivenControls, porosity: ArrayLike | None, permeability: ArrayLike | None
) -> Outcome:
    """Simulate a plan differentiably, and return its outcome with the cells' states.

    `resopt.evaluate` describes the arguments and the errors.
    """
    if isinstance(controls, Mapping):
        raise InputError("evaluate: give the controls as an array, by period and control")
    if study.ensemble or study.sweep_cases:
        raise InputError(
            "evaluate takes one model and one case; give it"
            " study.replace(ensemble=None, realisations=None, sweep=None),"
            " and use jax.vmap for many"
        )
    # A pure function cannot begin again when gas comes out of the oil, so it has the gas phase from the start.
    with jax.core.eval_context():
        study = study.with_gas_phase
    model = study.model
    try:
        history = simulate_history(study)
    except reservoir.ConvergenceError as error:
        raise SimulationError(f"{model.source}: in the history, {error}; check the deck") from None
    problem = history.problem

    controls = _take_array_or_default("controls", controls, problem.start / problem.control_unit_sizes)
    rock = problem.reservoir.rock._replace(
        porosity=_take_array_or_default("porosity", porosity, model.porosity).ravel(),
        permeability=_take_array_or_default("permeability", permeability, model.permeability).reshape(3, -1),
    )
    schedule = problem.apply_plan(controls * problem.control_unit_sizes, jnp.asarray(problem.schedule.controls.limits))
    forecast_reservoir = replace(problem.reservoir, rock=rock)
    has_other_rock = porosity is not None or permeability is not None
    if history.substeps is not None and has_other_rock:
        # Another rock has another history. On the time steps that the model's own took, it is smooth in the rock.
        past = reservoir.simulate(replace(model.reservoir, rock=rock), history.substeps, _NUMERICS)
        final_state = reservoir.ReservoirState(*(values[-1] for values in past.states))
        forecast_reservoir = replace(forecast_reservoir, initial=final_state, auxiliary_state=past.auxiliary_state)

    run = reservoir.simulate(forecast_reservoir, schedule, _NUMERICS)
    field_totals = run.volumes.sum(1).cumsum(0)
    bubble_points = BubblePointCurves.from_reservoir(problem.reservoir)
    values = compute_quantities(problem.facilities, run.rates, field_totals, schedule.uptime, bubble_points)
    cash = compute_cash_flow(problem.economics, run.volumes, values)
    values |= {name: cells.reshape(-1, *model.shape) for name, cells in zip(CELL_QUANTITIES, run.states, strict=False)}
    return build_outcome(values, cash, jnp.asarray(problem.time), controls, problem.names, problem.system)
