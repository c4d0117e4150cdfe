"""The steady state of a tree network of liquid, which follows from its wells' rates and BHPs without iteration."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from network.equipment import Pipes, PumpModel, PumpState, compute_velocity, traverse_pipe
from network.fluids import Liquid, OilWaterStream
from network.topology import TreeTopology


class LiquidTree(NamedTuple):
    """A gathering tree without gas, in which every well has one pump or choke with no fixed setting, as a pytree."""

    topology: TreeTopology
    pipes: Pipes
    """One entry for every edge. Pumps, chokes and valves have no length."""
    fixed_drop: Float[Any, " edges"]
    """The drop in bar across each choke with a fixed pressure drop, and zero for other edges."""
    pumps: PumpModel
    pump_edges: Int[Any, " pumps"]
    separator_pressure: Float[Any, " separators"]
    """The pressure of each separator in bar."""
    oil: Liquid
    water: Liquid


class LiquidTreeState(NamedTuple):
    """The steady state of a `LiquidTree`, in bar and surface m3/day, with the leading axes of the wells' values."""

    pressure: Float[Array, "*steps nodes"]
    oil_rate: Float[Array, "*steps edges"]
    water_rate: Float[Array, "*steps edges"]
    pressure_drop: Float[Array, "*steps edges"]
    velocity: Float[Array, "*steps edges"]
    """The velocity in m/s at the end with the lower pressure, where it is highest."""
    pumps: PumpState


def solve_liquid_tree(
    tree: LiquidTree,
    oil: Float[Array, "*steps wells"],
    water: Float[Array, "*steps wells"],
    bhp: Float[Array, "*steps wells"],
) -> LiquidTreeState:
    """Compute a tree's pressures and its pumps' operating points, for any number of report steps at once.

    Pressures are traversed from the wells downstream, and from the separators upstream, to each well's free pump or
    choke. That element takes up the difference.

    Args:
        tree: The network.
        oil: Each well's oil rate in surface m3/day.
        water: Each well's water rate in surface m3/day.
        bhp: Each well's bottom-hole pressure in bar.
    """
    tree = jax.tree.map(jnp.asarray, tree)
    topology = tree.topology
    leading_shape = bhp.shape[:-1]
    # In here the report steps run along the last axis, which is the one that vectorises.
    oil, water, bhp = (values.reshape(-1, values.shape[-1]).T for values in (oil, water, bhp))
    well_count, step_count = bhp.shape
    pumps: PumpModel
    pipes, pumps, fixed_drop, direction, separator_pressure = jax.tree.map(
        lambda values: values[..., None],
        (tree.pipes, tree.pumps, tree.fixed_drop, topology.direction, tree.separator_pressure),
    )
    oil_rate = topology.carries @ oil
    water_rate = topology.carries @ water

    def get_stream(edges: Array | slice) -> OilWaterStream:
        return OilWaterStream(tree.oil, tree.water, oil_rate[edges], water_rate[edges])

    def cross_stage(pressure: Array, edges: Array) -> tuple[Array, None]:
        """Find the node pressures at the far ends of one stage's edges."""
        ends = jnp.stack([topology.inlet[edges], topology.outlet[edges]])
        near, far = jnp.where(topology.direction[edges] > 0, ends, ends[::-1])
        stage_pipes = Pipes(*(values[edges] for values in pipes))
        reached = traverse_pipe(stage_pipes, get_stream(edges), pressure[near], direction[edges])
        return pressure.at[far].set(reached - (direction * fixed_drop)[edges]), None

    # Every node but the separators starts one edge.
    at_inner_nodes = jnp.zeros((len(topology.inlet) - well_count, step_count))
    pressure = jnp.concatenate([bhp, separator_pressure + jnp.zeros(step_count), at_inner_nodes])
    if topology.stages.size:
        pressure, _ = lax.scan(cross_stage, pressure, topology.stages)

    inlet = pressure[topology.inlet]
    outlet = pressure[topology.outlet]
    velocity = compute_velocity(pipes, get_stream(slice(None)).at(jnp.minimum(inlet, outlet)))
    intake = get_stream(tree.pump_edges).at(inlet[tree.pump_edges])
    pump_states = pumps.operate(intake, (outlet - inlet)[tree.pump_edges])
    state = LiquidTreeState(pressure, oil_rate, water_rate, inlet - outlet, velocity, pump_states)
    return jax.tree.map(lambda values: values.T.reshape(*leading_shape, len(values)), state)
