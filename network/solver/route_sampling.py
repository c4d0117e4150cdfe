"""The pressure traverse of single routes at many sample points, from which the daily surrogate is fitted.

A route is a chain of elements in series, taken apart from the rest of the network. A route's pumps are numbered along
it by slot, and so are its chokes and its points of lift-gas injection.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import NDArray

from network.equipment import PumpState, find_choke_opening
from network.fluids import FluidModel, Phases, Rates
from network.jit import jit_unoptimised
from network.solver.pressure_traverse import BranchProfiles, traverse_branches
from network.solver.results import compute_pipe_states
from network.topology import (
    Branches,
    Circuit,
    CircuitElement,
    Equipment,
    EquipmentSettings,
    GraphBranch,
    StepKind,
    Steps,
    build_stages,
)

_CHUNK_SIZE = 256
"""Samples are evaluated in chunks of this size, so that any number of them shares one compiled program."""
_STAGE_MULTIPLE = 48
"""The number of stages is rounded up to a multiple of this, so that many networks share one compiled program."""


class RouteSamples(NamedTuple):
    """Sample points of routes: for each, a route, its inlet stream, its outlet pressure and its settings."""

    route: Int[Any, " samples"]
    rates: Rates
    """The surface rates at the inlet in m3/day."""
    temperature: Float[Any, " samples"]
    """The temperature at the inlet in Celsius."""
    pressure: Float[Any, " samples"]
    """The pressure at the outlet in bar."""
    surplus_pressure: Float[Any, " samples"]
    """The drop in bar that the route's free step takes, beyond the drop of its own law."""
    settings: EquipmentSettings
    """The settings by slot, as in `RouteSampler.setting_items`, and then by sample."""


class RouteResults(NamedTuple):
    """The conditions along routes at sample points. Arrays are by stage or by slot, and then by sample."""

    profile: BranchProfiles
    velocity: Any
    """By stage, the mixture velocity in m/s."""
    erosion_ratio: Any
    """By stage, the velocity over the erosional velocity."""
    acceleration_share: Any
    """By stage, the share of the pressure gradient that goes into acceleration."""
    pumps: PumpState | None
    """By slot, the operating point of each pump. This and the next field are None if no route has a pump."""
    intake_gas_fraction: Any
    """By slot, the free gas at each pump's intake, as a share of the in-situ volume."""
    opening: Any
    """By slot, the opening at which each choke would take the drop that it has; None if no choke has a Cv."""


class _Slots(NamedTuple):
    """Where one kind of equipment (pumps, chokes or lift gas) lies along the routes."""

    stages: Int[Any, "slots routes"]
    """The stage of each slot. A route with fewer slots has arbitrary stages in the rest."""
    items: Int[Any, "slots routes"]
    """The index in the network of the equipment in each slot, or -1."""
    by_step: Int[Any, "stages routes"]
    """The slot of each step, or -1."""


def _find_slots(is_present: NDArray, items: NDArray) -> _Slots:
    """Number the steps that have one kind of equipment along each route. Both arguments are by stage and route."""
    stages = np.argsort(~is_present, axis=0, kind="stable")[: is_present.sum(0).max()]
    return _Slots(
        stages=stages,
        items=np.take_along_axis(np.where(is_present, items, -1), stages, 0),
        by_step=np.where(is_present, is_present.cumsum(0) - 1, -1),
    )


@jax.jit
def _traverse_samples(circuit: Circuit, samples: RouteSamples) -> BranchProfiles:
    """Return the profiles of a circuit that has one branch for each sample."""
    return traverse_branches(circuit, samples.rates, samples.temperature, samples.pressure, samples.surplus_pressure)


@jit_unoptimised
def _compute_route_results(
    circuit: Circuit, samples: RouteSamples, profiles: BranchProfiles, pump_stages: NDArray, choke_stages: NDArray
) -> RouteResults:
    """Compute the states of the pipes, pumps and chokes from the profiles. The stages are by slot and sample."""

    def read_inlets(stages: NDArray) -> tuple[Phases, jax.Array, jax.Array]:
        """Return the inlet phases, the inlet pressures and the drops of some stages, flattened."""
        inlet, temperature, gas = (jnp.take_along_axis(values, stages, 0).ravel() for values in profiles)
        rates = Rates(jnp.tile(samples.rates.oil, len(stages)), jnp.tile(samples.rates.water, len(stages)), gas)
        drop = inlet - jnp.take_along_axis(profiles.pressure, stages + 1, 0).ravel()
        return circuit.fluid.at(rates, inlet, temperature), inlet, drop

    pumps = intake_gas_fraction = opening = None
    if circuit.pumps is not None:
        phases, _, drop = read_inlets(pump_stages)
        pumps = circuit.pumps.operate(phases.mixed, -drop, circuit.settings.frequency)
        intake_gas_fraction = phases.gas_fraction
    if circuit.chokes is not None:
        opening = find_choke_opening(circuit.chokes, *read_inlets(choke_stages))
    by_slot = jax.tree.map(lambda values: values.reshape(-1, len(samples.route)), (pumps, intake_gas_fraction, opening))
    return RouteResults(profiles, *compute_pipe_states(circuit, samples.rates, profiles), *by_slot)


class RouteSampler:
    """Evaluates routes one by one, at many streams and settings, with the equations of the network solver.

    Args:
        groups: The routes, each as the indices of its elements, in groups. Routes are numbered through all groups.
            Those of one group are traversed through the same stages, so they should be alike.
        elements: The physics of every element.
        fluid: The fluid model.
        equipment: The pumps, chokes and tables that the elements refer to.
    """

    step_elements: NDArray
    """By stage and route, the element of each step, or -1."""
    setting_items: EquipmentSettings
    """By slot and route, the index in the network of the pump, choke or lift gas that is there, or -1."""

    def __init__(
        self,
        groups: Sequence[Sequence[Sequence[int]]],
        elements: Sequence[CircuitElement],
        fluid: FluidModel,
        equipment: Equipment,
    ) -> None:
        branch_groups = [
            [GraphBranch(tuple(route), "", "", from_junction=False, to_junction=False, open=True) for route in group]
            for group in groups
            if group
        ]
        needed = max(len(build_stages(group, elements, has_gas=True)[0]) for group in branch_groups)
        stage_count = math.ceil(needed / _STAGE_MULTIPLE) * _STAGE_MULTIPLE
        rules, group_steps, step_elements = zip(
            *(build_stages(group, elements, has_gas=True, min_count=stage_count) for group in branch_groups),
            strict=True,
        )
        steps: Steps = jax.tree.map(lambda *parts: np.hstack(parts), *group_steps)
        self._steps = steps
        self._rules_by_group = np.array(rules)
        self._route_group = np.repeat(np.arange(len(branch_groups)), [len(group) for group in branch_groups])
        self._fluid = jax.device_put(fluid)
        self._equipment = equipment
        self._pump_slots = _find_slots(steps.kind == StepKind.PUMP, steps.item)
        self._choke_slots = _find_slots(steps.kind == StepKind.CHOKE, steps.item)
        self._lift_slots = _find_slots(steps.lift_gas_item >= 0, steps.lift_gas_item)
        self.step_elements = np.hstack(step_elements)
        self.setting_items = EquipmentSettings(self._pump_slots.items, self._choke_slots.items, self._lift_slots.items)

    def _build_circuit(self, samples: RouteSamples) -> Circuit:
        """Return a circuit for the traverse alone, in which every sample is a branch with equipment of its own."""
        route = samples.route
        steps: Steps = jax.tree.map(lambda values: values[:, route], self._steps)

        def number_steps(slots: _Slots) -> NDArray:
            """Return each step's index among the samples' flattened slots, which is negative if it has no slot."""
            return slots.by_step[:, route] * len(route) + np.arange(len(route))

        def copy_for_samples(equipment: Any, slots: _Slots) -> Any:
            """Return the pumps or chokes with one entry for each slot of each sample, or None if there is no slot."""
            if not len(slots.items):
                return None
            return jax.tree.map(lambda values: values[..., slots.items[:, route].ravel()], equipment)

        pump = number_steps(self._pump_slots)
        choke = number_steps(self._choke_slots)
        item = np.where(pump >= 0, pump, np.where(choke >= 0, choke, steps.item))
        unused: Any = None
        branches = Branches(*[unused] * len(Branches._fields))._replace(live=np.ones(len(route), bool))
        return Circuit(
            branches=branches,
            has_way_out=unused,
            stages=self._rules_by_group[self._route_group[route[0]]],
            steps=steps._replace(item=item, lift_gas_item=np.maximum(number_steps(self._lift_slots), -1)),
            fluid=self._fluid,
            settings=EquipmentSettings(*(values.ravel() for values in samples.settings)),
            pumps=copy_for_samples(self._equipment.pumps, self._pump_slots),
            chokes=copy_for_samples(self._equipment.chokes, self._choke_slots),
            tables=self._equipment.tables,
        )

    def _evaluate_in_chunks(self, function: Callable[[Circuit, RouteSamples], Any], samples: RouteSamples) -> Any:
        """Apply `function` to chunks of one size, and join the results. The last sample pads the last chunk."""
        count = len(samples.route)
        results = []
        for start in range(0, count, _CHUNK_SIZE):
            chosen = np.minimum(start + np.arange(_CHUNK_SIZE), count - 1)
            chunk = jax.tree.map(lambda values, chosen=chosen: values[..., chosen], samples)
            results.append(jax.device_get(function(self._build_circuit(chunk), chunk)))
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1)[..., :count], *results)

    def inlet_pressure(self, samples: RouteSamples) -> NDArray:
        """Return the inlet pressure in bar that each sample needs. All samples' routes must be of one group."""

        def evaluate_chunk(circuit: Circuit, chunk: RouteSamples) -> NDArray:
            return np.asarray(_traverse_samples(circuit, chunk).pressure)[0].copy()

        return self._evaluate_in_chunks(evaluate_chunk, samples)

    def compute_results(self, samples: RouteSamples) -> RouteResults:
        """Return the profiles and the equipment's states of each sample. All samples' routes must be of one group."""

        def evaluate_chunk(circuit: Circuit, chunk: RouteSamples) -> RouteResults:
            pump_stages = self._pump_slots.stages[:, chunk.route]
            choke_stages = self._choke_slots.stages[:, chunk.route]
            return _compute_route_results(circuit, chunk, _traverse_samples(circuit, chunk), pump_stages, choke_stages)

        return self._evaluate_in_chunks(evaluate_chunk, samples)
