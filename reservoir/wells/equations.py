"""The equation that holds each well to its tightest limit. A well has one unknown, its bottom-hole pressure."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from reservoir.model import LIMITS, Coefficients, Controls, Demand, Mode, State, Supply, demand
from reservoir.properties import phases
from reservoir.wells import group_control as groups
from reservoir.wells import vfp as lift
from reservoir.wells.connection_inflow import TINY, Inflow, by_mode, conductances, inflow, wellbore
from reservoir.wells.group_control import Offer

_SAME_PRESSURE = 1e-2
_LEAST_PRODUCTIVITY = 1e-9


class Setup(NamedTuple):
    """What the wells take from the state in which a step starts. What no control needs is None."""

    controls: Controls
    head: Float[Array, "wells connections"]
    swelling: tuple[Array, Array]
    """Each well's volume factors of water and oil at the field's mean pressure."""
    curves: lift.Curves | None = None
    dead: Bool[Array, " wells"] | None = None
    """The wells that have proved unable to lift in this step."""
    guides: Offer | None = None
    settings: Float[Array, "wells settings"] | None = None
    demand: Demand | None = None
    """Of the network, at the point in hand."""


class Status(NamedTuple):
    """The wells at a point."""

    flow: Inflow
    margins: Float[Array, "wells modes"]
    """How far the BHP is from meeting each `Mode`, in bar: positive on the side of less flow."""
    offer: Float[Array, "wells parts"] | None
    """All that the other wells see of each: what it would give if its groups allowed, or its `Supply`."""
    allowed: Float[Array, " wells"] | None
    """All that it sees of them: what its groups allow it, or what they add to its network's need."""
    stalls: Bool[Array, " wells"] | None


def prepare(model: Coefficients, cells: State, mean_pressure: Array, controls: Controls) -> Setup:
    """The wells' set-up for a step."""
    settings = None
    if model.surface is not None or controls.limits.shape[-1] > LIMITS:
        settings, controls = controls.limits[:, LIMITS:], controls._replace(limits=controls.limits[:, :LIMITS])
    head, density = wellbore(model, cells, controls)
    # A well takes the fluid of its last connection.
    fluid = model.fluid.in_cells(model.well_cells[:, -1])
    pressure = jnp.full(len(head), mean_pressure)
    setup = Setup(controls, head, (1 / fluid.water.at(pressure)[0], 1 / fluid.oil.at(pressure)[0]), settings=settings)
    if model.surface is not None:
        setup = setup._replace(dead=jnp.zeros(len(head), bool))
    if controls.tubing is not None:
        own = lift.curves(model, controls, density, jnp.nan_to_num(controls.tubing.limit))
        setup = setup._replace(curves=own, dead=jnp.zeros(len(head), bool))
    if controls.groups is not None:
        most = potential(model, cells, setup)
        setup = setup._replace(guides=groups.by_formula(controls.groups, most, controls.injector, setup.swelling))
    return setup


def potential(model: Coefficients, cells: State, setup: Setup) -> Offer:
    """What each well would give at its pressure limits alone."""
    controls = setup.controls
    bhp = controls.limits[:, Mode.BHP]
    flow = inflow(model, cells, bhp, setup.head, controls)
    if setup.curves is not None:
        bhp -= controls.direction * jnp.minimum(lift.margin(setup.curves, flow, bhp, controls)[0], 0)
        flow = inflow(model, cells, bhp, setup.head, controls)
    return Offer(jnp.maximum(controls.direction * flow.liquid, 0), flow.cut)


def _usable(productivity: Array, controls: Controls) -> Bool[Array, "wells 4"]:
    """A rate limit can act only if it is finite and the phase is mobile."""
    return jnp.isfinite(controls.limits) & (productivity > 1e-12 * productivity[:, Mode.LIQUID :])


def _basic_margins(flow: Inflow, bhp: Array, controls: Controls) -> Float[Array, "wells 5"]:
    direction = controls.direction
    oil, water = flow.oil.sum(-1), flow.water.sum(-1)
    # An injector's net oil is zero at a solution; counting it keeps the rate monotone on the way there.
    rates = direction[:, None] * jnp.stack([oil, water + controls.injector * oil, oil + water], axis=1)
    usable = _usable(flow.productivity, controls)
    limits = jnp.where(usable, controls.limits, 0.0)
    slack = (limits[:, 1:] - rates) / (flow.productivity[:, 1:] + TINY)
    stopped = -rates[:, -1] / (flow.productivity[:, Mode.LIQUID] + TINY)
    pressure = direction * (bhp - controls.limits[:, Mode.BHP])
    return jnp.column_stack([pressure, jnp.where(usable[:, 1:], slack, jnp.inf), stopped])


def _voidage_margin(flow: Inflow, setup: Setup) -> Array:
    controls, (water, oil) = setup.controls, setup.swelling
    assert controls.voidage is not None
    limit, cut = controls.voidage
    applies = jnp.isfinite(limit) & controls.connected.any(-1)
    observed = groups.per_liquid(jnp.asarray(Mode.VOIDAGE), jnp.nan_to_num(cut), setup.swelling)
    limit = jnp.where(applies, limit, 0.0) * jnp.where(jnp.isnan(cut), 1.0, observed)
    rate = controls.direction * (water * flow.water.sum(-1) + oil * flow.oil.sum(-1))
    productivity = water * flow.productivity[:, Mode.WATER] + oil * flow.productivity[:, Mode.OIL]
    return jnp.where(applies, (limit - rate) / (productivity + TINY), jnp.inf)


def _supply(setup: Setup, flow: Inflow, bhp: Array, room: Array) -> Supply:
    """At a solution the line passes through the well's own point, so its slope needs no derivative."""
    productivity = _productivity(flow) if setup.demand is None else setup.demand.productivity
    most = setup.controls.direction * flow.liquid + productivity * room
    most = jnp.where(setup.controls.connected.any(-1) & ~jnp.asarray(setup.dead) & (most > 0), most, 0.0)
    return jnp.stack([bhp + flow.liquid / productivity, flow.cut, most], axis=1)


def _productivity(flow: Inflow) -> Array:
    return jnp.maximum(flow.productivity[:, Mode.LIQUID], _LEAST_PRODUCTIVITY)


def with_demand(model: Coefficients, setup: Setup, cells: State, bhp: Array, factor: Array) -> Setup:
    """With the network solved for a point. Wells that flowed under the last demand start from their rates there."""
    if model.surface is None or setup.settings is None or setup.demand is None:
        return setup
    productivity = factor * _productivity(inflow(model, cells, bhp, setup.head, setup.controls))
    wells = status(model, setup._replace(demand=setup.demand._replace(productivity=productivity)), cells, bhp)
    assert wells.offer is not None
    rates = jnp.where(setup.demand.flows, setup.controls.direction * wells.flow.liquid, jnp.nan)
    return setup._replace(demand=demand(model.surface, wells.offer, productivity, setup.settings, rates))


def status(model: Coefficients, setup: Setup, cells: State, bhp: Array, allowed: Array | None = None) -> Status:
    """`allowed` fixes what each well sees of the others, which makes them independent."""
    controls = setup.controls
    flow = inflow(model, cells, bhp, setup.head, controls)
    margins, stalls, offer = _basic_margins(flow, bhp, controls), None, None
    if controls.voidage is None and setup.curves is None and controls.groups is None and model.surface is None:
        return Status(flow, margins, offer, allowed, stalls)
    voidage = tubing = shared = jnp.full_like(bhp, jnp.inf)
    if controls.voidage is not None:
        voidage = _voidage_margin(flow, setup)
    if setup.curves is not None:
        tubing, lacking = lift.margin(setup.curves, flow, bhp, controls)
        stalls = lacking > _SAME_PRESSURE
    room = jnp.column_stack([margins[:, : Mode.STOPPED], voidage, tubing]).min(-1)
    if model.surface is not None:
        offer = _supply(setup, flow, bhp, room)
        if setup.demand is not None and setup.settings is not None:
            allowed = setup.demand.of_others(offer) if allowed is None else allowed
            needed = setup.demand.of_own(offer, setup.settings) + allowed
            tubing = jnp.where(
                setup.demand.driven & controls.connected.any(-1), controls.direction * (bhp - needed), tubing
            )
    if controls.groups is not None and setup.guides is not None:
        rate, productivity = controls.direction * flow.liquid, flow.productivity[:, Mode.LIQUID]
        most = jnp.maximum(rate + productivity * room, 0)
        offer = jnp.stack([most if setup.dead is None else jnp.where(setup.dead, 0.0, most), flow.cut], axis=1)
        if allowed is None:
            allowed = groups.allocate(controls.groups, Offer(*offer.T), setup.guides, setup.swelling)
        held = (allowed < groups.UNLIMITED) & controls.connected.any(-1)
        shared = jnp.where(held, (jnp.where(held, allowed, 0.0) - rate) / (productivity + TINY), jnp.inf)
    return Status(flow, jnp.column_stack([margins, voidage, tubing, shared]), offer, allowed, stalls)


def _pressure_limit(margins: Float[Array, "wells modes"]) -> tuple[Array, Array]:
    """The tighter of the two pressure limits, and its margin."""
    mode = jnp.full(len(margins), Mode.BHP, jnp.int32)
    if margins.shape[1] <= Mode.THP:
        return mode, margins[:, Mode.BHP]
    tubing = margins[:, Mode.THP] < margins[:, Mode.BHP]
    return jnp.where(tubing, int(Mode.THP), mode), jnp.where(tubing, margins[:, Mode.THP], margins[:, Mode.BHP])


def tightest(margins: Float[Array, "wells modes"], setup: Setup) -> Int[Array, " wells"]:
    """The mode whose root satisfies all limits without reversing the flow.

    All margins have unit slope in the BHP, so Newton's method on the chosen one switches limits
    by itself. A well without connections is parked at its pressure limit.
    """
    mode, least = _pressure_limit(margins)
    stopped = (margins[:, Mode.STOPPED] > least) & setup.controls.connected.any(-1)
    mode, least = jnp.where(stopped, int(Mode.STOPPED), mode), jnp.where(stopped, margins[:, Mode.STOPPED], least)
    for rate in (Mode.OIL, Mode.WATER, Mode.LIQUID, Mode.VOIDAGE, Mode.GROUP):
        if rate < margins.shape[1]:
            # A stopped well meets any allowance, even one of nothing.
            tighter = (margins[:, rate] < least) & ~(stopped & (rate is Mode.GROUP))
            mode, least = jnp.where(tighter, int(rate), mode), jnp.where(tighter, margins[:, rate], least)
    return mode if setup.dead is None else jnp.where(setup.dead, int(Mode.STOPPED), mode)


def by_rate(mode: Int[Array, " wells"]) -> Bool[Array, " wells"]:
    """The wells that are held to a rate."""
    return (mode != Mode.BHP) & (mode != Mode.THP) & (mode != Mode.STOPPED)


def next_mode(margins: Float[Array, "wells modes"], wanted: tuple[Array, Array], last: Array, setup: Setup) -> Array:
    """The mode for the next Newton iteration, given the tightest before and after the one that was held to `last`.

    The pressure limit lies between a rate limit and stopping. In either of those the reservoir's pressure
    can swing far, so a well that jumped from one to the other would cycle around the answer. So would a weak
    well that stopped at the first sign of backflow, which may be only the error of a rough linear solve.
    """
    before, now = wanted
    jumps = ((now == Mode.STOPPED) & by_rate(last)) | ((last == Mode.STOPPED) & by_rate(now))
    jumps &= jnp.abs(in_mode(margins, now) - in_mode(margins, last)) > _SAME_PRESSURE
    waits = jumps | ((now == Mode.STOPPED) & (before != Mode.STOPPED) & ~by_rate(last))
    return jnp.where(waits if setup.dead is None else waits & ~setup.dead, _pressure_limit(margins)[0], now)


def in_mode(values: Float[Array, "wells modes"], mode: Int[Array, " wells"]) -> Float[Array, " wells"]:
    """Each well's entry for its own mode."""
    return jnp.where(mode[:, None] == jnp.arange(values.shape[1]), values, 0.0).sum(-1)


def first_guess(model: Coefficients, cells: State, setup: Setup) -> tuple[Float[Array, " wells"], Setup]:
    """The BHP that meets the limits if the cells stay as they are and nothing flows across, and the demand there."""
    controls = setup.controls
    water, oil = phases(model.well_fluid, *cells)
    conductance = by_mode(conductances(model, water, oil, controls), water, controls)
    productivity, direction = conductance.sum(-1), controls.direction[:, None]
    rates = jnp.where(_usable(productivity, controls), controls.limits, jnp.inf)[:, 1:]
    driving = (conductance[:, 1:] * (cells.pressure - setup.head)[:, None]).sum(-1)
    by_rates = (driving - direction * rates) / (productivity[:, 1:] + TINY)
    stopped = driving[:, -1] / (productivity[:, Mode.LIQUID] + TINY)
    roots = jnp.column_stack([controls.limits[:, Mode.BHP], by_rates, stopped])
    bhp = in_mode(roots, tightest(-direction * roots, setup))
    if (last := setup.demand) is not None:
        # The last step's serves until the network is solved again. Before any, a small drawdown does.
        blind = jnp.zeros_like(last.by_own).at[:, 0].set(1 - 0.02 * controls.direction)
        by_own = jnp.where(last.productivity[:, None] > 0, last.by_own, blind)
        productivity = jnp.maximum(productivity[:, Mode.LIQUID], _LEAST_PRODUCTIVITY)
        setup = setup._replace(demand=last._replace(by_own=by_own, productivity=productivity))
    margins = status(model, setup, cells, bhp).margins
    if margins.shape[1] > roots.shape[1]:
        bhp -= controls.direction * in_mode(margins, tightest(margins, setup))
    return bhp, setup


def outputs(wells: Status, bhp: Array, mode: Array, setup: Setup) -> Float[Array, "wells outputs"]:
    """A well's results by `Output`. A shut well reports zeros."""
    stopped, flow, controls = mode == Mode.STOPPED, wells.flow, setup.controls
    producing, injecting = ~stopped & ~controls.injector, ~stopped & controls.injector
    oil, water = flow.oil.sum(-1), flow.water.sum(-1)
    lacking = jnp.minimum(_pressure_limit(wells.margins)[1], 0)
    return jnp.stack(
        [
            jnp.where(producing, oil, 0.0),
            jnp.where(producing, water, 0.0),
            jnp.where(injecting, -water, 0.0),
            jnp.where(controls.connected.any(-1), bhp, 0.0),
            jnp.where(stopped, flow.productivity[:, Mode.LIQUID] * lacking, 0.0),
            *(() if setup.settings is None else setup.settings.T),
        ],
        axis=1,
    )
