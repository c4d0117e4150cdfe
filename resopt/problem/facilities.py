"""Surface networks as a study uses them: to compute their quantities, and to set the BHP of a reservoir's wells.

A long-term study has a `LiquidTreeNetwork` where that fast form applies, and else a `CoupledNetwork`. A study without a
deck has a `GeneralNetwork`. All quantities are in internal units, under their names in `QUANTITIES`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

import network
from reservoir import WellOutput

QuantityValues = dict[str, Array]
"""The values of quantities, by name."""

_MIN_LIQUID_RATE = 1e-9
"""A well with a lower liquid rate, in m3/day, has no water cut of its own."""
_PLACEHOLDER_SETTING = 1.0
"""The finite setting of a pump or choke that has none in the schedule, because its setting is worked back."""


def _name_pump_quantities(pumps: network.PumpState, intake_pressure: Array) -> QuantityValues:
    """Return the pumps' operating points under the names that limits and results use."""
    return {
        "pump_frequency": pumps.frequency,
        "pump_head": pumps.head,
        "pump_intake_rate": pumps.intake_rate,
        "pump_reference_rate": pumps.reference_rate,
        "pump_power": pumps.power,
        "pump_efficiency": pumps.efficiency,
        "pump_intake_pressure": intake_pressure,
    }


class LiquidTreeNetwork(NamedTuple):
    """A gathering tree without gas on a reservoir, whose state follows from the simulated rates and BHPs.

    Every well has a pump or choke with no fixed setting, so the network does not act on the reservoir.
    """

    network: network.LiquidTree
    wells: Int[Any, " wells"]
    """The index in the reservoir model of each of the tree's wells."""
    pipes: Int[Any, " pipes"]
    """The edges that are pipes."""
    chokes: Int[Any, " chokes"]
    """The edges that are chokes."""

    @property
    def pumps(self) -> Any:
        """The `PumpModel` of the network's pumps."""
        return self.network.pumps

    def with_solutions(self, rates: Array) -> "LiquidTreeNetwork":
        """Return the tree itself: unlike a `CoupledNetwork`, it needs no iteration and so keeps no solutions."""
        return self

    def compute_quantities(
        self, rates: Float[Array, "steps wells outputs"], uptime: Float[Array, "steps wells"]
    ) -> QuantityValues:
        """Compute the network's quantities in every report step from the simulator's well outputs.

        `uptime` is the share of each step for which each well flows. It weights the field's power only.
        """
        tree = self.network
        oil, water, bhp = (
            rates[..., self.wells, column] for column in (WellOutput.OIL, WellOutput.WATER, WellOutput.BHP)
        )
        state = network.solve_liquid_tree(tree, oil, water, bhp)
        delivers = tree.topology.delivers.T
        pump_wells = jnp.asarray(tree.topology.carries)[tree.pump_edges]
        pump_uptime = uptime[..., self.wells] @ pump_wells.T / pump_wells.sum(-1)
        intake_pressure = state.pressure[..., jnp.asarray(tree.topology.inlet)[tree.pump_edges]]
        return _name_pump_quantities(state.pumps, intake_pressure) | {
            "field_power": (state.pumps.power * pump_uptime).sum(-1),
            "node_pressure": state.pressure,
            "pipe_pressure_drop": state.pressure_drop[..., self.pipes],
            "pipe_velocity": state.velocity[..., self.pipes],
            "pipe_liquid_rate": (state.oil_rate + state.water_rate)[..., self.pipes],
            "choke_pressure_drop": state.pressure_drop[..., self.chokes],
            "separator_oil_rate": oil @ delivers,
            "separator_water_rate": water @ delivers,
            "separator_liquid_rate": (oil + water) @ delivers,
        }


class GeneralNetwork(NamedTuple):
    """A surface network of any shape, with the indices that turn its solution into named quantities.

    Its wells are the producers, and then the injectors.
    """

    circuit: network.Circuit
    locations: network.ElementLocations
    pumps_and_chokes: network.PumpsAndChokes
    well_branches: Int[Any, " wells"]
    """The branch that starts or ends at each well."""
    injects: Bool[Any, " wells"]
    """Whether each well is an injector."""
    pipes: Int[Any, " pipes"]
    """The elements that are pipes."""
    has_cv: Bool[Any, " chokes"]
    """Whether each choke has a flow coefficient, without which it has no opening."""
    separators: Int[Any, " separators"]
    """The nodes that are separators."""

    def with_wells(
        self,
        max_rate: Any,
        is_rate_controlled: Any,
        *,
        pressure: Array,
        resistance: Array,
        water_cut: Array,
        gas_oil_ratio: Array | None = None,
    ) -> "GeneralNetwork":
        """Return the network with other rate limits and other linear inflow relations for its wells.

        Args:
            max_rate: Each well's highest liquid rate in m3/day, which is its rate if it is rate-controlled.
            is_rate_controlled: Whether each well is held to `max_rate` whatever the pressures.
            pressure: The BHP in bar at which each well's rate is zero.
            resistance: The inverse of each well's productivity or injectivity, in bar per m3/day.
            water_cut: The water cut of each well.
            gas_oil_ratio: Each well's producing gas-oil ratio in m3/m3, or None to keep the network's own.
        """
        branches: network.Branches = jax.tree.map(jnp.asarray, self.circuit.branches)
        at = self.well_branches

        def update_terminals(terminals: network.Terminal, is_own: Array) -> network.Terminal:
            """Set the inflow of the wells that are at this end of their branches."""

            def merge(old: Array, new: Array | None) -> Array:
                return old if new is None else old.at[at].set(jnp.where(is_own, new, old[at]))

            return terminals._replace(
                pressure=merge(terminals.pressure, pressure),
                resistance=merge(terminals.resistance, resistance),
                water_cut=merge(terminals.water_cut, water_cut),
                gas_oil_ratio=merge(terminals.gas_oil_ratio, gas_oil_ratio),
            )

        branches = branches._replace(
            start=update_terminals(branches.start, ~self.injects),
            end=update_terminals(branches.end, self.injects),
            max_rate=branches.max_rate.at[at].set(max_rate),
            rate_controlled=branches.rate_controlled.at[at].set(is_rate_controlled),
        )
        return self._replace(circuit=self.circuit._replace(branches=branches))

    def with_settings(self, settings: network.EquipmentSettings) -> "GeneralNetwork":
        """Return the network with other pump frequencies, choke openings and lift-gas rates."""
        return self._replace(circuit=self.circuit._replace(settings=settings))

    def compute_state(self, solution: network.NetworkSolution) -> network.NetworkState:
        """Compute the state of the network's elements and nodes from the solution of its circuit."""
        return network.compute_results(self.circuit, self.locations, self.pumps_and_chokes, solution)

    def compute_quantities(self, state: network.NetworkState) -> QuantityValues:
        """Return the named quantities of the equipment and the nodes in a state, and with gas each well's gas rate."""
        elements = state.elements
        oil, water, gas = (rate[self.separators] for rate in state.arriving_rates)
        drop = elements.inlet_pressure - elements.outlet_pressure
        values = {
            "node_pressure": state.pressure,
            "pipe_pressure_drop": drop[self.pipes],
            "pipe_velocity": elements.velocity[self.pipes],
            "pipe_liquid_rate": (elements.rates.oil + elements.rates.water)[self.pipes],
            "choke_pressure_drop": drop[self.pumps_and_chokes.choke_elements],
            "separator_oil_rate": oil,
            "separator_water_rate": water,
            "separator_liquid_rate": oil + water,
        }
        if state.pumps is not None:
            values |= _name_pump_quantities(state.pumps, elements.inlet_pressure[self.pumps_and_chokes.pump_elements])
        if self.pumps_and_chokes.chokes is not None:
            values["choke_opening"] = state.opening * self.has_cv
        if isinstance(self.circuit.fluid, network.DeadLiquids):
            return values
        if isinstance(self.circuit.fluid, network.BlackOil):
            values["node_temperature"] = state.temperature
        return values | {
            "gas_rate": state.inlet_rates.gas[self.well_branches],
            "lift_gas_rate": state.lift_gas,
            "pipe_gas_rate": elements.rates.gas[self.pipes],
            "pipe_erosion_ratio": elements.erosion_ratio[self.pipes],
            "pump_intake_gas_fraction": state.intake_gas_fraction,
            "separator_gas_rate": gas,
        }


class CoupledNetwork(NamedTuple):
    """A `GeneralNetwork` on a reservoir. It implements the simulator's protocol for a network that sets wells' BHPs.

    Arrays by well are by the reservoir model's wells. The equipment's settings travel through the simulator's schedule
    in extra columns beside the wells' limits, so that they can be controls like any other.
    """

    general_network: GeneralNetwork
    wells: Int[Any, " network_wells"]
    """The index in the reservoir model of each of the network's wells."""
    driven: Bool[Any, " wells"]
    """Whether the network sets each well's BHP, because the well has no pump or choke without a setting."""
    setting_positions: network.EquipmentSettings
    """The position of each setting in the flattened array of `settings`, or -1 for one that is worked back."""
    uptime_weights: dict[str, Float[Any, "wells elements"]]
    """For the axes "pump" and "gas_lift": the weights by which the wells' uptimes average to each element's."""
    settings: Float[Any, "wells settings"]
    """An array of zeros that has the shape of the schedule's extra columns."""
    solutions: network.NetworkSolution | None = None
    """The network's solution in each report step, once `with_solutions` has found them."""
    has_reservoir_gas: Bool[Any, ""] | None = None
    """True if each well brings the gas that the reservoir gives it, and None if the network states a gas-oil ratio."""

    @property
    def pumps(self) -> Any:
        """The `PumpModel` of the network's pumps, or None if it has none."""
        return self.general_network.pumps_and_chokes.pumps

    def _apply_settings(self, settings: Float[Array, "wells settings"]) -> GeneralNetwork:
        """Return the network with the equipment's settings taken from the schedule's extra columns."""
        flat = jnp.append(settings.ravel(), _PLACEHOLDER_SETTING)
        return self.general_network.with_settings(
            network.EquipmentSettings(*(flat[positions] for positions in self.setting_positions))
        )

    def required_bhp(self, supply: Array, productivity: Array, settings: Array, rates: Array) -> tuple[Array, Array]:
        """Solve the network against the wells' linearised inflow, and return the BHP that it requires of each well.

        Args:
            supply: By well: the BHP in bar at which it would just flow, its water cut, the highest liquid rate in
                m3/day that its other limits allow, and in a deck with gas its gas-oil ratio in m3/m3.
            productivity: Each well's productivity or injectivity in m3/day per bar.
            settings: The schedule's extra columns, which hold the equipment's settings.
            rates: The liquid rates in m3/day from which the wells start, or NaN to start from high rates.

        Returns:
            By well: the BHP in bar, which is NaN if the network did not converge; and whether the well flows. A well
            outside the network has a BHP of zero, and does not flow.
        """
        pressure, water_cut, max_rate, *gas = supply[self.wells].T
        resistance = 1 / productivity[self.wells]
        at = self.general_network.well_branches
        general = self._apply_settings(settings).with_wells(
            max_rate,
            ~self.driven[self.wells],
            pressure=pressure,
            resistance=resistance,
            water_cut=water_cut,
            gas_oil_ratio=gas[0] if gas else None,
        )
        start_rates = jnp.full(len(general.circuit.branches.max_rate), jnp.nan).at[at].set(rates[self.wells])
        solution: network.NetworkSolution = network.solve(general.circuit, start_rates)
        rate = network.compute_branch_rates(general.circuit, solution.unknowns.branches)[at]
        bhp = pressure + jnp.where(general.injects, -1, 1) * (solution.pressure_residual[at] - resistance * rate)
        zeros = jnp.zeros(len(supply))
        bhp_by_well = zeros.at[self.wells].set(jnp.where(solution.converged, bhp, jnp.nan))
        return bhp_by_well, zeros.at[self.wells].set(rate) > 0

    def _hold_to_outputs(self, outputs: Float[Array, "wells outputs"]) -> GeneralNetwork:
        """Return the network with every well held to the rate, composition and BHP of one simulated report step."""
        oil, water, injection, gas, _, bhp = outputs[self.wells, : WellOutput.SHORTFALL].T
        liquid = oil + water
        water_cut = jnp.clip(water / jnp.where(liquid > _MIN_LIQUID_RATE, liquid, 1.0), 0, 1)
        gas_oil_ratio = jnp.maximum(gas, 0) / jnp.where(oil > _MIN_LIQUID_RATE, oil, 1.0)
        settings = outputs[:, len(WellOutput) :]
        return self._apply_settings(settings).with_wells(
            jnp.maximum(liquid + injection, 0),
            True,
            pressure=bhp,
            resistance=0 * bhp,
            water_cut=water_cut,
            gas_oil_ratio=None if self.has_reservoir_gas is None else gas_oil_ratio,
        )

    @jax.jit
    def with_solutions(self, rates: Float[Array, "steps wells outputs"]) -> "CoupledNetwork":
        """Return the network with its solution in every report step, for the simulator's well outputs.

        The programs for the quantities and their derivatives then need no solver of their own. Steps are solved one at
        a time, since each takes its own number of iterations.
        """
        solutions = lax.map(lambda outputs: network.solve(self._hold_to_outputs(outputs).circuit), rates)
        return self._replace(solutions=solutions)

    def compute_step_quantities(self, step: tuple[Array, network.NetworkSolution]) -> QuantityValues:
        """Return the quantities of one report step from its well outputs and its solution; NaN if that failed."""
        outputs, stored_solution = step
        general = self._hold_to_outputs(outputs)
        solution: network.NetworkSolution = network.with_implicit_derivatives(general.circuit, stored_solution)
        values = general.compute_quantities(general.compute_state(solution))
        if "gas_rate" in values:
            values["gas_rate"] = jnp.zeros(len(outputs)).at[self.wells].set(values["gas_rate"])
        return {name: value * jnp.where(solution.converged, 1.0, jnp.nan) for name, value in values.items()}

    def compute_quantities(
        self, rates: Float[Array, "steps wells outputs"], uptime: Float[Array, "steps wells"]
    ) -> QuantityValues:
        """Compute the network's quantities in every report step from the simulator's well outputs.

        `uptime` is the share of each step for which each well flows. It weights the field's power and gas rates only.
        """
        ready: CoupledNetwork
        ready = (
            self.with_solutions(lax.stop_gradient(rates)) if self.solutions is None else jax.tree.map(jnp.asarray, self)
        )
        values = lax.map(ready.compute_step_quantities, (rates, ready.solutions))
        if "pump_power" in values:
            values["field_power"] = (values["pump_power"] * (uptime @ self.uptime_weights["pump"])).sum(-1)
        if "gas_rate" in values:
            values["field_gas_rate"] = (values["gas_rate"] * uptime).sum(-1)
            lift_gas_uptime = uptime @ self.uptime_weights["gas_lift"]
            values["field_lift_gas_rate"] = (values["lift_gas_rate"] * lift_gas_uptime).sum(-1)
        return values


Facilities = LiquidTreeNetwork | CoupledNetwork
"""The surface network of a long-term study."""
