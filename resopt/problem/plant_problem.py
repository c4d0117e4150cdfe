"""Separation plants joined by swing pipelines, and the cost of running them (Liu, Alhasan and Papageorgiou, section 4).

Rates are in m3/day, with gas counted as its oil equivalent. The phases are oil, water and gas, in that order. A plant's
well rates are what its own wells produce, and its inlet rates are what the plant processes after the transfers.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

LIQUID_PHASES = slice(2)
"""Selects oil and water from an axis of phases."""
_TINY_RATE = 1e-30
"""Keeps the composition of a plant without production finite (m3/day)."""


class MachineBank(NamedTuple):
    """Identical pumps or compressors at one plant, which run in parallel and share a task's load equally."""

    plant: int
    task: str
    name: str
    count: int  # type: ignore[assignment]
    """The number of machines that are installed."""
    min_rate: float
    """The minimum rate of one running machine (m3/day)."""
    max_rate: float
    """The maximum rate of one machine (m3/day)."""
    power_curve: NDArray
    """The three coefficients of one machine's power (kW), in rising powers of the machine's rate."""
    load: NDArray
    """The task's rate for each m3/day of the plant's oil, water and gas, and then its fixed rate if the plant runs."""
    takes_gas: bool
    """Whether the machines take gas alone, so that their rates are reported in units of gas."""


class SwingPipeline(NamedTuple):
    """A swing pipeline, which can carry unprocessed crude from one plant to another."""

    inlet: int
    outlet: int
    min_rate: float
    """The minimum rate if the pipeline is used (m3/day)."""
    max_rate: float
    """The maximum rate (m3/day)."""
    two_way: bool
    """Whether crude may also flow from the outlet plant to the inlet plant."""


class SeparationPlants(NamedTuple):
    """A set of separation plants with their capacities, costs, machines and swing pipelines. Arrays are by plant."""

    names: list[str]
    states: NDArray
    """Whether a plant is "running", "shut", or "free" for the optimiser to decide."""
    ranges: NDArray
    """The minimum and maximum inlet rate (m3/day), by plant and phase."""
    fixed_cost: NDArray
    """The cost of a month in which the plant runs."""
    chemical_cost: NDArray
    """The cost of chemicals for each m3 of liquid."""
    power_cost: float
    """The cost of 1 kW for one day."""
    banks: list[MachineBank]
    pipelines: list[SwingPipeline]


class PlantLoading(NamedTuple):
    """The operating plan for one month: which plants run, what the pipelines carry and how the machines are loaded."""

    running: NDArray
    """Whether each plant runs."""
    transfers: NDArray
    """The rate in each pipeline (m3/day), which is negative from the outlet to the inlet."""
    machine_counts: NDArray
    """The number of machines that run in each bank."""
    machine_rates: NDArray
    """The rate of one running machine in each bank (m3/day)."""


class ConnectedPlants(NamedTuple):
    """A group of plants that pipelines join to each other and to no other plant, so that it can be optimised alone."""

    plants: SeparationPlants
    """The group, with its plants numbered from zero."""
    plant_indices: NDArray
    """The positions of the group's plants among all plants."""
    pipeline_indices: list[int]
    """The positions of the group's pipelines among all pipelines."""
    bank_indices: list[int]
    """The positions of the group's banks of machines among all banks."""


def _extract_plants(plants: SeparationPlants, members: NDArray) -> ConnectedPlants:
    """Return the plants at the positions `members`, with their pipelines and machines, numbered from zero."""
    number = {plant: index for index, plant in enumerate(members.tolist())}
    pipelines = {
        index: pipeline._replace(inlet=number[pipeline.inlet], outlet=number[pipeline.outlet])
        for index, pipeline in enumerate(plants.pipelines)
        if pipeline.inlet in number
    }
    banks = {
        index: bank._replace(plant=number[bank.plant])
        for index, bank in enumerate(plants.banks)
        if bank.plant in number
    }
    group = plants._replace(
        names=[plants.names[plant] for plant in number],
        states=plants.states[members],
        ranges=plants.ranges[members],
        fixed_cost=plants.fixed_cost[members],
        chemical_cost=plants.chemical_cost[members],
        banks=list(banks.values()),
        pipelines=list(pipelines.values()),
    )
    return ConnectedPlants(group, members, list(pipelines), list(banks))


def split_into_connected_plants(plants: SeparationPlants) -> list[ConnectedPlants]:
    """Return the groups of plants that pipelines join (the connected components), the smallest group first."""
    from scipy.sparse.csgraph import connected_components  # Slow to import, and every command loads this module.

    adjacency = np.eye(len(plants.names))
    for pipeline in plants.pipelines:
        adjacency[pipeline.inlet, pipeline.outlet] = 1
    count, labels = connected_components(adjacency, directed=False)
    components = sorted((np.flatnonzero(labels == label) for label in range(count)), key=len)
    return [_extract_plants(plants, members) for members in components]


def merge_loadings(groups: list[ConnectedPlants], loadings: list[PlantLoading]) -> PlantLoading:
    """Combine the operating plans of separate groups of plants into one plan for all plants, in the study's order."""
    plant_order = np.argsort(np.concatenate([group.plant_indices for group in groups]))
    pipeline_order = np.argsort(np.concatenate([group.pipeline_indices for group in groups]))
    bank_order = np.argsort(np.concatenate([group.bank_indices for group in groups]))
    return PlantLoading(
        running=np.concatenate([loading.running for loading in loadings])[plant_order],
        transfers=np.concatenate([loading.transfers for loading in loadings])[pipeline_order],
        machine_counts=np.concatenate([loading.machine_counts for loading in loadings])[bank_order],
        machine_rates=np.concatenate([loading.machine_rates for loading in loadings])[bank_order],
    )


def build_transfer_matrix(well_rates: NDArray, senders: NDArray, receivers: NDArray) -> NDArray:
    """Return the change in the plants' inlet rates for 1 m3/day of each transfer, by plant, phase and transfer.

    A transfer has the composition of the sending plant's wells, since received crude is never sent on.
    """
    composition = well_rates / np.maximum(well_rates.sum(1, keepdims=True), _TINY_RATE)
    transfers = np.arange(len(senders))
    change = np.zeros((*well_rates.shape, len(senders)))
    change[receivers, :, transfers] += composition[senders]
    change[senders, :, transfers] -= composition[senders]
    return change


def compute_inlet_rates(well_rates: NDArray, pipelines: list[SwingPipeline], transfers: NDArray) -> NDArray:
    """Return the rates that the plants process (m3/day), by plant and phase: their well rates plus net transfers."""
    ends = np.array([(pipeline.inlet, pipeline.outlet) for pipeline in pipelines], int).reshape(-1, 2).T
    senders, receivers = np.where(transfers < 0, ends[::-1], ends)
    return well_rates + build_transfer_matrix(well_rates, senders, receivers) @ np.abs(transfers)


def compute_bank_powers(plants: SeparationPlants, loading: PlantLoading) -> NDArray:
    """Return the total power (kW) of the running machines in each bank, on the exact power curves."""
    banks = zip(plants.banks, loading.machine_rates, strict=True)
    return loading.machine_counts * np.array([polyval(rate, bank.power_curve) for bank, rate in banks])


def compute_operating_costs(
    plants: SeparationPlants, well_rates: NDArray, days: float, loading: PlantLoading
) -> NDArray:
    """Return each plant's costs over `days` days, in three rows: electricity, chemicals and the fixed cost."""
    plant_of_bank = np.array([bank.plant for bank in plants.banks], int)
    power = np.bincount(plant_of_bank, compute_bank_powers(plants, loading), len(well_rates))
    inlet_rates = compute_inlet_rates(well_rates, plants.pipelines, loading.transfers)
    liquid_rate = inlet_rates[:, LIQUID_PHASES].sum(1) * loading.running
    return np.array(
        [
            days * plants.power_cost * power,
            days * plants.chemical_cost * liquid_rate,
            plants.fixed_cost * loading.running,
        ]
    )
