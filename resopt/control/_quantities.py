"""Everything that can be reported, limited or used in an objective, under one name each."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

import network
from reservoir import Output
from resopt.io import _units as units


class Quantity(NamedTuple):
    """A value at the end of every step: one for the field (`axis` is None), or one for each element of a kind."""

    axis: str | None
    dimension: units.Dimension
    description: str


QUANTITIES = {
    "oil_rate": Quantity("well", units.RATE, "oil production rate"),
    "water_rate": Quantity("well", units.RATE, "water production rate"),
    "liquid_rate": Quantity("well", units.RATE, "liquid production rate"),
    "water_cut": Quantity("well", units.FRACTION, "water cut"),
    "injection_rate": Quantity("well", units.RATE, "water injection rate"),
    "bhp": Quantity("well", units.PRESSURE, "bottom-hole pressure"),
    "field_oil_rate": Quantity(None, units.RATE, "field oil rate"),
    "field_water_rate": Quantity(None, units.RATE, "field water rate"),
    "field_liquid_rate": Quantity(None, units.RATE, "field liquid rate"),
    "field_injection_rate": Quantity(None, units.RATE, "field injection rate"),
    "field_oil_total": Quantity(None, units.VOLUME, "oil produced so far"),
    "field_water_total": Quantity(None, units.VOLUME, "water produced so far"),
    "field_injection_total": Quantity(None, units.VOLUME, "water injected so far"),
    "field_power": Quantity(None, units.POWER, "power of all pumps"),
    "node_pressure": Quantity("node", units.PRESSURE, "node pressure"),
    "pipe_pressure_drop": Quantity("pipe", units.PRESSURE, "pipe pressure drop"),
    "pipe_velocity": Quantity("pipe", units.VELOCITY, "pipe velocity"),
    "choke_pressure_drop": Quantity("choke", units.PRESSURE, "choke pressure drop"),
    "pump_frequency": Quantity("pump", units.FREQUENCY, "pump frequency"),
    "pump_head": Quantity("pump", units.LENGTH, "pump head"),
    "pump_intake_pressure": Quantity("pump", units.PRESSURE, "pump intake pressure"),
    "pump_intake_rate": Quantity("pump", units.LOCAL_RATE, "pump intake rate"),
    "pump_reference_rate": Quantity("pump", units.LOCAL_RATE, "pump intake rate at the reference frequency"),
    "pump_power": Quantity("pump", units.POWER, "pump power"),
    "separator_oil_rate": Quantity("separator", units.RATE, "separator oil rate"),
    "separator_water_rate": Quantity("separator", units.RATE, "separator water rate"),
    "separator_liquid_rate": Quantity("separator", units.RATE, "separator liquid rate"),
    "cell_pressure": Quantity("cell", units.PRESSURE, "cell pressure"),
    "cell_water_saturation": Quantity("cell", units.FRACTION, "cell water saturation"),
}
CELL_QUANTITIES = ("cell_pressure", "cell_water_saturation")
"""In the order of `reservoir.State`."""


class Facilities(NamedTuple):
    """A network, the model's wells that feed it, and which of its edges are pipes and chokes."""

    network: network.Network
    wells: Int[Any, " wells"]
    pipes: Int[Any, " pipes"]
    chokes: Int[Any, " chokes"]


class Economics(NamedTuple):
    """What each step's flows are worth at the start."""

    volumes: Float[Any, "steps 3"]
    """Per m3 of oil, water and injection."""
    power: Float[Any, " steps"]
    """Per kW held through the step."""


def compute(
    facilities: Facilities | None,
    rates: Float[Array, "steps wells 5"],
    totals: Float[Array, "steps 3"],
    uptime: Any = 1.0,
) -> dict[str, Array]:
    """All quantities but the cells', in internal units. Each step's depend on that step's arguments alone.

    `uptime` is by step and well. The field's rates and power are means over the time; all else is while wells flow.
    """
    oil, water, injection, bhp = (rates[..., i] for i in (Output.OIL, Output.WATER, Output.INJECTION, Output.BHP))
    values = {"oil_rate": oil, "water_rate": water, "liquid_rate": oil + water, "injection_rate": injection}
    values |= {f"field_{name}": (rate * uptime).sum(-1) for name, rate in values.items()}
    values |= {f"field_{name}_total": totals[..., i] for i, name in enumerate(("oil", "water", "injection"))}
    values |= {"bhp": bhp, "water_cut": water / jnp.where(oil + water > 1e-9, oil + water, 1.0)}
    if facilities is None:
        return values
    net = facilities.network
    oil, water, bhp = (by_well[..., facilities.wells] for by_well in (oil, water, bhp))
    state, delivers = network.evaluate(net, oil, water, bhp), net.topology.delivers.T
    lifts = jnp.asarray(net.topology.carries)[net.pump_edges]
    running = jnp.broadcast_to(uptime, rates.shape[:-1])[..., facilities.wells] @ lifts.T / lifts.sum(-1)
    values |= {f"pump_{name}": value for name, value in state.pumps._asdict().items()}
    return values | {
        "field_power": (state.pumps.power * running).sum(-1),
        "node_pressure": state.pressure,
        "pipe_pressure_drop": state.pressure_drop[..., facilities.pipes],
        "pipe_velocity": state.velocity[..., facilities.pipes],
        "choke_pressure_drop": state.pressure_drop[..., facilities.chokes],
        "pump_intake_pressure": state.pressure[..., jnp.asarray(net.topology.inlet)[net.pump_edges]],
        "separator_oil_rate": oil @ delivers,
        "separator_water_rate": water @ delivers,
        "separator_liquid_rate": (oil + water) @ delivers,
    }


def cash_flow(
    economics: Economics, volumes: Float[Any, "steps wells 3"], values: dict[str, Any]
) -> Float[Any, " steps"]:
    """Each step's discounted cash flow."""
    return (economics.volumes * volumes.sum(-2)).sum(-1) + economics.power * values.get("field_power", 0.0)
