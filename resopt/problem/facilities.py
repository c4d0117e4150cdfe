"""Networks as a study uses them: for their quantities, and to drive the wells of a reservoir."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

import network
from reservoir import Output

Values = dict[str, Array]


def _of_pumps(pumps: Any, intake: Array) -> Values:
    return {f"pump_{name}": value for name, value in pumps._asdict().items()} | {"pump_intake_pressure": intake}


class Tree(NamedTuple):
    """A tree of liquid, the model's wells that feed it, and which of its edges are pipes and chokes."""

    network: network.Network
    wells: Int[Any, " wells"]
    pipes: Int[Any, " pipes"]
    chokes: Int[Any, " chokes"]

    @property
    def pumps(self) -> Any:
        """Their `Pumps`."""
        return self.network.pumps

    def solved(self, rates: Array) -> "Tree":
        """There is nothing to solve."""
        return self

    def quantities(self, rates: Float[Array, "steps wells outputs"], uptime: Float[Array, "steps wells"]) -> Values:
        """From the simulator's results."""
        net = self.network
        oil, water, bhp = (rates[..., self.wells, column] for column in (Output.OIL, Output.WATER, Output.BHP))
        state, delivers = network.evaluate(net, oil, water, bhp), net.topology.delivers.T
        lifts = jnp.asarray(net.topology.carries)[net.pump_edges]
        running = uptime[..., self.wells] @ lifts.T / lifts.sum(-1)
        return _of_pumps(state.pumps, state.pressure[..., jnp.asarray(net.topology.inlet)[net.pump_edges]]) | {
            "field_power": (state.pumps.power * running).sum(-1),
            "node_pressure": state.pressure,
            "pipe_pressure_drop": state.pressure_drop[..., self.pipes],
            "pipe_velocity": state.velocity[..., self.pipes],
            "pipe_liquid_rate": (state.oil_rate + state.water_rate)[..., self.pipes],
            "choke_pressure_drop": state.pressure_drop[..., self.chokes],
            "separator_oil_rate": oil @ delivers,
            "separator_water_rate": water @ delivers,
            "separator_liquid_rate": (oil + water) @ delivers,
        }


class Mesh(NamedTuple):
    """A network of any shape. Its wells are the producers, then the injectors."""

    circuit: network.Circuit
    places: network.Places
    machines: network.Machines
    well_branches: Int[Any, " wells"]
    injects: Bool[Any, " wells"]
    pipes: Int[Any, " pipes"]
    has_cv: Bool[Any, " chokes"]
    separators: Int[Any, " separators"]
    """Their nodes."""

    def with_wells(self, most: Any, held: Any, **inflow: Array) -> "Mesh":
        """With other rates to keep to, and other values in fields of the wells' terminals."""
        branches, at = jax.tree.map(jnp.asarray, self.circuit.branches), self.well_branches

        def changed(terminal: network.Terminal, own: Array) -> network.Terminal:
            old = {key: getattr(terminal, key) for key in inflow}
            return terminal._replace(
                **{k: old[k].at[at].set(jnp.where(own, new, old[k][at])) for k, new in inflow.items()}
            )

        branches = branches._replace(
            start=changed(branches.start, ~self.injects),
            end=changed(branches.end, self.injects),
            most=branches.most.at[at].set(most),
            held=branches.held.at[at].set(held),
        )
        return self._replace(circuit=self.circuit._replace(branches=branches))

    def with_settings(self, settings: network.Settings) -> "Mesh":
        """Of every pump, choke and gas lift."""
        return self._replace(circuit=self.circuit._replace(settings=settings))

    def state(self, solution: network.Solution) -> network.State:
        """Of its elements and nodes."""
        return network.survey(self.circuit, self.places, self.machines, solution)

    def quantities(self, state: network.State) -> Values:
        """Those of its equipment and nodes, and each well's gas."""
        elements, (oil, water, gas) = state.elements, (each[self.separators] for each in state.arriving)
        drop = elements.inlet_pressure - elements.outlet_pressure
        values = {
            "node_pressure": state.pressure,
            "pipe_pressure_drop": drop[self.pipes],
            "pipe_velocity": elements.velocity[self.pipes],
            "pipe_liquid_rate": (elements.rates.oil + elements.rates.water)[self.pipes],
            "choke_pressure_drop": drop[self.machines.choke_elements],
            "separator_oil_rate": oil,
            "separator_water_rate": water,
            "separator_liquid_rate": oil + water,
        }
        if state.pumps is not None:
            values |= _of_pumps(state.pumps, elements.inlet_pressure[self.machines.pump_elements])
        if self.machines.chokes is not None:
            values["choke_opening"] = state.opening * self.has_cv
        if isinstance(self.circuit.fluid, network.DeadLiquids):
            return values
        return values | {
            "gas_rate": state.entering.gas[self.well_branches],
            "lift_gas_rate": state.lift_gas,
            "node_temperature": state.temperature,
            "pipe_gas_rate": elements.rates.gas[self.pipes],
            "pipe_erosion_ratio": elements.erosion[self.pipes],
            "pump_intake_gas_fraction": state.intake_gas,
            "separator_gas_rate": gas,
        }


class Coupled(NamedTuple):
    """A mesh on a reservoir, and its `Surface`. Arrays by well are by the model's."""

    mesh: Mesh
    wells: Int[Any, " own"]
    driven: Bool[Any, " wells"]
    slots: network.Settings
    """Each setting's place among the flattened settings that go with the wells' limits, or -1."""
    shares: dict[str, Float[Any, "wells elements"]]
    """For pumps and gas lifts: the weights of the wells' times in production that make each one's."""
    settings: Float[Any, "wells settings"]
    solutions: network.Solution | None = None
    """By step, if they are known."""

    @property
    def pumps(self) -> Any:
        """Their `Pumps`."""
        return self.mesh.machines.pumps

    def _set(self, settings: Float[Array, "wells settings"]) -> Mesh:
        flat = jnp.append(settings.ravel(), 1.0)
        return self.mesh.with_settings(network.Settings(*(flat[slots] for slots in self.slots)))

    def needs(self, supply: Array, productivity: Array, settings: Array, rates: Array) -> tuple[Array, Array]:
        """See `reservoir.Surface`."""
        (pressure, cut, most) = supply[self.wells].T
        resistance = 1 / productivity[self.wells]
        at = self.mesh.well_branches
        mesh = self._set(settings).with_wells(
            most, ~self.driven[self.wells], pressure=pressure, resistance=resistance, water_cut=cut
        )
        found = network.solve(
            mesh.circuit, jnp.full(len(mesh.circuit.branches.most), jnp.nan).at[at].set(rates[self.wells])
        )
        rate = network.rate_of(mesh.circuit, found.point.branches)[at]
        bhp = pressure + jnp.where(mesh.injects, -1, 1) * (found.lack[at] - resistance * rate)
        none = jnp.zeros(len(supply))
        return none.at[self.wells].set(jnp.where(found.converged, bhp, jnp.nan)), none.at[self.wells].set(rate) > 0

    def _at_rates(self, outputs: Float[Array, "wells outputs"]) -> Mesh:
        oil, water, injection, bhp = outputs[self.wells, : Output.SHORTFALL].T
        liquid = oil + water
        cut = jnp.clip(water / jnp.where(liquid > 1e-9, liquid, 1.0), 0, 1)
        return self._set(outputs[:, len(Output) :]).with_wells(
            jnp.maximum(liquid + injection, 0), True, pressure=bhp, resistance=0 * bhp, water_cut=cut
        )

    @jax.jit
    def solved(self, rates: Float[Array, "steps wells outputs"]) -> "Coupled":
        """For these results, so that the programs of their quantities and derivatives need no solver of their own.

        A step at a time, since each takes its own number of iterations.
        """
        return self._replace(solutions=lax.map(lambda outputs: network.solve(self._at_rates(outputs).circuit), rates))

    def _of_step(self, step: tuple[Array, network.Solution]) -> Values:
        outputs, mesh = step[0], self._at_rates(step[0])
        found = network.following(mesh.circuit, step[1])
        values = mesh.quantities(mesh.state(found))
        if "gas_rate" in values:
            values["gas_rate"] = jnp.zeros(len(outputs)).at[self.wells].set(values["gas_rate"])
        return {name: value * jnp.where(found.converged, 1.0, jnp.nan) for name, value in values.items()}

    def quantities(self, rates: Float[Array, "steps wells outputs"], uptime: Float[Array, "steps wells"]) -> Values:
        """From the simulator's results."""
        own = self.solved(lax.stop_gradient(rates)) if self.solutions is None else jax.tree.map(jnp.asarray, self)
        values = lax.map(own._of_step, (rates, own.solutions))
        if "pump_power" in values:
            values["field_power"] = (values["pump_power"] * (uptime @ self.shares["pump"])).sum(-1)
        if "gas_rate" in values:
            values["field_gas_rate"] = (values["gas_rate"] * uptime).sum(-1)
            values["field_lift_gas_rate"] = (values["lift_gas_rate"] * (uptime @ self.shares["gas_lift"])).sum(-1)
        return values


Facilities = Tree | Coupled
