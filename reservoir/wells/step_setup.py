"""The quantities that the well model evaluates explicitly, from the state at the start of a time step."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from reservoir.model import LIMIT_COLUMN_COUNT, ControlMode, DiscreteModel, NetworkResponse, WellControls
from reservoir.wells.connection_inflow import ConnectionPhases, Wellbores, compute_inflow, prepare_wellbores
from reservoir.wells.group_control import WellCapacity, apply_guide_rate_formula
from reservoir.wells.vfp import LiftCurves, build_lift_curves, compute_thp_margin


class WellSetup(NamedTuple):
    """What the wells' equations take as given within one time step. A field that no control needs is None."""

    controls: WellControls
    """The controls in force, without any columns of network settings."""
    wellbores: Wellbores
    formation_volume_factors: tuple[Array, ...]
    """Each well's Bw and Bo at the field's mean pressure."""
    lift_curves: LiftCurves | None = None
    """The lift curves at the wells' THP limits."""
    is_dead: Bool[Array, " wells"] | None = None
    """Whether each well has proved unable to lift in this time step. Newton's method updates it."""
    default_guides: WellCapacity | None = None
    """The guide rates of wells for which none is stated, as liquid rates."""
    network_settings: Float[Array, "wells settings"] | None = None
    """The equipment settings of the surface network."""
    network_response: NetworkResponse | None = None
    """The surface network, linearised about the present iterate. Newton's method updates it."""

    @property
    def output_count(self) -> int:
        """The number of columns of each well's results: the `WellOutput` columns, then any network settings."""
        return self.controls.output_count + (0 if self.network_settings is None else self.network_settings.shape[1])


def prepare_wells(
    model: DiscreteModel, phases: ConnectionPhases, mean_pressure: Array, controls: WellControls
) -> WellSetup:
    """Compute the wellbore heads, lift curves and guide rates of a time step.

    Args:
        model: The discrete model.
        phases: The properties of the phases in each connection's cell at the start of the step.
        mean_pressure: The field's mean pressure at the start of the step, in bar.
        controls: The wells' controls in the step.
    """
    settings = None
    if model.surface_network is not None or controls.limits.shape[-1] > LIMIT_COLUMN_COUNT:
        settings = controls.limits[:, LIMIT_COLUMN_COUNT:]
        controls = controls._replace(limits=controls.limits[:, :LIMIT_COLUMN_COUNT])
    wellbores, density = prepare_wellbores(model, phases, controls)
    well_count = len(density)
    # A well takes the PVT region of its last connection.
    fluid = model.fluid.select_cells(model.connections.last_cell)
    volume_factors = fluid.formation_volume_factors(jnp.full(well_count, mean_pressure))
    setup = WellSetup(controls, wellbores, volume_factors, network_settings=settings)
    if model.surface_network is not None:
        setup = setup._replace(is_dead=jnp.zeros(well_count, bool))
    if controls.tubing is not None:
        curves = build_lift_curves(model, controls, density, jnp.nan_to_num(controls.tubing.limit))
        setup = setup._replace(lift_curves=curves, is_dead=jnp.zeros(well_count, bool))
    if controls.groups is not None:
        potential = compute_well_potentials(model, phases, setup)
        guides = apply_guide_rate_formula(controls.groups, potential, controls.is_injector, volume_factors)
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
    return WellCapacity(jnp.maximum(controls.flow_sign * inflow.liquid, 0), inflow.fractions)
