"""Everything that can be reported, limited or used in an objective, under one name each."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir import Output
from resopt.core import units
from resopt.problem.facilities import Facilities


class Quantity(NamedTuple):
    """A value at the end of every step: one for the field (`axis` is None), or one for each element of a kind."""

    axis: str | None
    dimension: units.Dimension
    description: str


GAS_QUANTITIES = {
    "gas_rate": Quantity("well", units.GAS_RATE, "gas production rate"),
    "lift_gas_rate": Quantity("gas_lift", units.GAS_RATE, "lift gas rate"),
    "field_gas_rate": Quantity(None, units.GAS_RATE, "field gas rate"),
    "field_lift_gas_rate": Quantity(None, units.GAS_RATE, "field lift gas rate"),
    "node_temperature": Quantity("node", units.TEMPERATURE, "node temperature"),
    "pipe_gas_rate": Quantity("pipe", units.GAS_RATE, "pipe gas rate"),
    "pipe_erosion_ratio": Quantity("pipe", units.FRACTION, "pipe velocity over the erosional velocity"),
    "pump_intake_gas_fraction": Quantity("pump", units.FRACTION, "free gas at the pump intake"),
    "separator_gas_rate": Quantity("separator", units.GAS_RATE, "separator gas rate"),
}
"""Those of a network that has a fluid of its own."""
STEADY_QUANTITIES = {
    "drawdown": Quantity("well", units.PRESSURE, "drawdown"),
    "field_handled_gas_rate": Quantity(None, units.GAS_RATE, "field gas rate with lift gas"),
}
"""Those of a network that has wells of its own."""
QUANTITIES = (
    {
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
        "pipe_liquid_rate": Quantity("pipe", units.RATE, "pipe liquid rate"),
        "choke_opening": Quantity("choke", units.FRACTION, "choke opening"),
        "choke_pressure_drop": Quantity("choke", units.PRESSURE, "choke pressure drop"),
        "pump_frequency": Quantity("pump", units.FREQUENCY, "pump frequency"),
        "pump_head": Quantity("pump", units.LENGTH, "pump head"),
        "pump_intake_pressure": Quantity("pump", units.PRESSURE, "pump intake pressure"),
        "pump_intake_rate": Quantity("pump", units.LOCAL_RATE, "pump intake rate"),
        "pump_reference_rate": Quantity("pump", units.LOCAL_RATE, "pump intake rate at the reference frequency"),
        "pump_power": Quantity("pump", units.POWER, "pump power"),
        "pump_efficiency": Quantity("pump", units.FRACTION, "pump efficiency"),
        "separator_oil_rate": Quantity("separator", units.RATE, "separator oil rate"),
        "separator_water_rate": Quantity("separator", units.RATE, "separator water rate"),
        "separator_liquid_rate": Quantity("separator", units.RATE, "separator liquid rate"),
        "cell_pressure": Quantity("cell", units.PRESSURE, "cell pressure"),
        "cell_water_saturation": Quantity("cell", units.FRACTION, "cell water saturation"),
    }
    | GAS_QUANTITIES
    | STEADY_QUANTITIES
)
CELL_QUANTITIES = ("cell_pressure", "cell_water_saturation")
"""In the order of `reservoir.State`."""


class Economics(NamedTuple):
    """What each step's flows are worth at the start."""

    volumes: Float[Any, "steps 3"]
    """Per m3 of oil, water and injection."""
    power: Float[Any, " steps"]
    """Per kW held through the step."""
    lift_gas: Float[Any, " steps"]
    """Per m3/day held through the step."""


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
    return values | facilities.quantities(rates, jnp.broadcast_to(uptime, rates.shape[:-1]))


def cash_flow(
    economics: Economics, volumes: Float[Any, "steps wells 3"], values: dict[str, Any]
) -> Float[Any, " steps"]:
    """Each step's discounted cash flow."""
    running = economics.power * values.get("field_power", 0.0)
    running = running + economics.lift_gas * values.get("field_lift_gas_rate", 0.0)
    return (economics.volumes * volumes.sum(-2)).sum(-1) + running
