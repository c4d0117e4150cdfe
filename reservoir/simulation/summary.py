"""Summary quantities of recorded time steps beside the wells' rates: mean pressure, IPRs, THPs and aquifer influx."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir.model import DiscreteModel, WellControls, WellOutput, unpack_auxiliary_state
from reservoir.properties import ComponentRates, ReservoirState
from reservoir.solver import StepBlock, compute_field_averages, jit_program, prepare_time_step
from reservoir.wells import (
    MIN_FLOWING_RATE,
    compute_conductances,
    compute_connection_phases,
    compute_thp,
    prepare_wellbores,
)


class TimeStepSummary(NamedTuple):
    """Summary quantities at the end of each time step. A quantity that the model does not have is None."""

    mean_pressure: Float[Array, " rows"]
    """The field's mean pressure, weighted by hydrocarbon pore volume, in bar."""
    ipr: Float[Array, "rows 3 wells"]
    """Each producer's linear IPR: its BHP at zero rate in bar, its productivity in m3/day/bar, and its water cut."""
    thp: Float[Array, "rows wells"] | None
    """The tubing head pressure from the VFP tables, in bar."""
    influx: Float[Array, " rows"] | None
    """The cumulative water influx from all aquifers, in m3."""


def _compute_producer_iprs(
    model: DiscreteModel, state: ReservoirState, controls: WellControls, outputs: Array
) -> Array:
    """Return the BHP at zero rate, the liquid productivity and the water cut of each open producer, or else NaN."""
    phases = compute_connection_phases(model, state)
    conductances = compute_conductances(phases, prepare_wellbores(model, phases, controls).well_index)
    water, oil, *_ = model.connections.sum_by_well(*conductances.by_component)
    productivity = water + oil
    liquid = outputs[:, WellOutput.OIL] + outputs[:, WellOutput.WATER]
    water_cut = jnp.where(liquid > MIN_FLOWING_RATE, outputs[:, WellOutput.WATER] / liquid, water / productivity)
    ipr = jnp.stack([outputs[:, WellOutput.BHP] + liquid / productivity, productivity, jnp.clip(water_cut, 0, 1)])
    return jnp.where(controls.is_injector | (productivity <= 0), jnp.nan, ipr)


def _compute_step_thp(
    model: DiscreteModel, start_state: ReservoirState, start_auxiliary: Array, controls: WellControls, outputs: Array
) -> Array:
    """Compute each well's THP at the end of a time step, with the closures and wellbore density of the step's start."""
    setup = prepare_time_step(model, start_state, start_auxiliary, controls, jnp.ones(())).wells
    water = outputs[:, WellOutput.WATER] + outputs[:, WellOutput.INJECTION]
    gas = outputs[:, WellOutput.GAS] + outputs[:, WellOutput.GAS_INJECTION]
    stream = ComponentRates(water, outputs[:, WellOutput.OIL], gas if model.fluid.has_gas else None)
    return compute_thp(model, setup.controls, setup.wellbores.top_density, stream, outputs[:, WellOutput.BHP])


@jit_program
def summarise_time_steps(model: DiscreteModel, controls: WellControls, block: StepBlock) -> TimeStepSummary:
    """Compute the summary quantities of every time step in a block. `controls` has a row for each row of the block."""

    def summarise_step(
        start_state: ReservoirState,
        end_state: ReservoirState,
        start_auxiliary: Array,
        end_auxiliary: Array,
        step_controls: WellControls,
        outputs: Array,
    ) -> TimeStepSummary:
        thp = None
        if step_controls.tubing is not None:
            thp = _compute_step_thp(model, start_state, start_auxiliary, step_controls, outputs)
        influx = None
        if model.aquifers is not None:
            depletion = unpack_auxiliary_state(model, step_controls, end_auxiliary).depletion
            influx = jnp.vdot(depletion, model.aquifers.capacity)
        mean_pressure = compute_field_averages(model, end_state).pressure
        return TimeStepSummary(
            mean_pressure, _compute_producer_iprs(model, end_state, step_controls, outputs), thp, influx
        )

    return jax.vmap(summarise_step)(
        ReservoirState(*(values[:-1] for values in block.states)),
        ReservoirState(*(values[1:] for values in block.states)),
        block.auxiliary_states[:-1],
        block.auxiliary_states[1:],
        controls,
        block.outputs,
    )
