"""The state of a tree of liquid, given what its wells do."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from network.equipment import Pipes, Pumps, PumpState, march, operate, velocity
from network.fluids import Liquid, Stream
from network.topology import Topology


class Network(NamedTuple):
    """A gathering network as an immutable pytree."""

    topology: Topology
    pipes: Pipes
    """One entry for every edge; pumps and chokes have no length."""
    fixed_drop: Float[Any, " edges"]
    """Of the chokes that are not adjustable, bar."""
    pumps: Pumps
    pump_edges: Int[Any, " pumps"]
    separator_pressure: Float[Any, " separators"]
    oil: Liquid
    water: Liquid


class NetworkState(NamedTuple):
    """Pressures in bar and surface rates in m3/day, with the leading axes of the wells' values."""

    pressure: Float[Array, "*steps nodes"]
    oil_rate: Float[Array, "*steps edges"]
    water_rate: Float[Array, "*steps edges"]
    pressure_drop: Float[Array, "*steps edges"]
    velocity: Float[Array, "*steps edges"]
    """At the end with the lower pressure, m/s."""
    pumps: PumpState


def evaluate(
    network: Network,
    oil: Float[Array, "*steps wells"],
    water: Float[Array, "*steps wells"],
    bhp: Float[Array, "*steps wells"],
) -> NetworkState:
    """March from the wells and from the separators to each well's pump or choke, for all steps at once."""
    network = jax.tree.map(jnp.asarray, network)
    graph, leading = network.topology, bhp.shape[:-1]
    # Steps run along the last axis in here, which is the one that vectorises.
    oil, water, bhp = (values.reshape(-1, values.shape[-1]).T for values in (oil, water, bhp))
    pipes, pumps, fixed_drop, direction, separators = jax.tree.map(
        lambda values: values[..., None],
        (network.pipes, network.pumps, network.fixed_drop, graph.direction, network.separator_pressure),
    )
    oil_rate, water_rate = graph.carries @ oil, graph.carries @ water

    def stream(edges: Array | slice) -> Stream:
        return Stream(network.oil, network.water, oil_rate[edges], water_rate[edges])

    def stage(pressure: Array, edges: Array) -> tuple[Array, None]:
        ends = jnp.stack([graph.inlet[edges], graph.outlet[edges]])
        known, unknown = jnp.where(graph.direction[edges] > 0, ends, ends[::-1])
        reached = march(Pipes(*(values[edges] for values in pipes)), stream(edges), pressure[known], direction[edges])
        return pressure.at[unknown].set(reached - (direction * fixed_drop)[edges]), None

    # Every node but the separators starts one edge.
    inner = jnp.zeros((len(graph.inlet) - len(bhp), bhp.shape[1]))
    pressure = jnp.concatenate([bhp, separators + jnp.zeros(bhp.shape[1]), inner])
    if graph.stages.size:
        pressure, _ = lax.scan(stage, pressure, graph.stages)

    inlet, outlet, at_pumps = pressure[graph.inlet], pressure[graph.outlet], network.pump_edges
    speed = velocity(pipes, stream(slice(None)).at(jnp.minimum(inlet, outlet)))
    running = operate(pumps, stream(at_pumps).at(inlet[at_pumps]), (outlet - inlet)[at_pumps])
    state = NetworkState(pressure, oil_rate, water_rate, inlet - outlet, speed, running)
    return jax.tree.map(lambda values: values.T.reshape(*leading, len(values)), state)
