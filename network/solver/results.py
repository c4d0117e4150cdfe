"""What a solved circuit means for its elements and nodes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from network.equipment import Chokes, Pumps, PumpState, gradient, opening_for, operate, velocity
from network.fluids import Phases, Rates, heat_capacity
from network.solver import equations as balances
from network.solver.newton import Solution
from network.solver.pressure_traverse import Profile, lift_gas
from network.topology import Circuit, Places

_EROSION = 122.0
"""API RP 14E's limit for continuous service, C = 100, in m/s at 1 kg/m3."""


class Machines(NamedTuple):
    """All pumps and chokes, with their elements. A setting that is free is worked back from the pressures."""

    pumps: Pumps | None
    pump_elements: Int[Any, " pumps"]
    chokes: Chokes | None
    choke_elements: Int[Any, " chokes"]


class Elements(NamedTuple):
    """Rates include the element's own lift gas, and are below zero against its direction."""

    rates: Rates
    inlet_pressure: Array
    outlet_pressure: Array
    known: Array
    """Whether both pressures follow from the flow. Where nothing flows, many would do."""
    velocity: Array
    """A pipe's greatest, m/s."""
    erosion: Array
    """That over the erosional velocity."""
    kinetic: Array
    least_pressure: Array


class State(NamedTuple):
    """In bar, Celsius and surface m3/day."""

    elements: Elements
    pressure: Float[Array, " nodes"]
    known: Array
    temperature: Float[Array, " nodes"]
    arriving: Rates
    """By node, at the outlets of branches."""
    entering: Rates
    """By branch."""
    lift_gas: Float[Array, " lifts"]
    pumps: PumpState | None
    intake_gas: Float[Array, " pumps"]
    """Its share of the volume."""
    opening: Float[Array, " chokes"]


def pipe_states(circuit: Circuit, rates: Rates, profile: Profile) -> tuple[Array, Array, Array]:
    """After each step: the velocity, that over the erosional one, and the share of the drop that accelerates."""
    pressure, course = profile.pressure[1:], circuit.steps.course
    phases = circuit.fluid.at(rates._replace(gas=profile.gas[1:]), pressure, profile.temperature[1:])
    speed = velocity(course, phases.mixed)
    return speed, speed * jnp.sqrt(phases.mixed.density) / _EROSION, gradient(course, phases, pressure)[1]


def _along_pipes(circuit: Circuit, places: Places, rates: Rates, profile: Profile, flows: Array) -> list[Array]:
    values = (*pipe_states(circuit, rates, profile), -profile.pressure[1:])
    owners, count = jnp.where(flows, places.pipe_of, -1).ravel(), places.spans.shape[-1]
    *most, least = (jax.ops.segment_max(each.ravel(), owners, count) for each in values)
    return [*(jnp.maximum(each, 0) for each in most), jnp.minimum(-least, 1e9)]


def survey(circuit: Circuit, places: Places, machines: Machines, solution: Solution) -> State:
    """Differentiable, if the solution is."""
    circuit, places, machines = jax.tree.map(jnp.asarray, (circuit, places, machines))
    branches, ends = circuit.branches, balances.ends_of(circuit, solution.point)
    rate = balances.rate_of(circuit, solution.point.branches) * branches.live
    _, profile = balances.passage(circuit, solution.point.branches, *ends)
    exact, wetted = (balances.entering(circuit, each, ends[0][:, 1:3]) for each in (rate, rate + balances.TRICKLE))
    out = balances.leaving(circuit, exact)
    flows = out.flows

    backward = flows[places.spans[1, 0]] & (places.spans[1, 0] != places.spans[0, 0])
    branch, first, last = jnp.where(backward, places.spans[1], places.spans[0])
    sides = jnp.where(backward, jnp.stack([last, first]), jnp.stack([first, last]))
    at_nodes, temperature = profile.pressure[sides, branch], profile.temperature[sides, branch]
    # A held branch with no free element is throttled before its first one.
    throttle = solution.point.branches * (branches.held & ~circuit.steps.free.any(0))
    profile = profile._replace(pressure=profile.pressure.at[0].add(-throttle))
    pressure = profile.pressure[sides, branch]
    outer = [(end < 0) | balances.at_ends(circuit.drained, end) for end in (branches.inlet, branches.outlet)]
    inner = branches.live & (flows | (jnp.abs(solution.lack) < 1e-5))
    known = jnp.broadcast_to(inner, profile.gas.shape).at[0].set(outer[0]).at[-1].set(outer[1])[sides, branch]
    carried = Rates(*(each[branch] for each in exact))
    carried = carried._replace(gas=carried.gas + (profile.gas - profile.gas[0])[last, branch])
    signed = Rates(*(jnp.where(backward, -each, each) for each in carried))
    elements = Elements(
        signed, pressure[0], pressure[1], known.all(0), *_along_pipes(circuit, places, wetted, profile, flows)
    )

    def by_node(values: Array) -> Array:
        return jax.ops.segment_sum(values, places.arrives, len(places.nodes))

    capacity = heat_capacity(circuit.fluid, balances.leaving(circuit, wetted))
    total = by_node(capacity)
    blended = by_node(capacity * profile.temperature[-1]) / jnp.where(total > 0, total, 1.0)

    def at_inlet(chosen: Array) -> tuple[Phases, Array, Array, Array]:
        own, side = branch[chosen], first[chosen]
        inlet, outlet = profile.pressure[side, own], profile.pressure[last[chosen], own]
        rates = Rates(wetted.oil[own], wetted.water[own], profile.gas[side, own])
        phases = circuit.fluid.at(rates, inlet, profile.temperature[side, own])
        return phases, inlet, inlet - outlet, places.unset[chosen]

    pumps, intake_gas, opening = None, jnp.zeros(0), circuit.settings.opening
    if machines.pumps is not None:
        phases, _, drop, free = at_inlet(machines.pump_elements)
        pumps = operate(machines.pumps, phases.mixed, -drop, jnp.where(free, jnp.nan, circuit.settings.frequency))
        intake_gas = phases.gas_fraction
    if machines.chokes is not None:
        phases, inlet, drop, free = at_inlet(machines.choke_elements)
        opening = jnp.where(free, opening_for(machines.chokes, phases, inlet, drop), opening)
    lifts = circuit.steps.lift
    return State(
        elements,
        at_nodes.ravel()[places.nodes],
        known.ravel()[places.nodes],
        jnp.where(total > 0, blended, temperature.ravel()[places.nodes]),
        Rates(*map(by_node, out)),
        exact,
        jax.ops.segment_sum(lift_gas(circuit, lifts).ravel(), lifts.ravel(), len(circuit.settings.lift_gas)),
        pumps,
        intake_gas,
        opening,
    )


def nodal_curves(circuit: Circuit, solution: Solution, rates: Float[Array, "points branches"]) -> tuple[Array, Array]:
    """At a branch's well, the pressure that the reservoir has for each rate, and that which the network has.

    The junction at the other end stays as it is, and so does what a free element takes.
    """
    branches, ends = circuit.branches, balances.ends_of(circuit, solution.point)
    injects = branches.end.resistance > 0

    def one(rate: Array) -> tuple[Array, Array]:
        tried = circuit._replace(branches=branches._replace(most=rate))
        lack, _ = balances.passage(tried, jnp.where(branches.held, solution.point.branches, rate), *ends)
        reservoir = jnp.where(injects, branches.end.demand(rate), branches.start.supply(rate))
        return reservoir, jnp.where(branches.live, reservoir + jnp.where(injects, -lack, lack), jnp.nan)

    return lax.map(one, rates)
