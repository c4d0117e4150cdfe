"""Post-processing: from a solved circuit to the rates, pressures and operating points of elements and nodes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from network.equipment import Chokes, PumpModel, PumpState, compute_two_phase_drop, compute_velocity, find_choke_opening
from network.fluids import Phases, Rates, compute_heat_capacity_rate
from network.solver.equations import (
    SHARES,
    TRACE_RATE,
    add_lift_gas,
    compute_branch_rates,
    compute_inlet_rates,
    compute_pressure_residual,
    gather_branch_ends,
    gather_or_zero,
)
from network.solver.iteration_state import NetworkSolution
from network.solver.pressure_traverse import BranchProfiles, get_lift_gas_rates
from network.topology import Circuit, ElementLocations

_EROSIONAL_VELOCITY = 122.0
"""API RP 14E's erosional velocity for continuous service (C = 100), in m/s at a density of 1 kg/m3."""
_BALANCED_RESIDUAL = 1e-5
"""A branch without flow whose pressure residual is below this many bar is a static column, with known pressures."""
_NO_PIPE_PRESSURE = 1e9
"""A finite stand-in, in bar, for the minimum pressure along an element that is no flowing pipe."""

# The axes of `ElementLocations.spans`: the direction of flow, and then the branch before the two positions.
_FORWARD = 0
_REVERSE = 1
_BRANCH = 0


class PumpsAndChokes(NamedTuple):
    """All pumps and chokes of a network, with their element indices, for computing their operating points.

    Unlike a `Circuit`, this includes those with no fixed setting, whose setting is worked back from the pressures.
    """

    pumps: PumpModel | None
    pump_elements: Int[Any, " pumps"]
    chokes: Chokes | None
    """None if no choke has a Cv."""
    choke_elements: Int[Any, " chokes"]


class ElementStates(NamedTuple):
    """The steady state of every element. Pressures are in bar."""

    rates: Rates
    """The surface rates with the element's own lift gas. They are negative against the element's direction."""
    inlet_pressure: Array
    outlet_pressure: Array
    is_determined: Array
    """Whether the flow determines both pressures. Where nothing flows, many pressures would do."""
    velocity: Array
    """The highest mixture velocity along a pipe in m/s, and zero for other elements."""
    erosion_ratio: Array
    """The highest ratio of a pipe's velocity to the erosional velocity."""
    acceleration_share: Array
    """The highest share of a pipe's pressure gradient that goes into acceleration. At 1 the flow would be sonic."""
    min_pressure: Array
    """The lowest pressure along a flowing pipe, and a huge number for other elements."""


class NetworkState(NamedTuple):
    """The steady state of a network's elements, nodes and equipment, in bar, Celsius and surface m3/day."""

    elements: ElementStates
    pressure: Float[Array, " nodes"]
    is_determined: Bool[Array, " nodes"]
    """Whether the flow determines each node's pressure."""
    temperature: Float[Array, " nodes"]
    arriving_rates: Rates
    """By node, the sum of the rates of the branches that end there."""
    inlet_rates: Rates
    """By branch, the rates at its inlet."""
    lift_gas: Float[Array, " lifts"]
    """The rate at each point of lift-gas injection, which is zero in a shut branch."""
    pumps: PumpState | None
    intake_gas_fraction: Float[Array, " pumps"]
    """The free gas at each pump's intake, as a share of the in-situ volume."""
    opening: Float[Array, " chokes"]
    """Each choke's opening: its setting, or else the opening that gives its pressure drop."""


class _FlowSpans(NamedTuple):
    """Where each element lies in the branch that carries its flow, given the direction of that flow."""

    is_reversed: Bool[Array, " elements"]
    branch: Int[Array, " elements"]
    upstream: Int[Array, " elements"]
    """The position in the branch's profiles at which the flow enters the element."""
    downstream: Int[Array, " elements"]
    """The position at which the flow leaves the element."""
    inlet_and_outlet: Int[Array, "2 elements"]
    """The positions of the element's own inlet and outlet."""


def compute_pipe_states(circuit: Circuit, rates: Rates, profiles: BranchProfiles) -> tuple[Array, Array, Array]:
    """Return the mixture velocity (m/s), the erosion ratio and the acceleration share at the end of every step.

    The results are by stage and branch, and have a meaning only for steps along pipes.
    """
    pressure = profiles.pressure[1:]
    unit_pipe = circuit.steps.unit_pipe
    phases = circuit.fluid.at(rates._replace(gas=profiles.gas[1:]), pressure, profiles.temperature[1:])
    velocity = compute_velocity(unit_pipe, phases.mixed)
    erosion_ratio = velocity * jnp.sqrt(phases.mixed.density) / _EROSIONAL_VELOCITY
    _, acceleration_share = compute_two_phase_drop(unit_pipe, phases, pressure)
    return velocity, erosion_ratio, acceleration_share


def _find_pipe_extremes(
    circuit: Circuit, locations: ElementLocations, rates: Rates, profiles: BranchProfiles, is_flowing: Array
) -> list[Array]:
    """Return by element the highest velocity, erosion ratio and acceleration share, and the lowest pressure."""
    by_step = (*compute_pipe_states(circuit, rates, profiles), -profiles.pressure[1:])
    step_pipes = jnp.where(is_flowing, locations.step_pipes, -1).ravel()
    element_count = locations.spans.shape[-1]
    *maxima, negated_pressure = (jax.ops.segment_max(values.ravel(), step_pipes, element_count) for values in by_step)
    return [*(jnp.maximum(maximum, 0) for maximum in maxima), jnp.minimum(-negated_pressure, _NO_PIPE_PRESSURE)]


def _orient_spans(locations: ElementLocations, is_flowing: Array) -> _FlowSpans:
    """Locate each element in its reversed twin branch if that one flows, and else in its forward branch."""
    spans = locations.spans
    is_reversed = is_flowing[spans[_REVERSE, _BRANCH]] & (spans[_REVERSE, _BRANCH] != spans[_FORWARD, _BRANCH])
    branch, upstream, downstream = jnp.where(is_reversed, spans[_REVERSE], spans[_FORWARD])
    inlet_and_outlet = jnp.where(is_reversed, jnp.stack([downstream, upstream]), jnp.stack([upstream, downstream]))
    return _FlowSpans(is_reversed, branch, upstream, downstream, inlet_and_outlet)


def _mark_determined_pressures(circuit: Circuit, solution: NetworkSolution, is_flowing: Array, shape: tuple) -> Array:
    """Mark the positions in the profiles at which the solution determines the pressure.

    A branch's end is determined at a terminal, or at a junction that has a way out. Its inside is determined if it
    flows, or is a static column in balance.
    """
    branches = circuit.branches
    at_inlet, at_outlet = (
        (end < 0) | gather_or_zero(circuit.has_way_out, end) for end in (branches.inlet, branches.outlet)
    )
    inside = branches.live & (is_flowing | (jnp.abs(solution.pressure_residual) < _BALANCED_RESIDUAL))
    return jnp.broadcast_to(inside, shape).at[0].set(at_inlet).at[-1].set(at_outlet)


def _compute_element_rates(inlet_rates: Rates, profiles: BranchProfiles, spans: _FlowSpans) -> Rates:
    """Return each element's surface rates, with the lift gas up to its end, negative against its direction."""
    rates = Rates(*(rate[spans.branch] for rate in inlet_rates))
    rates = rates._replace(gas=rates.gas + (profiles.gas - profiles.gas[0])[spans.downstream, spans.branch])
    return Rates(*(jnp.where(spans.is_reversed, -rate, rate) for rate in rates))


def _compute_equipment_states(
    circuit: Circuit,
    locations: ElementLocations,
    equipment: PumpsAndChokes,
    rates: Rates,
    profiles: BranchProfiles,
    spans: _FlowSpans,
) -> tuple[PumpState | None, Array, Array]:
    """Return the pumps' operating points, the gas fractions at their intakes, and the chokes' openings."""

    def read_inlets(elements: Array) -> tuple[Phases, Array, Array, Array]:
        """Return the elements' inlet phases, inlet pressures and drops, and whether each lacks a fixed setting."""
        branch = spans.branch[elements]
        position = spans.upstream[elements]
        inlet = profiles.pressure[position, branch]
        outlet = profiles.pressure[spans.downstream[elements], branch]
        stream = Rates(rates.oil[branch], rates.water[branch], profiles.gas[position, branch])
        phases = circuit.fluid.at(stream, inlet, profiles.temperature[position, branch])
        return phases, inlet, inlet - outlet, locations.has_no_setting[elements]

    pumps = None
    intake_gas_fraction = jnp.zeros(0)
    opening = circuit.settings.opening
    if equipment.pumps is not None:
        phases, _, drop, is_free = read_inlets(equipment.pump_elements)
        pumps = equipment.pumps.operate(phases.mixed, -drop, jnp.where(is_free, jnp.nan, circuit.settings.frequency))
        intake_gas_fraction = phases.gas_fraction
    if equipment.chokes is not None:
        phases, inlet, drop, is_free = read_inlets(equipment.choke_elements)
        opening = jnp.where(is_free, find_choke_opening(equipment.chokes, phases, inlet, drop), opening)
    return pumps, intake_gas_fraction, opening


def compute_results(
    circuit: Circuit, locations: ElementLocations, equipment: PumpsAndChokes, solution: NetworkSolution
) -> NetworkState:
    """Compute the state of every element, node, pump and choke from a circuit's solution.

    Args:
        circuit: The circuit that was solved.
        locations: Where the elements and the nodes lie in the circuit.
        equipment: All pumps and chokes, including those whose setting is worked back.
        solution: The circuit's solution. The state is differentiable if the solution is.
    """
    circuit, locations, equipment = jax.tree.map(jnp.asarray, (circuit, locations, equipment))
    branches = circuit.branches
    unknown = solution.unknowns.branches
    at_inlets, at_outlets = gather_branch_ends(circuit, solution.unknowns)
    rate = compute_branch_rates(circuit, unknown) * branches.live
    _, profiles = compute_pressure_residual(circuit, unknown, at_inlets, at_outlets)
    inlet_rates, with_trace = (
        compute_inlet_rates(circuit, each, at_inlets[:, SHARES]) for each in (rate, rate + TRACE_RATE)
    )
    outlet_rates = add_lift_gas(circuit, inlet_rates)
    is_flowing = outlet_rates.is_flowing

    spans = _orient_spans(locations, is_flowing)
    at_element_ends = (spans.inlet_and_outlet, spans.branch)
    node_pressures = profiles.pressure[at_element_ends]
    end_temperatures = profiles.temperature[at_element_ends]
    # A rate-controlled branch with no free element is throttled between its inlet node and its first element.
    throttling = unknown * (branches.rate_controlled & ~circuit.steps.free.any(0))
    profiles = profiles._replace(pressure=profiles.pressure.at[0].add(-throttling))
    end_pressures = profiles.pressure[at_element_ends]
    is_determined = _mark_determined_pressures(circuit, solution, is_flowing, profiles.gas.shape)[at_element_ends]
    elements = ElementStates(
        _compute_element_rates(inlet_rates, profiles, spans),
        end_pressures[0],
        end_pressures[1],
        is_determined.all(0),
        *_find_pipe_extremes(circuit, locations, with_trace, profiles, is_flowing),
    )

    def sum_by_node(values: Array) -> Array:
        return jax.ops.segment_sum(values, locations.outlet_nodes, len(locations.nodes))

    capacity = compute_heat_capacity_rate(circuit.fluid, add_lift_gas(circuit, with_trace))
    node_capacity = sum_by_node(capacity)
    node_heat = sum_by_node(capacity * profiles.temperature[-1])
    mixed_temperature = node_heat / jnp.where(node_capacity > 0, node_capacity, 1.0)

    pumps, intake_gas_fraction, opening = _compute_equipment_states(
        circuit, locations, equipment, with_trace, profiles, spans
    )
    lift_items = circuit.steps.lift_gas_item
    return NetworkState(
        elements=elements,
        pressure=node_pressures.ravel()[locations.nodes],
        is_determined=is_determined.ravel()[locations.nodes],
        temperature=jnp.where(node_capacity > 0, mixed_temperature, end_temperatures.ravel()[locations.nodes]),
        arriving_rates=Rates(*map(sum_by_node, outlet_rates)),
        inlet_rates=inlet_rates,
        lift_gas=jax.ops.segment_sum(
            get_lift_gas_rates(circuit, lift_items).ravel(), lift_items.ravel(), len(circuit.settings.lift_gas)
        ),
        pumps=pumps,
        intake_gas_fraction=intake_gas_fraction,
        opening=opening,
    )


def compute_nodal_curves(
    circuit: Circuit, solution: NetworkSolution, rates: Float[Array, "points branches"]
) -> tuple[Array, Array]:
    """Compute the two curves of a nodal analysis at the bottom of each branch's well.

    The junction at the branch's other end keeps its solved conditions, and a free element its pressure change.

    Args:
        circuit: The circuit that was solved.
        solution: The circuit's solution.
        rates: The liquid rates in m3/day at which each branch is evaluated.

    Returns:
        By point and branch, in bar: the BHP by the reservoir's IPR, and the BHP that the network needs of a producer
        or gives to an injector. The latter is NaN for a shut branch.
    """
    branches = circuit.branches
    ends = gather_branch_ends(circuit, solution.unknowns)
    is_injector = branches.end.resistance > 0

    def evaluate_point(rate: Array) -> tuple[Array, Array]:
        at_rate = circuit._replace(branches=branches._replace(max_rate=rate))
        unknown = jnp.where(branches.rate_controlled, solution.unknowns.branches, rate)
        residual, _ = compute_pressure_residual(at_rate, unknown, *ends)
        reservoir_bhp = jnp.where(
            is_injector, branches.end.outflow_pressure(rate), branches.start.inflow_pressure(rate)
        )
        network_bhp = reservoir_bhp + jnp.where(is_injector, -residual, residual)
        return reservoir_bhp, jnp.where(branches.live, network_bhp, jnp.nan)

    return lax.map(evaluate_point, rates)
