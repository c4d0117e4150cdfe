"""The table of all quantities that can be reported, limited or used in an objective, and their values for wells.

To add a quantity that a study can limit:

1. Add an entry to `QUANTITIES`, and a dimension to `resopt.core.units` if none there fits. Put the quantity in
   `GAS_QUANTITIES` if it needs a network with gas, in `RESERVOIR_GAS_QUANTITIES` if it needs a deck with gas, or in
   `STEADY_STATE_QUANTITIES` if it cannot be had with a reservoir. A study
   then refuses a limit that it cannot compute. A name that ends in "_total" is refused in studies
   without a reservoir. Every other kind of study accepts the limit, so all of steps 2 to 4 apply to any other quantity.
2. For long-term studies, return its values under the same name, in internal units. A quantity of wells or of the field
   goes in `compute_quantities` below. A quantity of nodes or equipment goes in `resopt.problem.facilities`, in the
   quantities of both the liquid tree and the general network. The array is by report step and, unless the axis is None,
   by element. It must be a differentiable JAX function of the same step's arguments alone.
3. Steady-state and daily studies do not call `compute_quantities`. They take the quantities of nodes and equipment from
   the general network of step 2, and those of wells and of the field from `_compute_state_and_quantities` in
   `resopt.steady_state.simulate`, so add a quantity of wells or of the field there too.
4. The daily optimiser searches on a surrogate, which needs the quantity as well. In `resopt.daily.surrogate`, a
   quantity of a well, a node or equipment is computed along each route in `route_quantities`; a well's quantity is
   looked up in `_read_route` there without its "_rate". In `route_constraints`, add the quantity to
   `_INFLOW_QUANTITIES` if the well's rate alone decides it, and check that `_depends_on_pressure`, which goes by the
   ending of the name, gives the right answer. A total of the field or of a separator is a sum over routes, which is
   written in `formulation`. The surrogate takes its scales from the limit, so `fit` needs no change.
5. Name the quantity in docs/study.md; a test checks that the manual has every quantity. Test a limit on the quantity
   in each kind of study.

Nothing else needs a change: `[[limits]]`, the gradients, the shadow prices, `Outcome` and the result's variable all
follow from the table. By default a well's quantity is limited only while the well produces; the exceptions, BHP and
injection rates, are in `resopt.study.limits`. The quantities of cells are the simulator's own state, and cannot be
added to in this way.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from reservoir import LiveOil, OilWaterGas, Reservoir, WellOutput, fetch, interpolate
from resopt.core import units
from resopt.problem.facilities import Facilities

_MIN_LIQUID_RATE = 1e-9
"""The liquid rate, in m3/day, below which a ratio to it is taken as about zero, so as not to divide by zero."""


class Quantity(NamedTuple):
    """The definition of a physical value that is known at the end of every report step, or in a steady state."""

    axis: str | None
    """The kind of element that has a value each, such as "well" or "pump". None stands for one value for the field."""
    dimension: units.Dimension
    """The physical dimension, which converts between internal units and the model's."""
    description: str
    """The words for the quantity in messages, and its `long_name` in a result."""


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
"""The quantities of a network with gas, which comes from the deck or from a `[network.fluid]` table."""
RESERVOIR_GAS_QUANTITIES = {
    "gas_oil_ratio": Quantity("well", units.GAS_RATIO, "producing gas-oil ratio"),
    "bubble_point_margin": Quantity("well", units.PRESSURE, "BHP above the bubble point"),
    "gas_injection_rate": Quantity("well", units.GAS_RATE, "gas injection rate"),
    "field_gas_oil_ratio": Quantity(None, units.GAS_RATIO, "field gas-oil ratio"),
    "field_gas_injection_rate": Quantity(None, units.GAS_RATE, "field gas injection rate"),
    "field_gas_total": Quantity(None, units.GAS_VOLUME, "gas produced so far"),
    "field_gas_injection_total": Quantity(None, units.GAS_VOLUME, "gas injected so far"),
    "cell_gas_saturation": Quantity("cell", units.FRACTION, "cell gas saturation"),
    "cell_solution_gas": Quantity("cell", units.GAS_RATIO, "cell solution gas-oil ratio"),
}
"""The quantities that exist only in a long-term study of a deck with gas, which has the wells' gas rates too."""
STEADY_STATE_QUANTITIES = {
    "drawdown": Quantity("well", units.PRESSURE, "drawdown"),
    "field_handled_gas_rate": Quantity(None, units.GAS_RATE, "field gas rate with lift gas"),
}
"""The quantities that exist only in steady-state and daily studies, where the network has its own wells."""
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
    | RESERVOIR_GAS_QUANTITIES
    | STEADY_STATE_QUANTITIES
)
"""All quantities, by the name that limits, outcomes and results use."""
CELL_QUANTITIES = ("cell_pressure", "cell_water_saturation", "cell_gas_saturation", "cell_solution_gas")
"""The quantities of grid cells, in the order of the fields of `reservoir.ReservoirState`, which may have only two."""
VOLUME_KINDS = ("oil", "water", "injection", "gas", "gas_injection")
"""The words in the names of the cumulative volumes, in the order of the last axis of the simulator's volumes."""
FIELD_TOTALS = tuple(f"field_{kind}_total" for kind in VOLUME_KINDS)
"""The field's cumulative volumes, in the same order."""


class BubblePointCurves(NamedTuple):
    """The bubble point of each well's oil by the gas in it, which is zero throughout for oil that dissolves none."""

    solution_gas: Float[Any, "wells rows"]
    """The rising solution gas-oil ratios, in m3/m3."""
    bubble_point: Float[Any, "wells rows"]
    """The bubble points, in bar."""

    @classmethod
    def from_reservoir(cls, reservoir: Reservoir) -> "BubblePointCurves | None":
        """Return the curves in the PVT region of each well's last connection, or None for a reservoir without gas."""
        if not reservoir.fluid.has_gas:
            return None
        fluid, cells = fetch((reservoir.fluid, reservoir.completions.cell))
        regions = np.zeros(len(cells), int) if fluid.oil.region is None else fluid.oil.region[cells[:, -1]]
        if isinstance(fluid.oil, LiveOil):
            return cls(*(np.atleast_2d(rows)[regions] for rows in (fluid.oil.solution_gas, fluid.oil.bubble_point)))
        level = np.zeros((len(cells), 2))
        if not isinstance(fluid, OilWaterGas):
            level += np.atleast_1d(fluid.dissolved_gas.bubble_point)[regions, None]
        return cls(np.broadcast_to(np.arange(2.0), level.shape), level)

    def at(self, gas_oil_ratio: Float[Array, "steps wells"]) -> Float[Array, "steps wells"]:
        """Return the bubble point, in bar, of each well's oil with all the gas that the well produces."""
        wells = jnp.broadcast_to(jnp.arange(len(self.bubble_point)), gas_oil_ratio.shape)
        (pressure,) = interpolate(gas_oil_ratio, self.solution_gas, (self.bubble_point,), wells, extrapolate=True)
        return pressure


class DiscountedPrices(NamedTuple):
    """The prices of each report step, discounted to the start of the study. Costs are negative."""

    volumes: Float[Any, "steps kinds"]
    """The present value of one m3 of each of the `VOLUME_KINDS`."""
    power: Float[Any, " steps"]
    """The present value of drawing one kW throughout the step."""
    lift_gas: Float[Any, " steps"]
    """The present value of injecting one m3/day of lift gas throughout the step."""


def _divide_by_rate(numerator: Array, rate: Array) -> Array:
    """Return the ratio of two rates, or the numerator where the denominator is about zero."""
    return numerator / jnp.where(rate > _MIN_LIQUID_RATE, rate, 1.0)


def compute_quantities(
    facilities: Facilities | None,
    rates: Float[Array, "steps wells outputs"],
    totals: Float[Array, "steps kinds"],
    uptime: Any,
    bubble_points: BubblePointCurves | None,
) -> dict[str, Array]:
    """Compute all quantities of a long-term study but those of cells, in internal units.

    The quantities of a report step depend on that step's arguments alone. The field's rates and power are means over
    the time, with downtime counted. All other quantities are those that hold while the wells flow.

    Args:
        facilities: The surface network, or None for the quantities of wells and of the field alone.
        rates: The simulator's well outputs, with the columns of `reservoir.WellOutput`.
        totals: The field's cumulative `VOLUME_KINDS`, in m3.
        uptime: The fraction of the time for which each well flows, by report step and well.
        bubble_points: The bubble points of the wells' oil, or None for a reservoir without gas.
    """
    oil = rates[..., WellOutput.OIL]
    water = rates[..., WellOutput.WATER]
    injection = rates[..., WellOutput.INJECTION]
    bhp = rates[..., WellOutput.BHP]
    values = {"oil_rate": oil, "water_rate": water, "liquid_rate": oil + water, "injection_rate": injection}
    if bubble_points is not None:
        values["gas_rate"] = rates[..., WellOutput.GAS]
        values["gas_injection_rate"] = rates[..., WellOutput.GAS_INJECTION]
    values |= {f"field_{name}": (rate * uptime).sum(-1) for name, rate in values.items()}
    values |= {
        name: totals[..., column] for column, name in enumerate(FIELD_TOTALS) if name.replace("total", "rate") in values
    }
    values["bhp"] = bhp
    values["water_cut"] = _divide_by_rate(water, oil + water)
    if bubble_points is not None:
        values["gas_oil_ratio"] = _divide_by_rate(values["gas_rate"], oil)
        values["field_gas_oil_ratio"] = _divide_by_rate(values["field_gas_rate"], values["field_oil_rate"])
        values["bubble_point_margin"] = bhp - bubble_points.at(values["gas_oil_ratio"])
    if facilities is None:
        return values
    # The reservoir's gas rates prevail over the network's, which has only some of the wells.
    return facilities.compute_quantities(rates, jnp.broadcast_to(uptime, rates.shape[:-1])) | values


def compute_cash_flow(
    economics: DiscountedPrices, volumes: Float[Any, "steps wells kinds"], values: dict[str, Any]
) -> Float[Any, " steps"]:
    """Compute the discounted cash flow of each report step: revenue less the costs of water, gas and power.

    Args:
        economics: The discounted prices.
        volumes: Each well's `VOLUME_KINDS` within each step, in m3.
        values: The quantities, from which the field's power and lift gas rate are read if the study has them.
    """
    operating = economics.power * values.get("field_power", 0.0)
    operating = operating + economics.lift_gas * values.get("field_lift_gas_rate", 0.0)
    return (economics.volumes * volumes.sum(-2)).sum(-1) + operating
