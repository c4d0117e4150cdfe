"""The residual of the fully implicit (backward Euler) equations of one time step.

A cell has one equation for each component: accumulation plus outflow through faces plus well and aquifer terms. The
equations are in reservoir m3/day at fixed formation volume factors. Their sum then depends little on the saturations,
and for two liquids is the pressure equation that the preconditioner needs.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from reservoir.arrays import gather, scatter_add
from reservoir.linear import BlockVector
from reservoir.model import (
    AquiferInflux,
    AuxiliaryState,
    DiscreteModel,
    NetworkResponse,
    Reservoir,
    WellControls,
    discretise,
    linearise_influx,
    unpack_auxiliary_state,
    update_depletion,
)
from reservoir.properties import GAS, OIL, WATER, PhaseProperties, ReservoirState, approximate_exp
from reservoir.wells import (
    ConnectionPhases,
    FieldAverages,
    WellSetup,
    apply_closures,
    close_wells,
    compute_connection_phases,
    compute_inflow,
    compute_well_outputs,
    compute_well_potentials,
    evaluate_wells,
    find_closures,
    find_inoperable_wells,
    find_tightest_mode,
    prepare_wells,
    retest_wells,
    select_by_mode,
)

_MIN_OIL_SATURATION = 1e-12
"""A trace of oil that is added to the weights of the mean pressure, so that a field without oil has one too."""


class CellProperties(NamedTuple):
    """All quantities of the equations that depend on one cell's state alone, or their derivatives by one unknown."""

    phases: tuple[PhaseProperties, ...]
    accumulation: BlockVector
    """The fluid that each cell holds, in the reservoir m3 of its equations."""


class StepSetup(NamedTuple):
    """The quantities that are known when a time step starts, and that its equations take as given."""

    accumulation: BlockVector
    """What each cell holds at the start, in the reservoir m3 of its equations."""
    wells: WellSetup
    dt: Array
    """The length of the time step, in days."""
    auxiliary: AuxiliaryState | None
    """The auxiliary state at the start, or None if the model needs none."""
    influx: AquiferInflux | None
    max_solution_gas: Float[Array, " cells"] | None
    """The highest Rs, in m3/m3, that a limit on the rate of dissolution allows at the end, or None without one."""

    def with_dead_wells(self, is_dead: Array | None) -> "StepSetup":
        """Return the set-up with the given wells marked as unable to lift, and all others as able."""
        return self._replace(wells=self.wells._replace(is_dead=is_dead))

    def with_network_response(self, response: NetworkResponse | None) -> "StepSetup":
        """Return the set-up with another linearisation of the surface network."""
        return self._replace(wells=self.wells._replace(network_response=response))


class Residual(NamedTuple):
    """The values of the cells' and wells' equations at one iterate, with the wells' results there."""

    cells: BlockVector
    """The imbalance of each cell's equations, in reservoir m3/day."""
    margins: Float[Array, "wells modes"]
    """Each well's margin to the limit of each `ControlMode`, in bar."""
    mode: Int[Array, " wells"]
    outputs: Float[Array, "wells outputs"]
    """The wells' results, by `WellOutput`."""
    cannot_lift: Bool[Array, " wells"] | None
    """Whether each well is unable to flow at its THP limit."""

    @property
    def wells(self) -> Float[Array, " wells"]:
        """The residual of each well's equation, in bar: the margin to the limit of its control mode."""
        return select_by_mode(self.margins, self.mode)


def convert_to_equations(model: DiscreteModel, components: tuple[Array, ...]) -> BlockVector:
    """Convert surface volumes or rates, one for each component, into the terms of a cell's equations."""
    return tuple(values * factor for values, factor in zip(components, model.reference_volume_factors, strict=True))


def _compute_pore_volume(model: DiscreteModel, pressure: Array) -> Array:
    """Compute each cell's pore volume, in m3, at a pressure in bar, from rock compaction or rock compressibility."""
    if model.fluid.compaction is not None:
        return model.pore_volume * model.fluid.compaction.at(pressure).pore_volume
    return model.pore_volume * approximate_exp(model.rock_compressibility * (pressure - model.rock_reference_pressure))


def compute_field_averages(model: DiscreteModel, state: ReservoirState) -> FieldAverages:
    """Compute the field's mean pressure in bar, and with a gas phase its mean Rs, over the hydrocarbon pore volume."""
    weights = _compute_pore_volume(model, state.pressure) * model.active * (1 + _MIN_OIL_SATURATION - state.saturation)

    def average(values: Array) -> Array:
        return (weights * values).sum(-1) / weights.sum(-1)

    return FieldAverages(average(state.pressure), average(state.solution_gas) if len(state) > GAS else None)


def compute_fluids_in_place(model: DiscreteModel, state: ReservoirState) -> tuple[Array, ...]:
    """Compute the volume of each component that each of the model's cells holds, in surface m3."""
    phases = model.fluid.compute_phases(state)
    pore_volume = _compute_pore_volume(model, state.pressure) * model.active
    return model.fluid.compute_surface_volumes(state, phases, pore_volume)


@jax.jit
def compute_oil_in_place(reservoir: Reservoir) -> Array:
    """Compute the oil that the whole reservoir holds in the initial state, in surface m3."""
    model = discretise(reservoir)
    return compute_fluids_in_place(model, gather(reservoir.initial, model.box_cell))[OIL].sum()


def compute_cell_properties(model: DiscreteModel, state: ReservoirState) -> CellProperties:
    """Compute the properties of the phases and the accumulation term in every cell."""
    phases = model.fluid.compute_phases(state)
    volumes = model.fluid.compute_surface_volumes(state, phases, _compute_pore_volume(model, state.pressure))
    return CellProperties(phases, convert_to_equations(model, volumes))


def _limit_solution_gas(state: ReservoirState, controls: WellControls, dt: Array) -> Array | None:
    """Return the highest Rs that each cell may reach within `dt` days, or None if gas may dissolve at any rate."""
    if controls.dissolution is None or len(state) <= GAS:
        return None
    is_free = controls.dissolution.needs_free_gas & (state.gas_saturation <= 0)
    return jnp.where(is_free, jnp.inf, state.solution_gas + controls.dissolution.max_rate * dt)


def prepare_time_step(
    model: DiscreteModel, state: ReservoirState, auxiliary_vector: Array, controls: WellControls, dt: Array
) -> StepSetup:
    """Evaluate all that a time step of `dt` days takes as given, from the state and auxiliary state at its start."""
    auxiliary = unpack_auxiliary_state(model, controls, auxiliary_vector) if auxiliary_vector.size else None
    if auxiliary is not None and controls.economic is not None:
        controls = apply_closures(controls, auxiliary.closure_days)
    influx = None
    if auxiliary is not None and model.aquifers is not None:
        influx = linearise_influx(model.aquifers, auxiliary.depletion, lax.stop_gradient(auxiliary.time), dt)
    last_bhp = auxiliary.last_bhp if auxiliary is not None and auxiliary.last_bhp.size else None
    phases = compute_connection_phases(model, state)
    averages = compute_field_averages(model, state)
    if auxiliary is not None and controls.retests is not None:
        is_inoperable = find_inoperable_wells(model, phases, prepare_wells(model, phases, averages, controls, last_bhp))
        is_closed, shut_ins = retest_wells(controls.retests, auxiliary.shut_ins, auxiliary.time, is_inoperable)
        auxiliary = auxiliary._replace(shut_ins=lax.stop_gradient(shut_ins))
        controls = close_wells(controls, is_closed, controls.retests.stops_at_surface)
    wells = prepare_wells(model, phases, averages, controls, last_bhp)
    accumulation = compute_cell_properties(model, state).accumulation
    return StepSetup(accumulation, wells, dt, auxiliary, influx, _limit_solution_gas(state, controls, dt))


def compute_aquifer_rates(model: DiscreteModel, step: StepSetup, cells: ReservoirState) -> Array:
    """Compute the water influx through each aquifer face, in m3/day, given the state of each face's cell."""
    assert model.aquifers is not None
    assert step.influx is not None
    water = model.fluid.select_cells(model.aquifers.cell).compute_phases(cells)[WATER]
    return step.influx.compute_rate(water.pressure, cells.saturation)


def compute_aquifer_sinks(model: DiscreteModel, influx: Array) -> BlockVector:
    """Convert a water influx into terms of the cells' equations, in which an outflow is positive."""
    return convert_to_equations(model, (-influx, *(jnp.zeros_like(influx),) * (model.fluid.phase_count - 1)))


def update_auxiliary_state(
    model: DiscreteModel, step: StepSetup, state: ReservoirState, bhp: Array
) -> Float[Array, " auxiliary"]:
    """Return the auxiliary state vector after a time step that ends with this state and these BHPs."""
    if step.auxiliary is None:
        return jnp.zeros(0)
    time, depletion, last_bhp, closure_days, shut_ins = step.auxiliary
    if model.aquifers is not None:
        volumes = step.dt * compute_aquifer_rates(model, step, gather(state, model.aquifers.cell))
        depletion = update_depletion(model.aquifers, depletion, volumes)
    wells = step.wells
    if last_bhp.size:
        last_bhp = jnp.where(wells.controls.is_connected.any(-1), bhp, 0.0)
    if wells.controls.economic is not None:
        phases = compute_connection_phases(model, state)
        inflow = compute_inflow(model, phases, bhp, wells.wellbores, wells.controls)
        potential = compute_well_potentials(model, phases, wells)
        closes = find_closures(model, wells.controls, inflow, potential, wells.voidage_factors)
        closure_days = jnp.where(closes, time + step.dt, closure_days)
    return AuxiliaryState(
        lax.stop_gradient(time) + step.dt, depletion, last_bhp, lax.stop_gradient(closure_days), shut_ins
    ).pack()


def compute_well_sinks(model: DiscreteModel, rates: tuple[Array, ...], controls: WellControls) -> BlockVector:
    """Convert the connections' rates into terms of their cells' equations, allowing for the wells' efficiency."""
    uptime = 1.0 if controls.efficiency is None else model.connections.spread(controls.efficiency)
    return convert_to_equations(model, tuple(uptime * rate for rate in rates))


def compute_well_residual(
    model: DiscreteModel, setup: WellSetup, phases: ConnectionPhases, bhp: Array, mode: Array | None
) -> Residual:
    """Evaluate the wells alone. The result's `cells` holds the terms that each connection adds to its cell."""
    wells = evaluate_wells(model, setup, phases, bhp)
    if mode is None:
        mode = find_tightest_mode(wells.margins, setup)
    sinks = compute_well_sinks(model, wells.inflow.by_connection, setup.controls)
    return Residual(sinks, wells.margins, mode, compute_well_outputs(wells, bhp, mode, setup), wells.cannot_lift)


def compute_residual(
    model: DiscreteModel,
    step: StepSetup,
    state: ReservoirState,
    cells: CellProperties,
    outflow: BlockVector,
    bhp: Array,
    mode: Array | None = None,
) -> Residual:
    """Evaluate the equations of a time step for the unknowns at the end of the step.

    Args:
        model: The discrete model.
        step: What the time step takes as given.
        state: The cells' state.
        cells: The cells' properties at that state.
        outflow: The flow out of each cell into its neighbours at that state.
        bhp: Each well's bottom-hole pressure, in bar.
        mode: Each well's `ControlMode`. By default each well takes the mode of its tightest limit.
    """
    terms = zip(cells.accumulation, step.accumulation, outflow, strict=True)
    imbalance = tuple((new - old) * (1 / step.dt) + flux for new, old, flux in terms)
    if model.aquifers is not None:
        influx = compute_aquifer_rates(model, step, gather(state, model.aquifers.cell))
        imbalance = scatter_add(imbalance, model.aquifers.cell, compute_aquifer_sinks(model, influx))
    wells = compute_well_residual(model, step.wells, gather(cells.phases, model.connections.cell), bhp, mode)
    return wells._replace(cells=scatter_add(imbalance, model.connections.cell, wells.cells))
