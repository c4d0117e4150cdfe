"""The wells' equations, their first guess and their reported results.

A well has one unknown, its bottom-hole pressure (BHP). Its equation is that the margin to its tightest limit is zero.
A margin is in bar, and is positive while the limit is met. A rate limit becomes a margin on division by the well's
productivity.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from reservoir.model import IPR_PRESSURE_COLUMN, ControlMode, DiscreteModel, LinearIPR, WellControls, linearise_network
from reservoir.properties import OIL, ComponentRates
from reservoir.wells.connection_inflow import WellInflow, compute_forward_conductances, compute_inflow, stack_by_mode
from reservoir.wells.group_control import UNLIMITED, WellCapacity, allocate_group_targets
from reservoir.wells.mode_switching import (
    PRESSURE_TOLERANCE,
    find_tighter_pressure_limit,
    find_tightest_mode,
    select_by_mode,
)
from reservoir.wells.step_setup import WellSetup
from reservoir.wells.vfp import compute_thp_margin
from reservoir.wells.wellbore import TINY, ConnectionPhases

_RATE_MODES = slice(ControlMode.OIL, None)
"""The oil, water and liquid columns of an array with a column for each of the first four control modes."""
_MIN_PRODUCTIVITY = 1e-9
"""A floor, in m3/day/bar, on the productivity that a network sees, which keeps the IPR of a shut well finite."""
_MIN_MOBILE_SHARE = 1e-12
"""The share of the total productivity below which a phase counts as immobile, so that its rate limit cannot act."""
_FIRST_DRAWDOWN_SHARE = 0.02
"""The drawdown, as a share of the pressure, that a well starts from before its network has been solved once."""


class WellEvaluation(NamedTuple):
    """The wells' flows and their margins to all limits, at one state of the cells and one BHP for each well."""

    inflow: WellInflow
    margins: Float[Array, "wells modes"]
    """How far the BHP is from the limit of each `ControlMode`, in bar. It is positive on the side of less flow."""
    coupling_variables: Float[Array, "wells variables"] | None
    """All that other wells see of each well: its `WellCapacity` under group control, or its `LinearIPR`."""
    cannot_lift: Bool[Array, " wells"] | None
    """Whether each well's IPR misses its lift curve, so that it cannot flow at its THP limit."""


def _find_effective_limits(productivity: ComponentRates, controls: WellControls) -> Bool[Array, "wells 3"]:
    """Mark the limits on oil, water and liquid that can act, which are the finite ones on phases that are mobile."""
    is_mobile = stack_by_mode(productivity, controls) > _MIN_MOBILE_SHARE * productivity.total[:, None]
    return jnp.isfinite(controls.limits[:, _RATE_MODES]) & is_mobile


def _compute_rate_margin(limit: Array, rate: Array, productivity: Array, is_effective: Array) -> Array:
    """Convert a rate's distance from its limit into a margin in bar, which is infinite if the limit cannot act."""
    return jnp.where(is_effective, (jnp.where(is_effective, limit, 0.0) - rate) / (productivity + TINY), jnp.inf)


def _compute_basic_margins(inflow: WellInflow, bhp: Array, controls: WellControls) -> Float[Array, "wells 5"]:
    """Compute the margins, in bar, to the limits on BHP, oil, water and liquid, and to a net rate of zero."""
    sign = controls.flow_sign
    rate_margins = _compute_rate_margin(
        controls.limits[:, _RATE_MODES],
        sign[:, None] * stack_by_mode(inflow.rates, controls),
        stack_by_mode(inflow.productivity, controls),
        _find_effective_limits(inflow.productivity, controls),
    )
    stop_margin = -sign * inflow.rates.total / (inflow.productivity.total + TINY)
    return jnp.column_stack([sign * (bhp - controls.limits[:, ControlMode.BHP]), rate_margins, stop_margin])


def _compute_gas_margin(inflow: WellInflow, controls: WellControls) -> Array:
    """Compute the margin, in bar, to each producer's limit on its gas rate."""
    assert controls.gas is not None
    assert inflow.rates.gas is not None
    assert inflow.productivity.gas is not None
    is_mobile = inflow.productivity.gas > _MIN_MOBILE_SHARE * inflow.productivity.total
    is_effective = jnp.isfinite(controls.gas.max_rate) & is_mobile & ~controls.is_injector
    return _compute_rate_margin(controls.gas.max_rate, inflow.rates.gas, inflow.productivity.gas, is_effective)


def _compute_voidage_margin(inflow: WellInflow, setup: WellSetup) -> Array:
    """Compute the margin, in bar, to each well's limit in reservoir volumes, or infinity for a well without one."""
    controls = setup.controls
    assert setup.max_voidage_rate is not None
    rate, productivity = (each.compute_voidage(setup.voidage_factors) for each in (inflow.rates, inflow.productivity))
    is_effective = jnp.isfinite(setup.max_voidage_rate) & controls.is_connected.any(-1)
    return _compute_rate_margin(setup.max_voidage_rate, controls.flow_sign * rate, productivity, is_effective)


def _clip_liquid_productivity(productivity: ComponentRates) -> Array:
    """Return each well's liquid productivity in m3/day/bar, raised to a small positive floor."""
    return jnp.maximum(productivity.liquid, _MIN_PRODUCTIVITY)


def _build_linear_ipr(setup: WellSetup, inflow: WellInflow, bhp: Array, own_margin: Array) -> LinearIPR:
    """Return the linear IPR through each well's operating point, given the margin to the well's own tightest limit.

    At a solution the line passes through the operating point whatever its slope, so the slope needs no derivative.
    """
    response = setup.network_response
    productivity = _clip_liquid_productivity(inflow.productivity) if response is None else response.productivity
    liquid = inflow.rates.liquid
    max_rate = setup.controls.flow_sign * liquid + productivity * own_margin
    can_flow = setup.controls.is_connected.any(-1) & ~jnp.asarray(setup.is_dead) & (max_rate > 0)
    columns = [bhp + liquid / productivity, inflow.fractions.water_cut, jnp.where(can_flow, max_rate, 0.0)]
    if inflow.fractions.gas is not None:
        columns.append(jnp.where(setup.controls.is_injector, 0.0, inflow.fractions.gas_oil_ratio))
    return jnp.stack(columns, axis=1)


def _compute_group_margin(
    setup: WellSetup, inflow: WellInflow, own_margin: Array, *, holds_other_wells: bool
) -> tuple[Array, Array]:
    """Compute the margin, in bar, to the rate that its groups allocate to each well.

    Args:
        setup: The wells' set-up.
        inflow: The wells' present flows.
        own_margin: The margin to the tightest of each well's own limits, from which its capacity follows.
        holds_other_wells: Whether the allocated rates count as constants in derivatives.

    Returns:
        The margin, and the columns of the wells' capacities.
    """
    controls = setup.controls
    assert controls.groups is not None
    assert setup.default_guides is not None
    rate = controls.flow_sign * inflow.rates.total
    productivity = inflow.productivity.total
    max_rate = jnp.maximum(rate + productivity * own_margin, 0)
    if setup.is_dead is not None:
        max_rate = jnp.where(setup.is_dead, 0.0, max_rate)
    capacity = jnp.stack([max_rate, *inflow.fractions.columns], axis=1)
    capacities = WellCapacity.from_columns(lax.stop_gradient(capacity) if holds_other_wells else capacity)
    allocated_rate = allocate_group_targets(controls.groups, capacities, setup.default_guides, setup.voidage_factors)
    is_restricted = (allocated_rate < UNLIMITED) & controls.is_connected.any(-1)
    return _compute_rate_margin(allocated_rate, rate, productivity, is_restricted), capacity


def evaluate_wells(
    model: DiscreteModel, setup: WellSetup, phases: ConnectionPhases, bhp: Array, *, holds_other_wells: bool = False
) -> WellEvaluation:
    """Compute the wells' flows and their margins to all of their limits.

    Args:
        model: The discrete model.
        setup: What the wells take as given in this time step.
        phases: The properties of the phases in each connection's cell.
        bhp: Each well's bottom-hole pressure, in bar.
        holds_other_wells: Whether the effect of the other wells counts as a constant in derivatives. That effect is a
            well's share of its group's target, or the back-pressure that the other wells cause in the network.
    """
    controls = setup.controls
    inflow = compute_inflow(model, phases, bhp, setup.wellbores, controls)
    margins = _compute_basic_margins(inflow, bhp, controls)
    cannot_lift = None
    coupling_variables = None
    features = (controls.voidage, setup.lift_curves, controls.groups, controls.gas, model.surface_network)
    if all(feature is None for feature in features):
        return WellEvaluation(inflow, margins, coupling_variables, cannot_lift)
    voidage_margin = thp_margin = group_margin = jnp.full_like(bhp, jnp.inf)
    if controls.voidage is not None:
        voidage_margin = _compute_voidage_margin(inflow, setup)
    if setup.lift_curves is not None:
        thp_margin, lift_deficit = compute_thp_margin(setup.lift_curves, inflow, bhp, controls)
        cannot_lift = lift_deficit > PRESSURE_TOLERANCE
    gas_margins = [] if controls.gas is None else [_compute_gas_margin(inflow, controls)]
    own_margin = jnp.column_stack([margins[:, : ControlMode.STOPPED], voidage_margin, thp_margin, *gas_margins]).min(-1)
    if model.surface_network is not None:
        coupling_variables = _build_linear_ipr(setup, inflow, bhp, own_margin)
        response = setup.network_response
        if response is not None and setup.network_settings is not None:
            of_others = lax.stop_gradient(coupling_variables) if holds_other_wells else coupling_variables
            back_pressure = response.predict_back_pressure(of_others)
            needed_bhp = response.predict_own_bhp(coupling_variables, setup.network_settings) + back_pressure
            is_on_network = response.is_network_controlled & controls.is_connected.any(-1)
            thp_margin = jnp.where(is_on_network, controls.flow_sign * (bhp - needed_bhp), thp_margin)
    if controls.groups is not None and setup.default_guides is not None:
        group_margin, coupling_variables = _compute_group_margin(
            setup, inflow, own_margin, holds_other_wells=holds_other_wells
        )
    margins = jnp.column_stack([margins, voidage_margin, thp_margin, group_margin, *gas_margins])
    return WellEvaluation(inflow, margins, coupling_variables, cannot_lift)


def update_network_response(
    model: DiscreteModel, setup: WellSetup, phases: ConnectionPhases, bhp: Array, productivity_factor: Array
) -> WellSetup:
    """Solve the surface network at a new Newton iterate, and return the set-up with the new linearised response.

    Wells that flowed in the previous response start from their present rates. Without a network, nothing changes.
    """
    previous = setup.network_response
    if model.surface_network is None or setup.network_settings is None or previous is None:
        return setup
    inflow = compute_inflow(model, phases, bhp, setup.wellbores, setup.controls)
    productivity = productivity_factor * _clip_liquid_productivity(inflow.productivity)
    with_new_slopes = setup._replace(network_response=previous._replace(productivity=productivity))
    wells = evaluate_wells(model, with_new_slopes, phases, bhp)
    assert wells.coupling_variables is not None
    rates = jnp.where(previous.is_flowing, setup.controls.flow_sign * wells.inflow.rates.liquid, jnp.nan)
    response = linearise_network(
        model.surface_network, wells.coupling_variables, productivity, setup.network_settings, rates
    )
    return setup._replace(network_response=response)


def guess_bhp(
    model: DiscreteModel, phases: ConnectionPhases, setup: WellSetup
) -> tuple[Float[Array, " wells"], WellSetup]:
    """Return a first guess at each BHP, which meets the well's limits if its cells stay as they are without crossflow.

    The set-up is returned too, with its network response adapted to the wells' present productivities.
    """
    controls = setup.controls
    conductances = compute_forward_conductances(model, phases, setup.wellbores.well_index, controls)
    pressure = phases[OIL].pressure - setup.wellbores.head
    sums = model.connections.sum_by_well(*conductances, *(conductance * pressure for conductance in conductances))
    productivity = model.fluid.complete_stream(sums[: len(phases)])
    at_zero_bhp = model.fluid.complete_stream(sums[len(phases) :])
    sign = controls.flow_sign[:, None]
    max_rates = jnp.where(_find_effective_limits(productivity, controls), controls.limits[:, _RATE_MODES], jnp.inf)
    excess_rates = stack_by_mode(at_zero_bhp, controls) - sign * max_rates
    bhp_at_max_rates = excess_rates / (stack_by_mode(productivity, controls) + TINY)
    bhp_at_zero_rate = at_zero_bhp.total / (productivity.total + TINY)
    bhp_by_mode = jnp.column_stack([controls.limits[:, ControlMode.BHP], bhp_at_max_rates, bhp_at_zero_rate])
    bhp = select_by_mode(bhp_by_mode, find_tightest_mode(-sign * bhp_by_mode, setup))
    response = setup.network_response
    if response is not None:
        # The last step's response serves until the network is solved again. An empty one asks for a small drawdown.
        pressure_slopes = jnp.zeros_like(response.by_own_ipr).at[:, IPR_PRESSURE_COLUMN]
        small_drawdown = pressure_slopes.set(1 - _FIRST_DRAWDOWN_SHARE * controls.flow_sign)
        response = response._replace(
            by_own_ipr=jnp.where(response.productivity[:, None] > 0, response.by_own_ipr, small_drawdown),
            productivity=_clip_liquid_productivity(productivity),
        )
        setup = setup._replace(network_response=response)
    margins = evaluate_wells(model, setup, phases, bhp).margins
    if margins.shape[1] > bhp_by_mode.shape[1]:
        # One Newton step takes account of the limits on voidage, THP and gas, and of the groups.
        bhp -= controls.flow_sign * select_by_mode(margins, find_tightest_mode(margins, setup))
    return bhp, setup


def compute_well_outputs(
    wells: WellEvaluation, bhp: Array, mode: Array, setup: WellSetup
) -> Float[Array, "wells outputs"]:
    """Return each well's results in the columns `WellOutput`, then any network settings. A shut well reports zeros."""
    controls = setup.controls
    inflow = wells.inflow
    is_stopped = mode == ControlMode.STOPPED
    is_producing = ~is_stopped & ~controls.is_injector
    is_injecting = ~is_stopped & controls.is_injector
    water, oil, gas = inflow.rates
    gas = jnp.zeros_like(oil) if gas is None else gas
    _, pressure_margin = find_tighter_pressure_limit(wells.margins)
    pressure_deficit = jnp.minimum(pressure_margin, 0)
    columns = [
        jnp.where(is_producing, oil, 0.0),
        jnp.where(is_producing, water, 0.0),
        jnp.where(is_injecting & ~controls.injects_gas, -water, 0.0),
        jnp.where(is_producing, gas, 0.0),
        jnp.where(is_injecting & controls.injects_gas, -gas, 0.0),
        jnp.where(controls.is_connected.any(-1), bhp, 0.0),
        jnp.where(is_stopped, stack_by_mode(inflow.productivity, controls)[:, -1] * pressure_deficit, 0.0),
    ]
    if setup.network_settings is not None:
        columns.extend(setup.network_settings.T)
    return jnp.stack(columns, axis=1)
