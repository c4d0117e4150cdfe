"""What is reported of a segment's substeps beside the wells' outputs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir.model import Coefficients, Controls, Output, State, unpacked
from reservoir.properties import phases
from reservoir.solver import Segment, begin, mean_pressure, program
from reservoir.wells import at_connections, conductances, tubing_head_pressure, wellbore


class Report(NamedTuple):
    """At the end of each substep. What a model does not have is None."""

    mean_pressure: Float[Array, " slots"]
    inflow: Float[Array, "slots 3 wells"]
    """Of producers: the BHP at which each would just flow, its liquid for each bar below that, and its water cut."""
    thp: Float[Array, "slots wells"] | None
    influx: Float[Array, " slots"] | None
    """The water that all aquifers have given so far, m3."""


def _inflow(model: Coefficients, state: State, controls: Controls, outputs: Array) -> Array:
    water, oil, _ = conductances(model, *phases(model.well_fluid, *at_connections(model, state)), controls)
    productivity, liquid = (water + oil).sum(-1), outputs[:, Output.OIL] + outputs[:, Output.WATER]
    cut = jnp.where(liquid > 1e-6, outputs[:, Output.WATER] / liquid, water.sum(-1) / productivity)
    line = jnp.stack([outputs[:, Output.BHP] + liquid / productivity, productivity, jnp.clip(cut, 0, 1)])
    return jnp.where(controls.injector | (productivity <= 0), jnp.nan, line)


@program
def report(model: Coefficients, controls: Controls, segment: Segment) -> Report:
    """`controls` are given slot by slot."""

    def one(states: tuple[State, ...], memories: tuple[Array, ...], given: Controls, outputs: Array) -> Report:
        thp = influx = None
        if given.tubing is not None:
            acting = begin(model, states[0], memories[0], given, jnp.ones(())).wells.controls
            _, density = wellbore(model, at_connections(model, states[0]), acting)
            water = outputs[:, Output.WATER] + outputs[:, Output.INJECTION]
            thp = tubing_head_pressure(model, acting, density, outputs[:, Output.OIL], water, outputs[:, Output.BHP])
        if model.aquifers is not None:
            influx = jnp.vdot(unpacked(model, memories[1]).depletion, model.aquifers.capacity)
        return Report(mean_pressure(model, states[1]), _inflow(model, states[1], given, outputs), thp, influx)

    sides = (slice(-1), slice(1, None))
    states = tuple(State(*(values[side] for values in segment.states)) for side in sides)
    return jax.vmap(one)(states, tuple(segment.memories[side] for side in sides), controls, segment.outputs)
