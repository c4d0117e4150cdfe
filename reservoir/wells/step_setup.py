"""The quantities that the well model evaluates explicitly, from the state at the start of a time step."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from reservoir.model import LIMIT_COLUMN_COUNT, ControlMode, DiscreteModel, NetworkResponse, WellControls
from reservoir.properties import ComponentFractions, FluidSystem, divide_shares
from reservoir.wells.connection_inflow import compute_inflow
from reservoir.wells.group_control import WellCapacity, apply_guide_rate_formula
from reservoir.wells.vfp import LiftCurves, build_lift_curves, compute_thp_margin
from reservoir.wells.wellbore import ConnectionPhases, Wellbores, prepare_wellbores


class FieldAverages(NamedTuple):
    """The conditions at which rates count in reservoir volumes: means over the field's hydrocarbon pore volume."""

    pressure: Array
    """The pressure, in bar."""
    solution_gas: Array | None
    """The solution gas-oil ratio in m3/m3, or None without a gas phase."""


class WellSetup(NamedTuple):
    """What the wells' equations take as given within one time step. A field that no control needs is None."""

    controls: WellControls
    """The controls in force, without any columns of network settings."""
    wellbores: Wellbores
    voidage_factors: tuple[Array, ...]
    """The reservoir m3 that a surface m3 of each component adds to each well's stream, at the field's averages."""
    max_voidage_rate: Float[Array, " wells"] | None = None
    """Each well's limit in reservoir m3/day, or infinity."""
    lift_curves: LiftCurves | None = None
    """The lift curves at the wells' THP limits."""
    is_dead: Bool[Array, " wells"] | None = None
    """Whether each well has proved unable to lift in this time step. Newton's method updates it."""
    default_guides: WellCapacity | None = None
    """The guide rates of wells for which none is stated, as total rates."""
    network_settings: Float[Array, "wells settings"] | None = None
    """The equipment settings of the surface network."""
    network_response: NetworkResponse | None = None
    """The surface network, linearised about the present iterate. Newton's method updates it."""

    @property
    def output_count(self) -> int:
        """The number of columns of each well's results: the `WellOutput` columns, then any network settings."""
        return self.controls.output_count + (0 if self.network_settings is None else self.network_settings.shape[1])


def _compute_voidage_factors(fluid: FluidSystem, pressure: Array, solution_gas: Array | None) -> tuple[Array, ...]:
    """Return the reservoir m3 that a surface m3 of each component adds. Oil takes its Rs out of the free gas."""
    factors = fluid.formation_volume_factors(pressure, solution_gas)
    if solution_gas is None:
        return factors
    water, oil, gas = factors
    return water, oil - solution_gas * gas, gas


def _convert_voidage_limits(fluid: FluidSystem, averages: FieldAverages, controls: WellControls) -> Array:
    """Return each well's limit in reservoir m3/day, with the observed surface rates of a history converted."""
    assert controls.voidage is not None
    limit, *shares = controls.voidage
    observed = ComponentFractions(*(None if share is None else jnp.nan_to_num(share) for share in shares)).unit_stream  # type: ignore[arg-type]
    solution_gas = averages.solution_gas
    if solution_gas is not None and observed.gas is not None:
        solution_gas = jnp.minimum(solution_gas, divide_shares(observed.gas, observed.oil))
    per_total = observed.compute_voidage(_compute_voidage_factors(fluid, averages.pressure, solution_gas))
    is_observed = ~jnp.isnan(controls.voidage.observed_water_share) & jnp.isfinite(limit)
    return jnp.where(is_observed, jnp.where(is_observed, limit, 0.0) * per_total, limit)


def prepare_wells(
    model: DiscreteModel,
    phases: ConnectionPhases,
    averages: FieldAverages,
    controls: WellControls,
    last_bhp: Array | None,
) -> WellSetup:
    """Compute the wellbore heads, lift curves and guide rates of a time step.

    Args:
        model: The discrete model.
        phases: The properties of the phases in each connection's cell at the start of the step.
        averages: The field's mean conditions at the start of the step.
        controls: The wells' controls in the step.
        last_bhp: With a gas phase, each well's BHP in the last time step in bar, or zero if it was shut.
    """
    settings = None
    if model.surface_network is not None or controls.limits.shape[-1] > LIMIT_COLUMN_COUNT:
        settings = controls.limits[:, LIMIT_COLUMN_COUNT:]
        controls = controls._replace(limits=controls.limits[:, :LIMIT_COLUMN_COUNT])
    wellbores = prepare_wellbores(model, phases, controls, last_bhp)
    well_count = model.connections.well_count
    # A well takes the PVT region of its last connection.
    fluid = model.fluid.select_cells(model.connections.last_cell)
    averages = jax.tree.map(lambda mean: jnp.full(well_count, mean), averages)
    voidage_factors = _compute_voidage_factors(fluid, *averages)
    setup = WellSetup(controls, wellbores, voidage_factors, network_settings=settings)
    if controls.voidage is not None:
        setup = setup._replace(max_voidage_rate=_convert_voidage_limits(fluid, averages, controls))
    if model.surface_network is not None:
        setup = setup._replace(is_dead=jnp.zeros(well_count, bool))
    if controls.tubing is not None:
        curves = build_lift_curves(model, controls, wellbores.top_density, jnp.nan_to_num(controls.tubing.limit))
        setup = setup._replace(lift_curves=curves, is_dead=jnp.zeros(well_count, bool))
    if controls.groups is not None:
        potential = compute_well_potentials(model, phases, setup)
        guides = apply_guide_rate_formula(controls.groups, potential, controls.is_injector, voidage_factors)
        setup = setup._replace(default_guides=guides)
    return setup


def compute_well_potentials(model: DiscreteModel, phases: ConnectionPhases, setup: WellSetup) -> WellCapacity:
    """Compute each well's potential: what it would give at its BHP and THP limits, without any limit on its rates."""
    controls = setup.controls
    bhp = controls.limits[:, ControlMode.BHP]
    inflow = compute_inflow(model, phases, bhp, setup.wellbores, controls)
    if setup.lift_curves is not None:
        sign = controls.flow_sign
        thp_margin, _ = compute_thp_margin(setup.lift_curves, inflow, bhp, controls)
        bhp -= sign * jnp.minimum(thp_margin, 0)
        inflow = compute_inflow(model, phases, bhp, setup.wellbores, controls)
    return WellCapacity(jnp.maximum(controls.flow_sign * inflow.rates.total, 0), inflow.fractions)
