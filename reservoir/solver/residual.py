"""The residual of the fully implicit (backward Euler) equations of one time step.

A cell's equations are accumulation plus outflow through faces plus well and aquifer terms, in reservoir m3/day. The
fluid system combines the components' balances so that the first equation is the total volume. The top left entry of
every block of the Jacobian then belongs to the pressure equation that the preconditioner needs.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from reservoir.linear import BlockVector, add_scaled, gather, scatter_add, shift_to_neighbours
from reservoir.model import (
    AquiferInflux,
    AuxiliaryState,
    DiscreteModel,
    Faces,
    NetworkResponse,
    Reservoir,
    WellControls,
    discretise,
    linearise_influx,
    unpack_auxiliary_state,
    update_depletion,
)
from reservoir.properties import OIL, WATER, ReservoirState, approximate_exp
from reservoir.wells import (
    WellInflow,
    WellSetup,
    apply_closures,
    compute_inflow,
    compute_well_outputs,
    compute_well_potentials,
    evaluate_wells,
    find_closures,
    find_tightest_mode,
    gather_connection_state,
    prepare_wells,
    select_by_mode,
)

_MIN_OIL_SATURATION = 1e-12
"""A trace of oil that is added to the weights of the mean pressure, so that a field without oil has one too."""


class PhaseFlowProperties(NamedTuple):
    """The properties of one phase in a set of cells that the flux between two cells depends on."""

    pressure: Array
    """The phase's pressure, in bar."""
    density: Array
    """The density at reservoir conditions, in kg/m3."""
    mobility: Array
    """kr / (B mu), in 1/cP."""


FlowProperties = tuple[PhaseFlowProperties, ...]
"""The flow properties of every phase."""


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


def _combine_into_equations(model: DiscreteModel, *components: Array) -> BlockVector:
    """Convert surface volumes or rates, one for each component, into the terms of a cell's equations."""
    return model.fluid.combine_into_equations(components, model.reference_volume_factors)


def _compute_pore_volume(model: DiscreteModel, pressure: Array) -> Array:
    """Compute each cell's pore volume, in m3, at a pressure in bar, from rock compaction or rock compressibility."""
    if model.fluid.compaction is not None:
        return model.pore_volume * model.fluid.compaction.at(pressure).pore_volume
    return model.pore_volume * approximate_exp(model.rock_compressibility * (pressure - model.rock_reference_pressure))


def compute_mean_pressure(model: DiscreteModel, state: ReservoirState) -> Array:
    """Compute the field's mean pressure, in bar, weighted by the hydrocarbon pore volume."""
    weights = _compute_pore_volume(model, state.pressure) * model.active * (1 + _MIN_OIL_SATURATION - state.saturation)
    return (weights * state.pressure).sum(-1) / weights.sum(-1)


def compute_fluids_in_place(model: DiscreteModel, state: ReservoirState) -> tuple[Array, ...]:
    """Compute the volumes of water and of oil that each cell holds, in surface m3."""
    phases = model.fluid.compute_phases(state)
    return model.fluid.compute_surface_volumes(state, phases, _compute_pore_volume(model, state.pressure))


@jax.jit
def compute_oil_in_place(reservoir: Reservoir) -> Array:
    """Compute the oil that each cell holds in the initial state, in surface m3. Inactive cells are not masked."""
    return compute_fluids_in_place(discretise(reservoir), reservoir.initial)[OIL]


def compute_accumulation(model: DiscreteModel, state: ReservoirState) -> BlockVector:
    """Compute the accumulation term: the fluid that each cell holds, in the reservoir m3 of its equations."""
    return _combine_into_equations(model, *compute_fluids_in_place(model, state))


def prepare_time_step(
    model: DiscreteModel, state: ReservoirState, auxiliary_vector: Array, controls: WellControls, dt: Array
) -> StepSetup:
    """Evaluate all that a time step of `dt` days takes as given, from the state and auxiliary state at its start."""
    auxiliary = unpack_auxiliary_state(model, auxiliary_vector) if auxiliary_vector.size else None
    if auxiliary is not None and controls.economic is not None:
        controls = apply_closures(controls, auxiliary.closure_days)
    influx = None
    if auxiliary is not None and model.aquifers is not None:
        influx = linearise_influx(model.aquifers, auxiliary.depletion, lax.stop_gradient(auxiliary.time), dt)
    wells = prepare_wells(model, gather_connection_state(model, state), compute_mean_pressure(model, state), controls)
    return StepSetup(compute_accumulation(model, state), wells, dt, auxiliary, influx)


def compute_aquifer_rates(model: DiscreteModel, step: StepSetup, cells: ReservoirState) -> Array:
    """Compute the water influx through each aquifer face, in m3/day, given the state of each face's cell."""
    assert model.aquifers is not None
    assert step.influx is not None
    water = model.fluid.select_cells(model.aquifers.cell).compute_phases(cells)[WATER]
    return step.influx.compute_rate(water.pressure, cells.saturation)


def compute_aquifer_sinks(model: DiscreteModel, influx: Array) -> BlockVector:
    """Convert a water influx into terms of the cells' equations, in which an outflow is positive."""
    return _combine_into_equations(model, -influx, jnp.zeros_like(influx))


def update_auxiliary_state(
    model: DiscreteModel, step: StepSetup, state: ReservoirState, bhp: Array
) -> Float[Array, " auxiliary"]:
    """Return the auxiliary state vector after a time step that ends with this state and these BHPs."""
    if step.auxiliary is None:
        return jnp.zeros(0)
    time, depletion, closure_days = step.auxiliary
    if model.aquifers is not None:
        volumes = step.dt * compute_aquifer_rates(model, step, gather(state, model.aquifers.cell))
        depletion = update_depletion(model.aquifers, depletion, volumes)
    wells = step.wells
    cells = gather_connection_state(model, state)
    if wells.controls.economic is not None:
        inflow = compute_inflow(model, cells, bhp, wells.head, wells.controls)
        potential = compute_well_potentials(model, cells, wells)
        closes = find_closures(wells.controls, inflow, potential, wells.formation_volume_factors)
        closure_days = jnp.where(closes, time + step.dt, closure_days)
    return AuxiliaryState(lax.stop_gradient(time) + step.dt, depletion, lax.stop_gradient(closure_days)).pack()


def compute_flow_properties(model: DiscreteModel, state: ReservoirState) -> FlowProperties:
    """Compute the pressure, density and mobility of each phase in every cell."""
    fluid = model.fluid
    return tuple(
        PhaseFlowProperties(phase.pressure, phase.inverse_volume_factor * fluid.surface_density(index), phase.mobility)
        for index, phase in enumerate(fluid.compute_phases(state))
    )


def compute_flux(model: DiscreteModel, faces: Faces, own: FlowProperties, neighbour: FlowProperties) -> BlockVector:
    """Compute the two-point flux from cells to their neighbours, with upstream mobilities, as terms of the equations.

    The flux of a phase is transmissibility times mobility times the difference in the phase's potential.
    """
    rates = []
    for here, there in zip(own, neighbour, strict=True):
        potential = here.pressure - there.pressure - (here.density + there.density) / 2 * faces.gravity_head
        mobility = jnp.where(potential > 0, here.mobility, there.mobility)
        # At zero potential both cells must see the same mobility, or the Jacobian would not conserve mass.
        mobility = jnp.where(potential == 0, (here.mobility + there.mobility) / 2, mobility)
        rates.append(faces.transmissibility * mobility * potential)
    return _combine_into_equations(model, *rates)


def compute_well_sinks(model: DiscreteModel, inflow: WellInflow, controls: WellControls) -> BlockVector:
    """Convert the connections' rates into terms of their cells' equations, allowing for the wells' efficiency."""
    uptime = 1.0 if controls.efficiency is None else controls.efficiency[:, None]
    return _combine_into_equations(model, uptime * inflow.water, uptime * inflow.oil)


def compute_residual(
    model: DiscreteModel, step: StepSetup, state: ReservoirState, bhp: Array, mode: Array | None = None
) -> Residual:
    """Evaluate the equations of a time step for a state and BHPs at the end of the step.

    `mode` holds each well's `ControlMode`. By default each well takes the mode of its tightest limit.
    """
    properties = compute_flow_properties(model, state)
    accumulation = compute_accumulation(model, state)
    cells = jax.tree.map(lambda new, old: (new - old) * (1 / step.dt), accumulation, step.accumulation)
    by_offset = shift_to_neighbours(properties, [0, *model.faces])
    own = by_offset[0]
    for offset, faces in model.faces.items():
        cells = add_scaled(cells, compute_flux(model, faces, own, by_offset[offset]))
    if model.nnc_cells.size:
        nnc_flux = compute_flux(
            model, model.nnc_faces, gather(own, model.nnc_cells), gather(own, model.nnc_cells[::-1])
        )
        cells = scatter_add(cells, model.nnc_cells, nnc_flux)
    if model.aquifers is not None:
        influx = compute_aquifer_rates(model, step, gather(state, model.aquifers.cell))
        cells = scatter_add(cells, model.aquifers.cell, compute_aquifer_sinks(model, influx))
    wells = evaluate_wells(model, step.wells, gather_connection_state(model, state), bhp)
    if mode is None:
        mode = find_tightest_mode(wells.margins, step.wells)
    cells = scatter_add(cells, model.well_cells, compute_well_sinks(model, wells.inflow, step.wells.controls))
    return Residual(cells, wells.margins, mode, compute_well_outputs(wells, bhp, mode, step.wells), wells.cannot_lift)
